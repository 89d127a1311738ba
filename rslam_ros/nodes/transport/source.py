"""Sending frames to the nodes, no faster than they are processed."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image, LaserScan
from std_msgs.msg import Header

from rslam_ros.core.frame import Frame
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.transport.conversions import header_at, image_message, info_message
from rslam_ros.nodes.transport.link import OBSERVATIONS, PROGRESS
from rslam_ros.nodes.transport.qos import LATCHED, advertise, subscribe
from rslam_ros.nodes.transport.radar_subscriber import FRAMES, INFO

# Enough to keep three nodes busy, and for `preprocess` to recognise a jump in time.
_IN_FLIGHT = 4
# A node that was killed took its frames along, so after this long another one is sent.
_STALL_SECONDS = 10.0


class FrameSource:
    """The node must be spinning for `ready` and `drained` to change."""

    def __init__(self, node: Node, frame_id: str, on_progress: Callable[[], None] = lambda: None) -> None:
        self._notify = on_progress
        self._node, self._frame_id, self._paced = node, frame_id, True
        qos = QoSProfile(depth=_IN_FLIGHT + 2)
        self._images = advertise(node, Image, FRAMES, qos)
        self._infos = advertise(node, LaserScan, INFO, qos)
        self._in_flight: list[float] = []
        self._moved_at = time.monotonic()
        self._progress = subscribe(node, Header, PROGRESS, self._on_progress, LATCHED)

    def run_free(self) -> None:
        """From now on, send as a driver does, whatever becomes of the frames."""
        if self._paced:
            self._paced = False
            self._node.destroy_subscription(self._progress)

    def awaited(self) -> str:
        """The node that is not there yet to take frames, if any."""
        senders = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(OBSERVATIONS))
        if not all(self._reaches(publisher, senders) for publisher in (self._images, self._infos)):
            return f"the preprocess node to subscribe to {self._images.topic_name}"
        if self._paced and not self._node.count_publishers(self._progress.topic_name):
            return f"the mapping node to publish {self._progress.topic_name}"
        return ""

    def ready(self) -> bool:
        if not self._paced:
            return True
        stalled = time.monotonic() - self._moved_at > _STALL_SECONDS
        return (len(self._in_flight) < _IN_FLIGHT or stalled) and not self.awaited()

    def drained(self) -> bool:
        """Whether every frame sent has been mapped or skipped."""
        return not self._in_flight

    def publish(self, frame: Frame) -> None:
        header = header_at(frame.stamp, self._frame_id)
        self.publish_messages(image_message(header, frame.values), info_message(header, frame.geometry))

    def publish_messages(self, image: Image, info: LaserScan | None) -> None:
        if self._paced:
            self._in_flight.append(stamp_seconds(image.header.stamp))
            self._moved_at = time.monotonic()
        if info is not None:
            self._infos.publish(info)
        self._images.publish(image)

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
