"""map → odom → base_link, kept ahead of the clock so that a lookup at "now" succeeds."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from std_msgs.msg import Header

from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import header_at, transform_message

_PERIOD_SECONDS = 0.05


@dataclass(frozen=True)
class FrameTransforms:
    """The transforms at one frame. None is not ours to send, or not known."""

    header: Header
    map_to_odom: Pose | None
    odom_to_base: Pose | None
    twist: Twist
    # For how many seconds the twist may be followed; after that the radar has stopped, and the pose stands.
    horizon: float


class TfBroadcaster:
    """Has a thread of its own, so neither a slow frame nor a service leaves a hole in TF."""

    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._latest: FrameTransforms | None = None
        self._stop: Callable[[], None] = lambda: None

    def update(self, latest: FrameTransforms | None) -> None:
        """Send the frame's own transforms and go on from them; with None, fall silent."""
        self._latest = latest
        if latest is not None:
            self._send(latest, latest.header, latest.odom_to_base)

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
            latest, tolerance = self._latest, self._node.settings.node.transform_tolerance
            ahead = self._node.now() + tolerance
            # tf2 complains of a repeated stamp, as when the simulated clock stands.
            if latest is None or ahead == sent:
                continue
            sent, age, base = ahead, ahead - stamp_seconds(latest.header.stamp), latest.odom_to_base
            if base is not None and 0 < age <= latest.horizon + tolerance:
                base = base @ latest.twist.over(age)
            self._send(latest, header_at(ahead, ""), base)

    def _send(self, latest: FrameTransforms, at: Header, odom_to_base: Pose | None) -> None:
        names = self._node.settings.node
        links = (
            (names.map_frame, names.odom_frame, latest.map_to_odom),
            (names.odom_frame, names.base_frame, odom_to_base),
        )
        messages = [
            transform_message(Header(stamp=at.stamp, frame_id=parent), child, pose)
            for parent, child, pose in links
            if pose is not None
        ]
        if messages:
            self._transforms.send(messages)
