"""Sending frames to the nodes, no faster than they are processed."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image, Imu, LaserScan, PointCloud2
from std_msgs.msg import Empty, Header

from rslam_ros.core.arrays import Array
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.pulse import END
from rslam_ros.nodes.transport.conversions import (
    cloud_message,
    header_at,
    image_message,
    imu_message,
    info_message,
)
from rslam_ros.nodes.transport.link import OBSERVATIONS, PROGRESS, TRACKS
from rslam_ros.nodes.transport.qos import LATCHED, advertise, subscribe
from rslam_ros.nodes.transport.radar_subscriber import FRAMES, INFO
from rslam_ros.nodes.transport.start_gate import gate_is_shut

IMU_TOPIC = "imu"

# All the samples between two frames leave at once.
_SAMPLES = QoSProfile(depth=5000)
# A pose node that has not subscribed to the IMU after so many seconds has been told not to use it.
_IMU_PATIENCE = 3.0
# Enough to keep three nodes busy, and for `preprocess` to recognise a jump in time.
_IN_FLIGHT = 4
# A node that was killed took its frames along, so after this long another one is sent.
_STALL_SECONDS = 10.0


class FrameSource:
    """The node must be spinning for `ready` and `drained` to change."""

    def __init__(
        self,
        node: Node,
        frame_id: str,
        on_progress: Callable[[], None] = lambda: None,
        clouds: bool = False,
        imu_frame: str = "",
    ) -> None:
        """A topic has one type, so `clouds` says which frames will come. An `imu_frame` adds an IMU."""
        self._notify = on_progress
        self._node, self._frame_id, self._imu_frame, self._paced = node, frame_id, imu_frame, True
        qos = QoSProfile(depth=_IN_FLIGHT + 2)
        self._frames = advertise(node, PointCloud2 if clouds else Image, FRAMES, qos)
        self._infos: Any = None if clouds else advertise(node, LaserScan, INFO, qos)
        self._imu: Any = advertise(node, Imu, IMU_TOPIC, _SAMPLES) if imu_frame else None
        self._imu_deadline = math.inf
        self._end = advertise(node, Empty, END)
        self._in_flight: list[float] = []
        self._moved_at = time.monotonic()
        self._progress = subscribe(node, Header, PROGRESS, self._on_progress, LATCHED)

    def run_free(self) -> None:
        """From now on, send as a driver does, whatever becomes of the frames."""
        if self._paced:
            self._paced = False
            self._node.destroy_subscription(self._progress)

    def awaited(self) -> str:
        """The node or command that is not there yet to take frames, if any."""
        senders = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(OBSERVATIONS))
        if not all(
            self._reaches(publisher, senders) for publisher in (self._frames, self._infos) if publisher
        ):
            return f"the preprocess node to subscribe to {self._frames.topic_name}"
        if self._paced and self._imu is not None and time.monotonic() < self._imu_deadline:
            trackers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(TRACKS))
            if trackers:
                self._imu_deadline = min(self._imu_deadline, time.monotonic() + _IMU_PATIENCE)
            if not self._reaches(self._imu, trackers):
                return f"the pose node to subscribe to {self._imu.topic_name}"
        if self._paced and not self._node.count_publishers(self._progress.topic_name):
            return f"the mapping node to publish {self._progress.topic_name}"
        return "the command that started this node to listen" if gate_is_shut() else ""

    def ready(self) -> bool:
        if not self._paced:
            return True
        stalled = time.monotonic() - self._moved_at > _STALL_SECONDS
        return (len(self._in_flight) < _IN_FLIGHT or stalled) and not self.awaited()

    def drained(self) -> bool:
        """Whether every frame sent has been mapped or skipped."""
        return not self._in_flight

    def publish(self, frame: AnyFrame) -> None:
        header = header_at(frame.stamp, self._frame_id)
        if isinstance(frame, PointFrame):
            self.publish_messages(cloud_message(header, frame), None)
        else:
            self.publish_messages(image_message(header, frame.values), info_message(header, frame.geometry))

    def publish_imu(self, samples: Array) -> None:
        """Rows as `Gyro.add` takes them. Those up to just after a frame's stamp go before that frame."""
        for row in samples:
            self._imu.publish(imu_message(row, self._imu_frame))

    def publish_messages(self, frame: Image | PointCloud2, info: LaserScan | None) -> None:
        if self._paced:
            self._in_flight.append(stamp_seconds(frame.header.stamp))
            self._moved_at = time.monotonic()
        if info is not None:
            self._infos.publish(info)
        self._frames.publish(frame)

    def finish(self) -> None:
        """Say that the last frame has been sent, so that the nodes do not take the silence for a fault."""
        self._end.publish(Empty())

    def _reaches(self, publisher: Any, nodes: list[Any]) -> bool:
        """Whether one of `nodes` subscribes, and is matched: other subscribers alone do not count."""
        names = {(node.node_namespace, node.node_name) for node in nodes if "UNKNOWN" not in node.node_name}
        subscribers = [
            (each.node_namespace, each.node_name)
            for each in self._node.get_subscriptions_info_by_topic(publisher.topic_name)
            if each.qos_profile.durability != DurabilityPolicy.TRANSIENT_LOCAL
        ]
        return bool(names.intersection(subscribers)) and publisher.get_subscription_count() >= len(
            subscribers
        )

    def _on_progress(self, header: Header) -> None:
        stamp = stamp_seconds(header.stamp)
        if stamp in self._in_flight:
            del self._in_flight[: self._in_flight.index(stamp) + 1]
            self._moved_at = time.monotonic()
            self._notify()
