"""map → odom → base_link, kept ahead of the clock so that a lookup at "now" succeeds."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass

from std_msgs.msg import Header

from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.messages import stamp_seconds
from rslam_ros.nodes.base import StageNode
from rslam_ros.nodes.conversions import header_at, transform_message
from rslam_ros.nodes.tf import Transforms

_PERIOD_SECONDS = 0.05


@dataclass(frozen=True)
class Fix:
    """The transforms at one frame. None is not ours to send, or not known."""

    header: Header
    map_to_odom: Pose | None
    odom_to_base: Pose | None
    twist: Twist
    # For how many seconds the twist may be followed; after that the radar has stopped, and the pose stands.
    horizon: float


class Broadcast:
    """Has a thread of its own, so neither a slow frame nor a service leaves a hole in TF."""

    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._fix: Fix | None = None
        self._stop: Callable[[], None] = lambda: None

    def update(self, fix: Fix | None) -> None:
        """Send the frame's own transforms and go on from them; with None, fall silent."""
        self._fix = fix
        if fix is not None:
            self._send(fix, fix.header, fix.odom_to_base)

    def start(self) -> None:
        stopping = threading.Event()
        thread = threading.Thread(target=self._repeat, args=(stopping,), daemon=True)
        thread.start()

        def stop() -> None:
            stopping.set()
            thread.join()

        self._stop = stop

    def stop(self) -> None:
        self._stop()

    def _repeat(self, stopping: threading.Event) -> None:
        sent = None
        while not stopping.wait(_PERIOD_SECONDS):
            fix, tolerance = self._fix, self._node.settings.node.transform_tolerance
            ahead = self._node.now() + tolerance
            # tf2 complains of a repeated stamp, as when the simulated clock stands.
            if fix is None or ahead == sent:
                continue
            sent, age, base = ahead, ahead - stamp_seconds(fix.header.stamp), fix.odom_to_base
            if base is not None and 0 < age <= fix.horizon + tolerance:
                base = base @ fix.twist.over(age)
            self._send(fix, header_at(ahead, ""), base)

    def _send(self, fix: Fix, at: Header, odom_to_base: Pose | None) -> None:
        names = self._node.settings.node
        links = (
            (names.map_frame, names.odom_frame, fix.map_to_odom),
            (names.odom_frame, names.base_frame, odom_to_base),
        )
        messages = [
            transform_message(Header(stamp=at.stamp, frame_id=parent), child, pose)
            for parent, child, pose in links
            if pose is not None
        ]
        if messages:
            self._transforms.send(messages)
