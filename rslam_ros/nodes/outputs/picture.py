"""A filtered frame seen from above, for RViz: forward is up, and the picture ends with the view."""

import math
from functools import lru_cache

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import SparseFrame

_RADIUS = 200
_FIELD_OF_VIEW_GREY = 30
_DECADES = 3.0
# So few cells, as a cloud has, would be lost at one pixel each.
_FEW_CELLS = 500


def top_view(cells: SparseFrame) -> Array:
    geometry = cells.geometry
    polar = np.full((geometry.rows, _RADIUS + 1), _FIELD_OF_VIEW_GREY, np.uint8)
    if len(cells.values) and cells.values.max() > 0:
        level = np.maximum(cells.values / cells.values.max(), 10**-_DECADES)
        grey = np.interp(np.log10(level), (-_DECADES, 0), (2 * _FIELD_OF_VIEW_GREY, 255))
        rings = np.rint(np.maximum(geometry.ranges[cells.columns], 0) / geometry.range_max * _RADIUS)
        # An echo is far thinner than a pixel, so each ring keeps its strongest.
        np.maximum.at(polar, (cells.rows, rings.astype(int)), grey.astype(np.uint8))
    picture: Array = cv2.remap(
        polar, *_pixels(geometry.angle_min, geometry.angle_step, geometry.rows), cv2.INTER_NEAREST
    )
    return cv2.dilate(picture, np.ones((3, 3), np.uint8)) if len(cells.values) < _FEW_CELLS else picture


@lru_cache(maxsize=8)
def _pixels(angle_min: float, angle_step: float, rows: int) -> tuple[Array, Array]:
    """Each pixel's ring and row, for the smallest rectangle that holds the field of view."""
    forward, left = np.mgrid[_RADIUS : -_RADIUS - 1 : -1, _RADIUS : -_RADIUS - 1 : -1].astype(np.float32)
    ring = np.hypot(forward, left)
    row = (np.arctan2(left, forward) - angle_min + angle_step / 2) % math.tau / angle_step - 0.5
    down, across = np.nonzero((ring <= _RADIUS) & (row < rows - 0.5) | (ring == 0))
    view = np.s_[down.min() : down.max() + 1, across.min() : across.max() + 1]
    return ring[view].copy(), row[view].astype(np.float32)
