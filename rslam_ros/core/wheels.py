"""Wheel odometry: read at the frames' stamps, and checked against the radar."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.pose import Pose, wrap

# Across a longer silence, in seconds, nobody knows how the wheels turned in between.
_LONGEST_SILENCE = 2.0
WHEELS_DISAGREE = "the wheel odometry disagrees with the radar and is left out; check its scale and signs"
# The two are compared after so many metres, where a radian counts as one. They may differ by this share,
# and by so many deviations of the radar's step.
_STRETCH, _TOLERANCE, _NOISE_SIGMAS = 0.4, 0.2, 2.0
# So many stretches in a row change the verdict, since one may be the radar's mistake.
_STRETCHES_TO_DECIDE = 2


class WheelCheck:
    """Finds wheels that are stuck, spin, or have the wrong scale or sign."""

    def __init__(self) -> None:
        self.trusted = True
        self._radar = self._wheels = Pose()
        self._against = 0

    def compare(self, before: Estimate, after: Estimate, wheels: Pose) -> None:
        """`wheels` is the radar's motion between the two estimates, according to the wheels."""
        if not (before.tracking and after.tracking) or after.blind_direction is not None:
            return
        self._radar, self._wheels = self._radar @ before.pose.inverse() @ after.pose, self._wheels @ wheels
        moved = max(math.hypot(*self._radar), math.hypot(*self._wheels))
        if moved > _STRETCH:
            noise = _NOISE_SIGMAS * math.sqrt(np.trace(after.step_covariance))
            agree = math.hypot(*self._wheels.inverse() @ self._radar) < _TOLERANCE * moved + noise
            self._against = 0 if agree == self.trusted else self._against + 1
            self._radar = self._wheels = Pose()
        if self._against == _STRETCHES_TO_DECIDE:
            self.trusted, self._against = not self.trusted, 0


def wheels_at(rows: Array, stamp: float) -> Pose | None:
    """From rising rows of stamp, x, y and heading, interpolated as TF would. None where they do not reach."""
    after = int(np.searchsorted(rows[:, 0], stamp - 1e-6))
    if after == len(rows):
        return None
    end = rows[after]
    if end[0] <= stamp + 1e-6:
        return Pose.from_array(end[1:])
    start = rows[after - 1]
    if not after or end[0] - start[0] > _LONGEST_SILENCE:
        return None
    change = end[1:] - start[1:]
    change[2] = wrap(change[2])
    return Pose.from_array(start[1:] + change * (stamp - start[0]) / (end[0] - start[0]))
