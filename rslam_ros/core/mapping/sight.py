"""How far a view saw in each direction. Everything is in cells, and places are x + jy."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Grid
from rslam_ros.core.mapping.views import View

_RAY_STEP = math.radians(1.5)
_SURE_SURFACE = 0.5
# What is certainly clear ends this far before a surface: cells, and a share of the range.
_CLEAR_MARGIN, _CLEAR_SHARE = 4, 0.95
# In rays: an error of bearing; a slit too narrow to trust; and how far aside an echo vouches for a ray.
_BEARING_ERROR, _SLIT, _VOUCHED = 5, 5, 21
# A ray may be this much longer than the echo that vouches for it.
_STRETCH = 1.4
# In rays: a lone echo through a narrower gap between two surfaces is taken for a ghost in a smooth part.
_GAP = 21
_BEHIND = 2


class Sight(NamedTuple):
    """A polygon of free space, the lone echoes in it, and the box of cells that both depend on."""

    outline: Array
    echoes: Array
    low: Array
    high: Array


class Fan:
    """A view's points, sorted into rays."""

    def __init__(self, view: View, cell: float) -> None:
        first, last = view.span
        count = max(round((last - first) / _RAY_STEP), 1) + 1
        self._origin = view.origin / cell
        self._directions = np.exp(1j * (view.pose.heading + np.linspace(first, last, count)))
        middle = (first + last) / 2
        aside = (view.points["bearing"] - middle + math.pi) % math.tau - math.pi
        self._rays = np.rint((aside / (last - first) + 0.5) * (count - 1)).astype(int).clip(0, count - 1)
        self._ranges = view.points["range"] / cell
        self._surface, self._lone = view.points["surface"] >= _SURE_SURFACE, view.points["snr"] > 0
        self._lone_places = view.lone_places / cell

    def clear(self) -> Array:
        """The polygon that is free by this view's own word: up to the nearest surface that it saw."""
        depth = np.full(len(self._directions), np.inf)
        np.minimum.at(depth, self._rays[self._surface], self._ranges[self._surface])
        depth = _least(depth, _BEARING_ERROR)
        return self._outline(np.where(depth < np.inf, depth * _CLEAR_SHARE - _CLEAR_MARGIN, 0))

    def sight(self, barriers: Grid) -> Sight:
        """What the view saw, given the surfaces that all views found together."""
        first_hit, low, high = self._cast(barriers)
        depth = _most(_least(first_hit, _SLIT), _SLIT)
        hit = depth < np.inf
        depth = np.where(_in_short_run(~hit, _GAP), self._chords(depth, hit), depth)
        direct = self._ranges < _least(depth, 3)[self._rays] + _BEHIND
        near = self._ranges < depth[self._rays] * _STRETCH
        furthest = np.zeros(len(depth))
        np.maximum.at(furthest, self._rays[near], np.minimum(self._ranges, depth[self._rays])[near])
        vouched = _most(furthest, _VOUCHED)
        open_ended = np.zeros(len(depth))
        sure = self._lone | self._surface
        np.maximum.at(open_ended, self._rays[sure], self._ranges[sure])
        open_ended = np.where(depth < np.inf, 0, open_ended)
        depth = np.where(depth < np.inf, np.where(depth < vouched * _STRETCH, depth, vouched), open_ended)
        known = depth > 0
        depth = np.where(_in_short_run(~known, _GAP), self._chords(depth, known), depth)
        return Sight(self._outline(depth), self._lone_places[direct[self._lone]], low, high)

    def _cast(self, barriers: Grid) -> tuple[Array, Array, Array]:
        """Each ray's length to the middle of the first barrier, or inf; and the box that was looked at."""
        steps = np.arange(1, self._ranges.max(initial=0) * _STRETCH + 3, dtype=np.float32)
        start = self._origin - complex(*barriers.low) - (0.5 + 0.5j)
        x, y = (
            np.float32(at) + along.astype(np.float32)[:, None] * steps
            for at, along in ((start.real, self._directions.real), (start.imag, self._directions.imag))
        )
        blocked = cv2.remap(barriers.values, x, y, cv2.INTER_NEAREST)
        first = blocked.argmax(axis=1)
        hit = blocked[np.arange(len(first)), first] > 0
        ends = self._outline(np.where(hit, steps[first], steps[-1]))
        low, high = np.array([ends.real.min(), ends.imag.min()]), np.array([ends.real.max(), ends.imag.max()])
        return np.where(hit, steps[first] + 1.0, np.inf), low - 1, high + 1

    def _chords(self, depth: Array, known: Array) -> Array:
        """Depths along straight lines between the known ones."""
        if not known.any():
            return depth
        rays = np.arange(len(depth))
        chords: Array = 1 / np.interp(rays, rays[known], 1 / depth[known])
        return chords

    def _outline(self, depth: Array) -> Array:
        return np.append(self._origin + np.maximum(depth, 0) * self._directions, self._origin)


def _in_short_run(flags: Array, length: int) -> Array:
    short: Array = flags & (_most(_least(flags.view(np.uint8), length), length) == 0)
    return short


def _least(values: Array, width: int) -> Array:
    return cv2.erode(values[None], np.ones((1, width), np.uint8), borderType=cv2.BORDER_REPLICATE).ravel()


def _most(values: Array, width: int) -> Array:
    return cv2.dilate(values[None], np.ones((1, width), np.uint8), borderType=cv2.BORDER_REPLICATE).ravel()
