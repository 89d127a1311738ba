"""The `path` topic: a trajectory thinned so that the message stays small however long the drive."""

import math
import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.nodes.transport.conversions import header_at, pose_message
from rslam_ros.nodes.transport.qos import LATCHED, advertise

MOST_POSES = 500
_FIRST_SPACING = 0.02
_METRES_A_RADIAN = 0.3
_PERIOD_SECONDS = 0.5
# A correction smaller than this, in metres, is not worth a new message.
_UNSEEN = 1e-3


class _Step:
    def __init__(self, stamp: float, pose: Pose, frame_id: str) -> None:
        self.stamp, self.pose = stamp, pose
        self.message = PoseStamped(header=header_at(stamp, frame_id), pose=pose_message(pose))


class PathPublisher:
    def __init__(self, node: Node, frame_id: str) -> None:
        self._publisher = advertise(node, Path, "path", LATCHED)
        self._frame_id = frame_id
        self._published_at = -math.inf
        self._kept: list[_Step] = []
        self._newest: tuple[float, Pose] | None = None
        self._spacing = _FIRST_SPACING

    def add(self, stamp: float, pose: Pose) -> None:
        self._newest = stamp, pose
        if self._stands_apart(pose):
            self._kept.append(_Step(stamp, pose, self._frame_id))
        while len(self._kept) >= MOST_POSES:
            steps, self._kept, self._spacing = self._kept, [], 1.5 * self._spacing
            for step in steps:
                if self._stands_apart(step.pose):
                    self._kept.append(step)

    def correct(self, trajectory: Array) -> None:
        """Move the poses whose stamps are among these rising rows of stamp, x, y and heading."""
        places = np.searchsorted(trajectory[:, 0], [step.stamp for step in self._kept])
        rows = trajectory[places[places < len(trajectory)]].tolist()
        for step, (stamp, *pose) in zip(self._kept, rows, strict=False):
            if stamp == step.stamp and _separation(step.pose, Pose(*pose)) > _UNSEEN:
                step.pose = Pose(*pose)
                step.message.pose = pose_message(step.pose)

    def due(self) -> bool:
        return self._newest is not None and time.monotonic() - self._published_at >= _PERIOD_SECONDS

    def publish(self) -> None:
        steps = self._kept
        if self._newest is not None and self._newest[0] != steps[-1].stamp:
            steps = [*steps, _Step(*self._newest, self._frame_id)]
        header = steps[-1].message.header if steps else Header(frame_id=self._frame_id)
        self._publisher.publish(Path(header=header, poses=[step.message for step in steps]))
        self._newest, self._published_at = None, time.monotonic()

    def withdraw(self) -> None:
        """Start again, and take the old path off the screens."""
        self._kept, self._newest, self._spacing = [], None, _FIRST_SPACING
        self.publish()

    def _stands_apart(self, pose: Pose) -> bool:
        return not self._kept or _separation(self._kept[-1].pose, pose) >= self._spacing


def _separation(first: Pose, second: Pose) -> float:
    turn = abs(wrap(second.heading - first.heading))
    return math.hypot(second.x - first.x, second.y - first.y) + _METRES_A_RADIAN * turn
