"""Hands what the peak filter learns later back to the frames before: a fixed-lag smoother."""

import math
from collections import deque

import numpy as np

from rslam_ros.core.frontends.intensity.filter_state import PAST_POSES, FilterState
from rslam_ros.core.pose import Pose, wrap

# The filter keeps a pose after so many range widths or radians.
_SPACING, _TURN = 24.0, 1.5
_MOST_FRAMES = 2000


class FixedLagSmoother:
    """A frame's place is counted in kept poses and not in time, so a parked stretch moves as one."""

    def __init__(self, start: Pose) -> None:
        self._kept, self._count = start, 0
        # Stamp, place, x, y and heading, as the filter had them at the time.
        self._frames: deque[tuple[float, float, float, float, float]] = deque(maxlen=_MOST_FRAMES)
        # The last correction of the pose that the filter drops next.
        self._final = np.zeros(3)

    def __len__(self) -> int:
        return len(self._frames)

    def revised(
        self, stamp: float, pose: Pose, state: FilterState, range_width: float
    ) -> tuple[tuple[float, Pose], ...]:
        """Call it for every frame, also one that the filter missed. Now and then it revises earlier ones."""
        progress = math.dist(pose[:2], self._kept[:2]) / (_SPACING * range_width)
        progress += abs(wrap(pose.heading - self._kept.heading)) / _TURN
        self._frames.append((stamp, self._count + min(progress, 1), *pose))
        if progress < 1 or state.stamp != stamp:
            return ()
        state.keep_pose()
        self._kept, self._count = pose, self._count + 1
        return self._revise(state)

    def _revise(self, state: FilterState) -> tuple[tuple[float, Pose], ...]:
        corrections = np.vstack([self._final, state.past_corrections])
        knots = np.arange(self._count - PAST_POSES, self._count + 1)
        stamps, places, *poses = np.array(self._frames)[:-1].T
        x, y, heading = poses + np.array([np.interp(places, knots, each) for each in corrections.T])
        self._final = corrections[1]
        while self._frames[0][1] < knots[1]:
            self._frames.popleft()
        revised = map(Pose, x.tolist(), y.tolist(), wrap(heading).tolist())
        return tuple(zip(stamps.tolist(), revised, strict=True))
