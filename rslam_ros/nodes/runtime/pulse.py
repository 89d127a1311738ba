"""Whether frames still come at their pace, or the radar has died, or a recording has simply ended."""

import math
import statistics
import time
from collections import deque

from rclpy.node import Node
from std_msgs.msg import Empty

from rslam_ros.nodes.transport.qos import STREAM, subscribe

# A source says here that it has sent its last frame. ROS's tools hide a name with this underscore.
END = "radar/_end"

_MISSED_PERIODS = 3
# A busy machine holds up a fast radar's frames for more than a few periods.
_LEAST_SECONDS = 0.5
# Until a second frame has shown the period.
_FIRST_SECONDS = 10.0
# The last frames may arrive so long after the word that they are the last.
_END_SECONDS = 2.0


class Pulse:
    def __init__(self, node: Node) -> None:
        self._ros_clock = node.get_clock()
        self._periods: deque[float] = deque(maxlen=7)
        # The last frame's stamp, and when it came by the node's clock and by the steady one.
        self._last = (math.nan, math.nan, -math.inf)
        self._ended_at, self._missed = -math.inf, 0
        # The seconds of silence after which a frame is overdue.
        self.patience = _FIRST_SECONDS
        subscribe(node, Empty, END, self._on_end, STREAM)

    def beat(self, stamp: float) -> None:
        """Note a usable frame."""
        (last_stamp, last_now, _), now = self._last, self._now()
        self._last = stamp, now, time.monotonic()
        if stamp > last_stamp:
            # A recording may be played slower than it was made.
            self._periods.append(max(stamp - last_stamp, now - last_now))
            self.patience = max(_MISSED_PERIODS * statistics.median_high(self._periods), _LEAST_SECONDS)

    def miss(self) -> None:
        """Note a frame that was of no use. Such frames show the pace too, while no others do."""
        self._missed += self.begun
        if self._missed >= _MISSED_PERIODS and not self._periods:
            self.patience = _LEAST_SECONDS

    def silence(self) -> float:
        """Seconds since the last frame. A simulated clock that stands or leaps does not add to them."""
        _, now, steady = self._last
        return min(time.monotonic() - steady, abs(self._now() - now)) if self.begun else math.inf

    @property
    def begun(self) -> bool:
        return self._last[2] > -math.inf

    @property
    def ended(self) -> bool:
        return self._ended_at > self._last[2] - _END_SECONDS

    @property
    def overdue(self) -> bool:
        """Whether a frame should have come by now, as the first always should."""
        return not self.ended and self.silence() > self.patience

    def _now(self) -> float:
        return float(self._ros_clock.now().nanoseconds) / 1e9

    def _on_end(self, _: Empty) -> None:
        self._ended_at = time.monotonic()
