"""odom → base_link as it has been sent. What is sent cannot be taken back, so corrections are blended in."""

import bisect
import math
from collections import deque
from collections.abc import Callable

from rslam_ros.core.pose import Pose, wrap

# A correction fades with this time constant, and its last bit at this many metres or radians a second.
_BLEND_SECONDS, _LEAST_RATE = 0.5, 0.25
# No listener keeps transforms for longer.
_MEMORY_SECONDS = 30.0


class SentOdometry:
    def __init__(self) -> None:
        self._sent: deque[tuple[float, Pose]] = deque()

    @property
    def end(self) -> float:
        return self._sent[-1][0] if self._sent else -math.inf

    def extend(self, stamp: float, best: Callable[[float], Pose]) -> Pose:
        """The pose to send at a stamp after `end`, given the best estimate at any stamp."""
        pose = best(stamp)
        if self._sent:
            last_stamp, last = self._sent[-1]
            x, y, heading = best(last_stamp).inverse() @ last
            moved, turned = (_left(size, stamp - last_stamp) for size in (math.hypot(x, y), abs(heading)))
            pose = pose @ Pose(moved * x, moved * y, turned * heading)
        self._sent.append((stamp, pose))
        while len(self._sent) > 2 and self._sent[1][0] < stamp - _MEMORY_SECONDS:
            self._sent.popleft()
        return pose

    def at(self, stamp: float) -> Pose | None:
        """What a listener finds at a stamp up to `end`. None if nothing was sent near it."""
        index = bisect.bisect_left(self._sent, stamp, key=lambda sent: sent[0])
        (start, before), (end, after) = self._sent[max(index - 1, 0)], self._sent[index]
        if end - stamp > _MEMORY_SECONDS:
            return None
        share = (stamp - start) / (end - start) if end > start else 0.0
        return Pose(
            before.x + share * (after.x - before.x),
            before.y + share * (after.y - before.y),
            wrap(before.heading + share * wrap(after.heading - before.heading)),
        )


def _left(size: float, seconds: float) -> float:
    """The share of a correction that is still to be made after so long."""
    return max(1 - seconds * max(1 / _BLEND_SECONDS, _LEAST_RATE / size), 0.0) if size else 0.0
