"""What ties the sweeps of the smoother's window together: the radar's path has no jumps, and few kinks."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.sweep import Sweep, carried, travel, usual_accelerations
from rslam_ros.core.pose import wrap

# Accelerations are expected to be this many times those that are common in the window, and at least these.
# Now and then they are anything: each factor here gives way once it is missed by a few deviations.
_UNREST, _CALMEST, _GIVES_WAY = 1.5, 0.001, 3.0
# What a sweep's six numbers cannot follow, in metres and radians, and the same for each second.
_SEAM_FLOOR = np.array([3e-4, 3e-4, 3e-4, 1e-3, 1e-3, 1e-3])
# The misses that give way together: those of the translation, and those of the turn.
_TOGETHER = np.tile([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]], (2, 2))
# Keyframes more seconds apart than this say nothing of each other's motion.
_LONGEST_LINK = 3.0
ROWS = 15


class Links:
    """By pose slot. A slot's unknowns are its pose at the stamp and its motion, nine in all."""

    def __init__(self, slots: int) -> None:
        self._middles, self._halves, self._bearings, self._paces, self._moments = np.zeros((5, slots))
        self._measured, self._roots = np.zeros((slots, 6)), np.tile(np.eye(6), (slots, 1, 1))
        self._standing = np.zeros(slots, bool)
        # Stands in for slots that were filled while the radar's rows had no times.
        self._moments[:] = np.nan

    def put(self, slot: int, stamp: float, sweep: Sweep) -> None:
        """`sweep` has what was measured apart from the landmarks."""
        self._middles[slot], self._halves[slot] = sweep.middle, sweep.half
        self._bearings[slot], self._paces[slot] = sweep.bearing, sweep.pace
        self._standing[slot] = sweep.standing
        self._moments[slot] = stamp + sweep.middle
        self._measured[slot], self._roots[slot] = sweep.motion, np.linalg.cholesky(sweep.information).T

    def viewpoints(self, states: Array, slots: Array, bearings: Array) -> tuple[Array, Array]:
        """The poses at which these slots' beams pointed at these bearings, and the N × 3 × 9 Jacobians."""
        return self._poses(states, slots, wrap(bearings - self._bearings[slots]) * self._paces[slots])

    def rows(self, states: Array, window: list[int]) -> Array:
        """For each slot, whitened rows: by its own unknowns, by the next slot's, and the miss."""
        rows = np.zeros((len(states), ROWS, 19))
        rows[:, :6, 3:9] = self._roots
        rows[:, :6, 18] = (self._roots @ (states[:, 3:] - self._measured)[:, :, None])[:, :, 0]
        earlier, later = np.array(window[:-1], int), np.array(window[1:], int)
        seconds = self._moments[later] - self._moments[earlier]
        near = seconds < _LONGEST_LINK
        earlier, later, seconds = earlier[near], later[near], seconds[near]
        calm = self._common_accelerations(states[later, 3:6] - states[earlier, 3:6], seconds)
        changes = states[:, 6:]
        own = np.where(self._standing[:, None], _CALMEST, calm)
        weights = 1 / (own * np.sqrt(1 + (changes / own) ** 2 @ _TOGETHER[:3, :3] / _GIVES_WAY))
        rows[:, [6, 7, 8], [6, 7, 8]], rows[:, 6:9, 18] = weights, weights * changes
        rows[earlier, 9:] = self._seams(states, earlier, later, calm)
        return rows

    @staticmethod
    def _common_accelerations(changes: Array, seconds: Array) -> Array:
        """A positioner holds its speeds exactly, and a robot that is steered by hand never does."""
        if not len(seconds):
            return usual_accelerations(0)
        rates = np.sort(np.sqrt(changes**2 @ _TOGETHER[:3, :3]) / seconds[:, None], axis=0)
        common: Array = _UNREST * rates[(len(rates) - 1) // 2] + _CALMEST
        return common

    def _seams(self, states: Array, earlier: Array, later: Array, calm: Array) -> Array:
        """Carried on to the time between them, two sweeps must agree on the pose and the velocity."""
        count, apart = len(earlier), (self._moments[later] - self._moments[earlier]) / 2
        slots, times = np.concatenate([earlier, later]), np.concatenate([apart, -apart])
        poses, by_state = self._poses(states, slots, times)
        ends = np.zeros((2 * count, 6, 10))
        ends[:, :3, :9], ends[:, :3, 9] = by_state, poses
        ends[:, 3:, 3:6], ends[:, 3:, 6:9] = np.eye(3), np.eye(3) * times[:, None, None]
        ends[:, 3:, 9] = states[slots, 3:6] + states[slots, 6:] * times[:, None]
        misses = ends[count:, :, 9] - ends[:count, :, 9]
        unseen = np.abs(apart - self._halves[later] / 2)[:, None]
        speeds = calm * unseen
        sigmas = np.concatenate([speeds * unseen, speeds], axis=1) + _SEAM_FLOOR
        sigmas *= np.sqrt(1 + (misses / sigmas) ** 2 @ _TOGETHER / _GIVES_WAY)
        rows = np.concatenate([-ends[:count, :, :9], ends[count:, :, :9], misses[:, :, None]], axis=2)
        whitened: Array = rows / sigmas[:, :, None]
        return whitened

    def _poses(self, states: Array, slots: Array, times: Array) -> tuple[Array, Array]:
        own = states[slots]
        return carried(own[:, :3], *travel(own[:, 3:], -self._middles[slots], times))
