"""Noticing when the odometry had nothing to go on for so long that its pose may be wrong."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.pose import Twist

# A robot cannot stray far from its prediction in this time.
_HARMLESS_SECONDS = 1.0
# In usual frame periods, between two matched frames: what is no gap yet, and what a prediction can span.
_REGULAR, _SHORT = 2.5, 3.5
# Frames that come more slowly are taken at rest, and the time between them says nothing about the motion.
_STOP_AND_GO_SECONDS = 5.0
# A prediction's error for each second, in metres and radians: at rest, and as a share of the speed and turn.
_ERROR_RATE, _ERROR_SHARE = np.array([0.15, 0.15, 0.16]), 0.3
# A dropout is short, too, if that leaves the heading this sure, in radians.
_SURE_HEADING = 0.4
# The last is the deviation of a heading that may be anything.
_LARGEST_ERRORS = np.array([1e4, 1e4, math.pi / math.sqrt(3)])


@dataclass(frozen=True, eq=False)
class Dropout:
    """The frames since the last matched one. `covariance` is that of the motion predicted for them.

    If it is `short`, that prediction is good enough to go on with the map.
    """

    frames: int
    short: bool
    covariance: Array


class DropoutDetector:
    def __init__(self) -> None:
        self._intervals: deque[float] = deque(maxlen=15)
        self._matched: Estimate | None = None
        self._stamp = math.nan
        self._frames, self._unseen_seconds = 0, 0.0

    def step(self, estimate: Estimate, wheels: bool) -> Dropout | None:
        """The dropout that goes on, or that a tracked frame ends. Time that `wheels` cover is none."""
        before, interval, self._stamp = self._matched, estimate.stamp - self._stamp, estimate.stamp
        dropout = None
        if before:
            period = statistics.median_low(self._intervals or [interval])
            self._intervals.append(interval)
            self._frames += 1
            self._unseen_seconds += 0.0 if wheels else interval
            seconds = self._unseen_seconds
            periods = self._frames if period > _STOP_AND_GO_SECONDS else seconds / period
            if seconds > _HARMLESS_SECONDS and (self._frames > 1 or periods > _REGULAR):
                errors = _prediction_errors(before.twist, estimate.twist) * seconds
                short = periods < _SHORT or errors[2] < _SURE_HEADING
                if short:
                    # What is watched so seldom changes course as seldom.
                    errors *= min(_SURE_HEADING / errors[2], 1)
                dropout = Dropout(self._frames, bool(short), np.diag(errors.clip(max=_LARGEST_ERRORS) ** 2))
        if estimate.tracking:
            self._matched, self._frames, self._unseen_seconds = estimate, 0, 0.0
        return dropout


def _prediction_errors(*twists: Twist) -> Array:
    """For each second, between frames with these velocities."""
    speed = max(math.hypot(twist.forward, twist.left) for twist in twists)
    turn = max(abs(twist.turn) for twist in twists)
    return np.asarray(_ERROR_RATE + _ERROR_SHARE * np.array([speed, speed, turn]))
