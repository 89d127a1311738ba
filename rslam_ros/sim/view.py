"""What hides what, from one place. Points are complex numbers, relative to that place."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.sim.scene import cross, ragged_range

RAYS = 1440
_RAY_STEP = math.tau / RAYS
_DIRECTIONS = np.exp(1j * _RAY_STEP * (np.arange(RAYS) + 0.5))
_ON_SURFACE = 0.005


class View:
    """The nearest of the segments from `start` to `end` along each of a fan of rays.

    `owner` has that segment's index for each ray (-1 for none), and `hit` the point that is met.
    """

    def __init__(self, start: Array, end: Array) -> None:
        self.start, self.span = start, end - start
        self._moment = cross(start, self.span)
        sweep = np.angle(end * start.conj())
        low = (np.angle(start) + np.minimum(sweep, 0)) / _RAY_STEP - 0.5
        first = np.ceil(low).astype(int)
        segment, ray = ragged_range(first, np.ceil(low + abs(sweep) / _RAY_STEP).astype(int) - first)
        ray %= RAYS
        distance = abs(self._moment[segment]) / (abs(cross(_DIRECTIONS[ray], self.span[segment])) + 1e-12)
        depth = np.full(RAYS, 1e9)
        np.minimum.at(depth, ray, distance)
        nearest = distance == depth[ray]
        self.owner = np.full(RAYS, -1)
        self.owner[ray[nearest]] = segment[nearest]
        self.hit = depth * _DIRECTIONS

    def owner_towards(self, points: Array) -> Array:
        owners: Array = self.owner[np.floor(np.angle(points) / _RAY_STEP).astype(int) % RAYS]
        return owners

    def sees(self, points: Array) -> Array:
        """Whether each point is on this side of the nearest segment in its direction, or on that."""
        if not len(self.start):
            return np.ones(len(points), bool)
        owner = self.owner_towards(points)
        span = self.span[owner]
        behind = cross(points - self.start[owner], span) * np.sign(self._moment[owner])
        visible: Array = (owner < 0) | (behind <= _ON_SURFACE * abs(span))
        return visible


def unobstructed(origins: Array, targets: Array, start: Array, end: Array) -> Array:
    """Whether each leg from an origin to its target passes all the segments, its own ends aside."""
    leg = targets - origins
    lines = np.column_stack([-leg.imag, leg.real, -cross(leg, origins)]).astype(np.float32)
    start_is_left, end_is_left = (
        lines @ np.array([points.real, points.imag, np.ones(len(points))], np.float32) > 0
        for points in (start, end)
    )
    which, segment = np.divmod(np.flatnonzero(start_is_left != end_is_left), len(start))
    span, leg = (end - start)[segment], leg[which]
    share = cross(start[segment] - origins[which], span) / (cross(leg, span) + 1e-30)
    clear = np.ones(len(origins), bool)
    clear[which[abs(share - 0.5) < 0.5 - _ON_SURFACE / abs(leg)]] = False
    return clear
