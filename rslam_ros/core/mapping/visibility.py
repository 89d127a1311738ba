"""How far a view saw in each direction. Everything is in cells, and places are x + jy."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Box, Polygon
from rslam_ros.core.mapping.views import View
from rslam_ros.core.mapping.walls import MIRROR, WALL
from rslam_ros.core.pose import wrap

_RAY_STEP = math.radians(1.5)
_SURE_SURFACE = 0.5
# What is certainly clear ends this far before a surface: cells, and a share of the range.
_CLEAR_MARGIN, _CLEAR_SHARE = 4, 0.95
# In rays: an error of bearing; a slit too narrow to trust; and how far aside an echo vouches for a ray.
_BEARING_ERROR, _SLIT, _VOUCHED = 5, 5, 21
# A ray may be this much longer than the echo that vouches for it.
_STRETCH = 1.4
# In rays: a narrower gap between two surfaces may be a smooth part of them, so nothing is freed beyond it.
_GAP = 21
# In cells: how far behind a surface its own echoes may fall.
_BEHIND = 2
_LONGEST_RAY = 2000
# In rays: the same as _VOUCHED and _SLIT, for a radar that misses much of a wall.
_HEARD, _CAUTIOUS_SLIT = 11, 3
# A point of less weight may be noise, and vouches for nothing.
_AUDIBLE = 0.3
# In rays: beside a bright echo, such a radar is blind to weaker ones.
_SHADOW = 17


class Visibility(NamedTuple):
    """A polygon of free space, the lone echoes in it, and the box of cells that both depend on."""

    free: Polygon
    echoes: Array
    box: Box


def sight_box(view: View, cell: float) -> Box:
    """The cells that the rays of a view can cross."""
    reach = min(int(view.reach / cell * _STRETCH) + 3, _LONGEST_RAY)
    x, y = math.floor(view.pose.x / cell), math.floor(view.pose.y / cell)
    return Box(x, y, x, y).grown(reach)


class RayFan:
    """A view's points, sorted into rays."""

    def __init__(self, view: View, cell: float) -> None:
        first, last = view.span
        count = max(round((last - first) / _RAY_STEP), 1) + 1
        self._origin = view.origin / cell
        self._directions = np.exp(1j * (view.pose.heading + np.linspace(first, last, count)))
        middle = (first + last) / 2
        aside = wrap(view.points["bearing"] - middle)
        self._rays = np.rint((aside / (last - first) + 0.5) * (count - 1)).astype(int).clip(0, count - 1)
        self._ranges = view.points["range"] / cell
        self._weights = view.points["surface"]
        self._surface, self._lone = self._weights >= _SURE_SURFACE, view.points["snr"] > 0
        self._lone_places = view.lone_places / cell

    def clear(self) -> Polygon:
        """The polygon that is free by this view's own word: up to the nearest surface that it saw."""
        depth = np.full(len(self._directions), np.inf)
        np.minimum.at(depth, self._rays[self._surface], self._ranges[self._surface])
        depth = _least(depth, _BEARING_ERROR)
        return self._outline(np.where(depth < np.inf, depth * _CLEAR_SHARE - _CLEAR_MARGIN, 0))

    def sight(self, barriers: Array) -> Visibility:
        """What the view saw, given an image of its `sight_box` with the surfaces that all views found."""
        met = self._cast(barriers, len(barriers) // 2)
        # Barriers are three cells thick, so one step more is their middle.
        to_wall, to_mirror = _first(met == WALL) + 1, _first(met == MIRROR) + 1
        looked_at = self._outline(np.minimum(to_wall, met.shape[1])).box.grown(3)
        depth = _most(_least(to_wall, _SLIT), _SLIT)
        depth = self._closed(depth, depth < np.inf)
        walled = depth < np.inf
        # With no wall in sight, what lies behind a surface's line is likely to be an image in it.
        limit = np.where(walled, depth, to_mirror)
        direct = self._ranges < _least(limit, 3)[self._rays] + _BEHIND

        vouched = _most(self._furthest(self._ranges < limit[self._rays] * _STRETCH, limit), _VOUCHED)
        depth = np.where(depth < vouched * _STRETCH, depth, np.minimum(depth, vouched))
        depth = np.where(walled, depth, self._furthest(self._lone | self._surface, limit))
        depth = np.minimum(self._closed(depth, depth > 0), limit)
        free = self._outline(depth)
        echoes = self._lone_places[direct[self._lone]]
        around = Polygon.through(np.append(echoes, self._origin)).box.grown(1)
        return Visibility(free, echoes, Box.union([looked_at, free.box, around]))

    def cautious_sight(self, barriers: Array) -> Visibility:
        """As `sight`, but a ray counts only as far as an echo came from about its direction."""
        audible = self._weights >= _AUDIBLE
        heard = _most(self._furthest(audible, np.full(len(self._directions), np.inf)), _HEARD)
        met = self._cast(barriers, min(int(heard.max()) + 2, len(barriers) // 2))
        reached = np.minimum(_first(met > 0), heard)
        shadows = np.full(len(reached), np.inf)
        np.minimum.at(shadows, self._rays[self._lone], self._ranges[self._lone] - 1)
        free = self._outline(np.minimum(_least(reached, _CAUTIOUS_SLIT), _least(shadows, _SHADOW)))
        return Visibility(free, self._lone_places[:0], self._outline(reached).box.grown(3))

    def _cast(self, barriers: Array, length: int) -> Array:
        """The barriers along each ray, from one cell away."""
        reach, steps = len(barriers) // 2, np.arange(1, length, dtype=np.float32)
        x, y = (
            np.float32(at % 1 + reach - 0.5) + along.astype(np.float32)[:, None] * steps
            for at, along in (
                (self._origin.real, self._directions.real),
                (self._origin.imag, self._directions.imag),
            )
        )
        return cv2.remap(barriers, x, y, cv2.INTER_NEAREST)

    def _furthest(self, chosen: Array, limit: Array) -> Array:
        """Each ray's furthest point of those chosen, or 0."""
        furthest = np.zeros(len(limit))
        np.maximum.at(furthest, self._rays[chosen], self._ranges[chosen])
        limited: Array = np.minimum(furthest, limit)
        return limited

    def _closed(self, depth: Array, known: Array) -> Array:
        """The depths with straight lines across the narrow gaps between the known ones."""
        if not known.any():
            return depth
        rays = np.arange(len(depth))
        narrow = _least(_most(known.view(np.uint8), _GAP), _GAP) > known
        return np.where(narrow, 1 / np.interp(rays, rays[known], 1 / depth[known]), depth)

    def _outline(self, depth: Array) -> Polygon:
        return Polygon.through(
            np.append(self._origin + np.maximum(depth, 0) * self._directions, self._origin)
        )


def _first(flags: Array) -> Array:
    """The length of each ray up to its first flag, or inf."""
    steps = flags.argmax(axis=1)
    return np.where(flags[np.arange(len(flags)), steps], steps + 1.0, np.inf)


def _least(values: Array, width: int) -> Array:
    return cv2.erode(values[None], np.ones((1, width), np.uint8), borderType=cv2.BORDER_REPLICATE).ravel()


def _most(values: Array, width: int) -> Array:
    return cv2.dilate(values[None], np.ones((1, width), np.uint8), borderType=cv2.BORDER_REPLICATE).ravel()
