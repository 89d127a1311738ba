"""map → odom → base_link, kept ahead of the clock so that a lookup at "now" succeeds.

odom → base_link is only ever sent for a later stamp than the last, so it is continuous at whatever stamps it
is looked up. map → odom takes up what it lags behind the best estimate, so map → base_link does not lag.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from std_msgs.msg import Header

from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.stream import JUMP_SECONDS
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.runtime.pulse import Pulse
from rslam_ros.nodes.tf.sent_odometry import SentOdometry
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import header_at, transform_message

_PERIOD_SECONDS = 0.05
_LEAST_TIMEOUT = 1.0
# A simulated clock plus the tolerance is often the next frame's very stamp, and tf2 takes a stamp only once.
_OFF_BEAT = 1e-4


@dataclass(frozen=True)
class FrameTransforms:
    """The transforms at one frame. None is not ours to send, or not known."""

    header: Header
    map_to_odom: Pose | None
    odom_to_base: Pose | None
    twist: Twist
    # For how many seconds after the stamp the twist is followed; from there on the pose stands.
    horizon: float

    @property
    def stamp(self) -> float:
        return stamp_seconds(self.header.stamp)

    def predicted(self, stamp: float) -> Pose:
        """odom → base_link."""
        return (self.odom_to_base or Pose()) @ self.twist.over(min(stamp - self.stamp, self.horizon))


class TfBroadcaster:
    """Has a thread of its own, so neither a slow frame nor a service leaves a hole in TF."""

    def __init__(self, node: StageNode, transforms: Transforms, pulse: Pulse) -> None:
        self._node, self._transforms, self._pulse = node, transforms, pulse
        # Whether to go on although no frames come.
        self.held = False
        self._latest: FrameTransforms | None = None
        self._sent = SentOdometry()
        self._lock = threading.Lock()
        self._stop: Callable[[], None] = lambda: None

    @property
    def timeout(self) -> float:
        return self._node.settings.node.transform_timeout or max(self._pulse.patience, _LEAST_TIMEOUT)

    def update(self, latest: FrameTransforms | None) -> None:
        """Send the frame's own transforms and go on from them; with None, fall silent."""
        with self._lock:
            self._latest = latest
            if latest is not None:
                self._send(latest, latest.header)

    def rewind(self) -> None:
        """The stamps have gone back. If the clock has too, listeners have forgotten what was sent."""
        with self._lock:
            if self._sent.end > self._ahead() + JUMP_SECONDS / 2:
                self._sent = SentOdometry()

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

    def _ahead(self) -> float:
        return self._node.now() + self._node.settings.node.transform_tolerance + _OFF_BEAT

    def _repeat(self, stopping: threading.Event) -> None:
        sent = None
        while not stopping.wait(_PERIOD_SECONDS):
            with self._lock:
                latest, ahead = self._latest, self._ahead()
                # The simulated clock may stand, or be behind the frames.
                if latest is None or ahead == sent or ahead <= max(self._sent.end, latest.stamp):
                    continue
                if self.held or self._pulse.silence() <= self.timeout:
                    sent = ahead
                    self._send(latest, header_at(ahead, ""))

    def _send(self, latest: FrameTransforms, at: Header) -> None:
        stamp, map_to_odom, odom_to_base = stamp_seconds(at.stamp), latest.map_to_odom, None
        if latest.odom_to_base is not None:
            best = latest.predicted(stamp)
            if stamp > self._sent.end:
                seen = odom_to_base = self._sent.extend(stamp, latest.predicted)
            elif (sent := self._sent.at(stamp)) is not None:
                seen = sent
            else:
                # The frames are stamped by another clock, far from all that went out ahead of this one.
                seen = odom_to_base = best
            map_to_odom = map_to_odom and map_to_odom @ best @ seen.inverse()
        names = self._node.settings.node
        links = (
            (names.map_frame, names.odom_frame, map_to_odom),
            (names.odom_frame, names.base_frame, odom_to_base),
        )
        messages = [
            transform_message(Header(stamp=at.stamp, frame_id=parent), child, pose)
            for parent, child, pose in links
            if pose is not None
        ]
        if messages:
            self._transforms.send(messages)
