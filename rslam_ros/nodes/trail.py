"""The `path` topic: a trajectory thinned so that the message stays small however long the drive."""

from __future__ import annotations

import math
import time

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header

from rslam_ros.core.pose import Pose, wrap
from rslam_ros.nodes.conversions import header_at, pose_message
from rslam_ros.nodes.qos import LATCHED, advertise

MOST_POSES = 500
_FIRST_SPACING = 0.02
_METRES_A_RADIAN = 0.3
_PERIOD_SECONDS = 0.5


class Trail:
    def __init__(self, node: Node, frame_id: str) -> None:
        self._publisher = advertise(node, Path, "path", LATCHED)
        self._frame_id = frame_id
        self._published_at = -math.inf
        self.clear()

    def clear(self) -> None:
        self._kept: list[PoseStamped] = []
        self._last_kept: Pose | None = None
        self._newest: PoseStamped | None = None
        self._spacing = _FIRST_SPACING

    def add(self, stamp: float, pose: Pose) -> None:
        self._newest = PoseStamped(header=header_at(stamp, self._frame_id), pose=pose_message(pose))
        last = self._last_kept
        if last is None or _separation(last, pose) >= self._spacing:
            if len(self._kept) >= MOST_POSES - 1:
                self._kept, self._spacing = self._kept[::2], 2 * self._spacing
            self._kept.append(self._newest)
            self._last_kept = pose

    def publish_if_due(self) -> None:
        if self._newest is None or time.monotonic() - self._published_at < _PERIOD_SECONDS:
            return
        poses = self._kept if self._kept[-1] is self._newest else [*self._kept, self._newest]
        self._publisher.publish(Path(header=self._newest.header, poses=poses))
        self._newest, self._published_at = None, time.monotonic()

    def withdraw(self) -> None:
        """Start again, and take the old path off the screens."""
        self.clear()
        self._publisher.publish(Path(header=Header(frame_id=self._frame_id)))


def _separation(first: Pose, second: Pose) -> float:
    turn = abs(wrap(second.heading - first.heading))
    return math.hypot(second.x - first.x, second.y - first.y) + _METRES_A_RADIAN * turn
