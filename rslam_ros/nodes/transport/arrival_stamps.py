"""Stamps for the frames of a driver that leaves them all at 0."""

from typing import Any, NamedTuple

from rclpy.time import Time

from rslam_ros.io.bags.messages import stamp_seconds

# A recording may well start at 0, and even repeat that frame.
_ZEROS_TO_BELIEVE = 3


class Received(NamedTuple):
    """An Image with its info, a PointCloud2 or a RadarScan, and when it came by the node's clock."""

    message: Any
    arrival: Time
    info: Any = None


class ArrivalStamps:
    """The first frames at 0 are held until the next ones show whether the driver stamps any."""

    def __init__(self, log: Any) -> None:
        self._log = log
        self._held: list[Received] = []
        self._zeros = 0
        self._stamped = False

    def put(self, frame: Received) -> list[Received]:
        """The frames that can go on, with their headers' stamps settled."""
        self._held.append(frame)
        self._stamped |= stamp_seconds(frame.message.header.stamp) != 0
        # A simulated clock that has not started has no better time to give.
        if self._stamped or not frame.arrival.nanoseconds:
            return self.flush()
        self._zeros += 1
        if self._zeros < _ZEROS_TO_BELIEVE:
            return []
        if self._zeros == _ZEROS_TO_BELIEVE:
            self._log.warning("the driver's stamps are all 0, so each frame's time of arrival is taken")
        for each in self._held:
            each.message.header.stamp = each.arrival.to_msg()
        return self.flush()

    def flush(self) -> list[Received]:
        held, self._held = self._held, []
        return held
