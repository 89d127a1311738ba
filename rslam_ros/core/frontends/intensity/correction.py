"""Redraws an image without the errors that odometry has learnt, for the map and the loop closures."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.intensity.bearings import error_terms
from rslam_ros.core.frontends.intensity.image import filled
from rslam_ros.core.frontends.intensity.observation import IntensityObservation, fewer_columns
from rslam_ros.core.observation import Observation

# In cells: a smaller correction is not worth the blur of resampling.
_LEAST_SHIFT = 0.2


def corrected(
    observation: Observation, bearing_errors: Array, boresight: float = 0.0, lead: complex = 0j
) -> Observation:
    """`lead` is the Doppler shift times the velocity, as x + iy."""
    if not isinstance(observation, IntensityObservation):
        return observation
    correction = partial(_redrawn, bearing_errors.copy(), boresight, lead)
    return replace(observation, intensity=observation.image, correction=correction)


def _redrawn(bearing_errors: Array, boresight: float, lead: complex, image: Frame) -> Frame:
    image = fewer_columns(image)
    geometry = image.geometry
    angles = geometry.angles
    errors = boresight + bearing_errors @ error_terms(angles)
    down, across = errors / geometry.angle_step, (lead * np.exp(-1j * angles)).real / geometry.range_step
    if max(np.abs(down).max(), np.abs(across).max()) < _LEAST_SHIFT:
        return image
    values, first, last = filled(image)
    rows = np.arange(geometry.rows) + down
    if geometry.full_circle:
        values, rows = np.vstack([values, values[:1]]), rows % geometry.rows
    else:
        rows[(rows < first - 0.5) | (rows > last + 0.5)] = -2
    columns = np.arange(geometry.columns, dtype=np.float32) - across.astype(np.float32)[:, None]
    rows = np.repeat(rows.astype(np.float32)[:, None], geometry.columns, axis=1)
    values = cv2.remap(values, columns, rows, cv2.INTER_LINEAR)
    return Frame(values, geometry, image.stamp)
