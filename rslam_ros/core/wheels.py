"""Recorded wheel odometry, read at the frames' stamps."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap

# Across a longer silence, in seconds, nobody knows how the wheels turned in between.
_LONGEST_SILENCE = 2.0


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
