"""The default mapper for a radar whose echoes are few and scattered: a surface is where they gather.

Such a radar misses much of a wall, so faint evidence already stops a ray, and leaves its cell unknown.
"""

import math

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Box, Polygon, coverage, spread
from rslam_ros.core.mapping.ray_casting import Found, RayCasting, free_grade, occupied_grade
from rslam_ros.core.mapping.views import View, joined, one_per_cell
from rslam_ros.core.mapping.visibility import RayFan, Visibility

# The share of a view's weights that is kept when a frame is added to it, and the least that is worth keeping.
_FADING, _FADED = 0.8, 0.05
# The share of the radar's reach at which a frame counts half, since its bearings err by more further out.
_HALF_RANGE = 0.25
# How many silent frames from close by are assumed, so that one echo makes no wall.
_PRIOR_FRAMES = 4.0
# In cells: the deviations of the bells that average over a surface and over its surroundings.
_OWN, _AROUND = 1.3, 7.0
# In echoes for each cell and frame: what stops a ray, and what a surface has above part of its surroundings.
_DOUBTFUL, _SURFACE, _OF_AROUND = 0.0045, 0.0011, 0.5
# A surface's cells have this share of the density on its crest.
_OF_CREST = 0.4
# Where the radar has been, a surface must be so many times as dense.
_ON_TRACK = 4.0
# In cells: a surface further than this from free space may be a reflection of another.
_FRINGE = 6
# Unless it has this grade.
_CERTAIN = 4
# In cells: a narrower gap between two barriers may be a silent part of them.
_GAP = 5
# Free space must be seen from two places, or from one in so many frames and within this share of the reach.
_SETTLED_FRAMES, _CLOSE = 3, 0.2
# In cells: the step at which the number of frames that looked at a place is computed.
_COARSE = 8
_MARGIN = 32
_UNKNOWN = -1


def accumulated(view: View, replaced: View | None, cell: float) -> Array:
    """A frame's points together with those of the last frames at its place, which fade."""
    points = view.points
    if replaced is None:
        return points
    own, older = points[points["surface"] > 0], replaced.points[replaced.points["surface"] * _FADING > _FADED]
    places = np.append(
        own["range"] * np.exp(1j * own["bearing"]),
        (replaced.placed(older) - view.origin) * np.exp(-1j * view.pose.heading),
    )
    merged = one_per_cell(places, np.append(own["surface"], older["surface"] * _FADING), cell)
    return joined([points[points["surface"] == 0], merged])


class Density(RayCasting):
    def __init__(self, cell: float, reach: float) -> None:
        super().__init__(cell, _MARGIN)
        self._half_range = _HALF_RANGE * reach / cell
        self._close = _CLOSE * reach / cell

    def _find(self, box: Box, views: list[View]) -> Found:
        points = joined([view.points for view in views])
        weights = points["surface"] * self._nearness((points["range"] / self.cell) ** 2)
        echoes = spread(box, np.concatenate([view.places for view in views]) / self.cell, weights)
        density = echoes / (self._frames(box, views) + np.float32(_PRIOR_FRAMES))
        own, around = (
            cv2.GaussianBlur(density, (0, 0), width, borderType=cv2.BORDER_CONSTANT)
            for width in (_OWN, _AROUND)
        )
        track = coverage(box, [self._footprint(view) for view in views]) > 0
        own = np.where(track, own / _ON_TRACK, own)
        excess = own - _OF_AROUND * around
        barriers = (excess > _SURFACE) | (own > _DOUBTFUL)
        surface = (excess > _SURFACE) & (own > _OF_CREST * cv2.dilate(own, np.ones((3, 3), np.uint8)))
        barriers |= (cv2.morphologyEx(barriers.view(np.uint8), cv2.MORPH_CLOSE, _disc(_GAP)) > 0) & ~track
        surfaces = barriers * np.int8(_UNKNOWN)
        surfaces[surface] = occupied_grade(np.log(excess[surface] / _SURFACE))
        return Found(surfaces, barriers)

    def _frames(self, box: Box, views: list[View]) -> Array:
        """An image of `box`: how many frames had each cell in view, each counted by its nearness."""
        rows, columns = (math.ceil(size / _COARSE) for size in box.shape)
        x, y, heading, first, last, frames = np.array([(*v.pose, *v.span, v.frames) for v in views]).T
        right, up = (
            (start - at[:, None] / self.cell + _COARSE * (np.arange(count) + 0.5)).astype(np.float32)
            for start, at, count in ((box.left, x, columns), (box.bottom, y, rows))
        )
        middle, counted = heading + (first + last) / 2, (1 - _FADING**frames) / (1 - _FADING)
        cos, sin, edge = (
            each.astype(np.float32)[:, None]
            for each in (np.cos(middle), np.sin(middle), np.cos((last - first) / 2))
        )
        total = np.zeros((rows, columns), np.float32)
        for row in range(rows):
            squared = right**2 + up[:, row, None] ** 2
            in_view = right * cos + up[:, row, None] * sin >= edge * np.sqrt(squared)
            total[row] = np.einsum("v,vc", counted, in_view * self._nearness(squared))
        return cv2.resize(total, None, fx=_COARSE, fy=_COARSE)[: box.shape[0], : box.shape[1]]

    def _sight(self, view: View, barriers: Array) -> Visibility:
        return RayFan(view, self.cell).cautious_sight(barriers)

    def _grade(self, box: Box, surfaces: Array, sights: dict[View, Visibility]) -> Array:
        sure = [self._footprint(view) for view in sights] * 2
        settled = [
            self._close_part(view, sight.free)
            for view, sight in sights.items()
            if view.frames >= _SETTLED_FRAMES
        ]
        looks = coverage(box, [sight.free for sight in sights.values()] + settled + sure) * (surfaces == 0)
        fringe = cv2.dilate((looks > 0).view(np.uint8), _disc(2 * _FRINGE + 1))
        return np.where(surfaces >= np.where(fringe, 1, _CERTAIN), surfaces, free_grade(looks // 2))

    def _nearness(self, squared_range: Array) -> Array:
        return self._half_range**2 / (self._half_range**2 + squared_range)

    def _close_part(self, view: View, free: Polygon) -> Polygon:
        origin = view.origin / self.cell
        rays = free.corners @ np.array([1, 1j]) + (0.5 + 0.5j) - origin
        return Polygon.through(origin + rays * (self._close / np.maximum(abs(rays), self._close)))


def _disc(width: int) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width, width))
