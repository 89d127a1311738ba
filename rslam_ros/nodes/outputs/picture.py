"""A filtered frame seen from above, for RViz: the radar in the middle, forward up, left to the left."""

import math
from functools import lru_cache

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import SparseFrame

_RADIUS = 200
_FIELD_OF_VIEW_GREY = 30
_DECADES = 3.0


def top_view(cells: SparseFrame) -> Array:
    geometry = cells.geometry
    polar = np.full((geometry.rows, _RADIUS + 1), _FIELD_OF_VIEW_GREY, np.uint8)
    if len(cells.values) and cells.values.max() > 0:
        level = np.maximum(cells.values / cells.values.max(), 10**-_DECADES)
        grey = np.interp(np.log10(level), (-_DECADES, 0), (2 * _FIELD_OF_VIEW_GREY, 255))
        rings = np.rint(np.maximum(geometry.ranges[cells.columns], 0) / geometry.range_max * _RADIUS)
        # An echo is far thinner than a pixel, so each ring keeps its strongest.
        np.maximum.at(polar, (cells.rows, rings.astype(int)), grey.astype(np.uint8))
    ring, bearing = _pixels()
    half = geometry.angle_step / 2
    row = (bearing - geometry.angle_min + half) % math.tau / geometry.angle_step - 0.5
    return cv2.remap(polar, ring, row.astype(np.float32), cv2.INTER_NEAREST)


@lru_cache(maxsize=1)
def _pixels() -> tuple[Array, Array]:
    forward, left = np.mgrid[_RADIUS : -_RADIUS - 1 : -1, _RADIUS : -_RADIUS - 1 : -1].astype(np.float32)
    return np.hypot(forward, left), np.arctan2(left, forward)
