"""What a keyframe keeps of its observation: enough to recognise the place and to find a pose in it."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.direct.image import polar_image
from rslam_ros.core.estimators.landmarks.selection import distinct_of
from rslam_ros.core.frame import Frame, Geometry, SparseFrame
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Twist

_WIDEBAND_SPACING = 0.25
_LEAST_SPACING, _SPACINGS_IN_REACH = 0.2, 50
_MOST_POINTS = 160


def keyframe_spacing(observation: Observation) -> float:
    """Metres between keyframes. Every other length in the graph is a multiple of this."""
    if observation.intensity is None:
        return _WIDEBAND_SPACING
    return max(observation.filtered.geometry.range_max / _SPACINGS_IN_REACH, _LEAST_SPACING)


@dataclass(frozen=True, eq=False)
class Place:
    """In the upright radar's frame. A wideband radar leaves `echoes`, and a coarser one an `image`."""

    geometry: Geometry
    # Rows of x, y and weight: walls and objects, roughly.
    outline: Array
    echoes: Array
    # The uint8 intensities, deflated.
    image: bytes
    # During the sweep.
    twist: Twist

    @classmethod
    def seen(cls, observation: Observation, twist: Twist) -> Place:
        echoes, intensity = observation.echoes, observation.intensity
        if intensity is None:
            geometry, image = observation.filtered.geometry, b""
            order = np.argsort(-echoes["snr"], kind="stable")
            ranges, bearings = echoes["range"][order], echoes["bearing"][order]
            x, y = ranges * np.cos(bearings), ranges * np.sin(bearings)
            points, side = x + 1j * y, _WIDEBAND_SPACING / 2
            cells = (np.rint(x / side).astype(np.int64) << 32) + np.rint(y / side).astype(np.int64)
            points = points[np.sort(np.unique(cells, return_index=True)[1])]
            weights = np.ones(len(points))
        else:
            geometry, image = intensity.geometry, zlib.compress(intensity.values.tobytes(), 1)
            peaks = polar_image(observation).peaks(twist)
            points, weights = peaks.places, peaks.weights
        outline = np.column_stack([points.real, points.imag, weights])[:_MOST_POINTS].astype(np.float32)
        return cls(geometry, outline, distinct_of(observation), image, twist)

    @property
    def wideband(self) -> bool:
        return not self.image

    @cached_property
    def view(self) -> tuple[float, float]:
        """The bearing of the view's middle, and its width."""
        geometry = self.geometry
        width = min(geometry.angle_step * geometry.rows, math.tau)
        return (geometry.angle_min + geometry.angle_max) / 2, width

    def observation(self) -> Observation:
        """Of the intensities alone."""
        values = np.frombuffer(zlib.decompress(self.image), np.uint8).reshape(self.geometry.rows, -1)
        none = np.zeros(0, np.uint16)
        cells = SparseFrame(none, none, np.zeros(0, np.float32), self.geometry)
        return Observation(0.0, cells, np.zeros(0), self.echoes, Frame(values, self.geometry, 0.0))
