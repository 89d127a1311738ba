"""Whether the points can show travel at all. Along a bare corridor every cloud looks like the last."""

import cmath

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import likelihood, thinned
from rslam_ros.core.frontends.points.local_map import LocalMap

# A cloud is moved ahead and back by so many kernel widths.
_SHIFT = 4.0
# Shares of its log likelihood that it may keep: above the first it is blind, below the second far from it.
_BLIND, _CLEAR = 0.8, 0.7
_MOST_POINTS, _FRAMES_AVERAGED = 24, 10
# In kernel widths a second: a slower radar keeps its last direction of travel.
_CRAWL = 2.0


class Texture:
    def __init__(self, local_map: LocalMap) -> None:
        self._map = local_map
        # Of travel, as a unit x + jy in the odom frame.
        self._axis = cmath.exp(1j * local_map.window.heading)
        # The recent log likelihoods in place, ahead and back, and the share that the better shift keeps.
        self._fits, self._kept = np.zeros(3), 0.0

    @property
    def blind(self) -> bool:
        return self._kept > _BLIND

    @property
    def direction(self) -> complex:
        """The one that is tested, in the radar's frame."""
        return self._axis * cmath.exp(-1j * self._map.window.heading)

    def add(self, points: Array, kernel: tuple[float, float], by_wheels: bool) -> None:
        """`points` have been registered."""
        velocity = self._map.window.velocity
        # The velocity that the points give is mere noise unless they are far from blind.
        if abs(velocity) > _CRAWL * kernel[0] and (by_wheels or 0 < self._kept < _CLEAR):
            turn = velocity / abs(velocity) / self.direction
            self._axis *= turn if turn.real > 0 else -turn
        # A wall's mirror echo is abeam, and travels along.
        few = thinned(points[np.abs((points / self.direction).real) > np.abs(points) / 2], _MOST_POINTS)
        moved = few + np.array([[0], [1], [-1]]) * (self.direction * _SHIFT * kernel[0])
        fits = likelihood(moved.ravel(), self._map.seen_from_radar()[0], kernel, self._map.log_weights)
        self._fits += (fits.reshape(3, -1).sum(axis=1) - self._fits) / _FRAMES_AVERAGED
        self._kept = float(self._fits[1:].max() / self._fits[0]) if self._fits[0] > 0 else 1.0
