"""Noticing when the odometry had nothing to go on for so long that its pose may be wrong."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate

# A robot cannot stray far from its prediction in this time.
_HARMLESS_SECONDS = 1.0
# In usual frame periods, between two matched frames: what is no gap yet, and what a prediction can span.
_REGULAR, _SHORT = 2.5, 3.5
# Frames that come more slowly are taken at rest, and the time between them says nothing about the motion.
_STOP_AND_GO_SECONDS = 5.0
# What a robot may do unseen, on top of what it was doing: metres and radians a second.
_UNSEEN_SPEED, _UNSEEN_TURN = 0.5, 0.4
# The deviation of a heading that may be anything.
_ANY_HEADING = math.pi / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class Dropout:
    """The time since the last matched frame. `covariance` is that of the motion in it."""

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
                dropout = Dropout(self._frames, periods < _SHORT, _unseen_motion(before, seconds))
        if estimate.tracking:
            self._matched, self._frames, self._unseen_seconds = estimate, 0, 0.0
        return dropout


def _unseen_motion(before: Estimate, seconds: float) -> Array:
    """The covariance of what the robot may have done since."""
    forward, left, turn = before.twist
    travel = (math.hypot(forward, left) + _UNSEEN_SPEED) * seconds
    return np.diag(np.square([travel, travel, min((abs(turn) + _UNSEEN_TURN) * seconds, _ANY_HEADING)]))
