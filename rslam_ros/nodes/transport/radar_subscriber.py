"""A radar driver's images, each paired with its `radar/info`, whatever the driver's quality of service."""

from collections import OrderedDict, deque
from typing import Any

from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import Image, LaserScan

from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.qos import subscribe

FRAMES, INFO = "radar/frame", "radar/info"

_LIVE_INFOS, _REPLAY_INFOS = 64, 4096
_LIVE_DEPTH = 10
# How long an image waits for the info with its own stamp before it makes do with the latest.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 0.2, 5.0


class RadarSubscriber:
    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._images: FrameQueue[Image] = FrameQueue(node.live, node.health, node.wake)
        self._infos: OrderedDict[float, LaserScan] = OrderedDict()
        self._latest_info: LaserScan | None = None
        self._info_with_each_frame = True
        self._infos_kept = _LIVE_INFOS if node.live else _REPLAY_INFOS
        self._announced: deque[float] = deque(maxlen=self._infos_kept)
        self._last_stamp: float | None = None
        self._last_number: int | None = None
        self._subscriptions: dict[str, Any] = {}

    def connect(self) -> None:
        """Subscribe, or subscribe anew if the publishers now ask for another quality of service."""
        # Only since Iron can a callback have the message's sequence number.
        on_image = self._on_numbered_image if hasattr(Subscription, "CallbackType") else self._on_image
        for kind, topic, callback in ((LaserScan, INFO, self._on_info), (Image, FRAMES, on_image)):
            present = self._subscriptions.get(topic)
            offers = self._node.get_publishers_info_by_topic(present.topic_name) if present else []
            qos = self._matching([offer.qos_profile for offer in offers], latch=topic == INFO)
            if present is None or (offers and qos != present.qos_profile):
                if present is not None:
                    self._node.destroy_subscription(present)
                self._subscriptions[topic] = subscribe(self._node, kind, topic, callback, qos)

    def disconnect(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])
        self._last_stamp = self._last_number = None

    def take(self) -> tuple[Image, LaserScan | None] | None:
        image = self._images.take(self._ready)
        if image is None:
            return None
        info = self._infos.get(stamp_seconds(image.header.stamp))
        self._info_with_each_frame = info is not None
        return image, info or self._latest_info

    def awaited(self) -> str:
        frames, info = (self._subscriptions[topic].topic_name for topic in (FRAMES, INFO))
        if len(self._images) and not self._described():
            return f"the geometry: {info}, or the parameters sensor.range_step, angle_min and angle_max"
        if not self._images.silent(SILENCE_SECONDS):
            return ""
        if len(self._announced) > 2:
            return f"images on {frames}, though {info} arrives: give the driver config/fastdds.xml"
        return f"images on {frames}" + (
            "" if self._node.count_publishers(frames) else ", which has no publisher"
        )

    def _described(self) -> bool:
        return self._latest_info is not None or self._node.settings.config.sensor.has_geometry

    def _ready(self, image: Image, waited: float) -> bool:
        if stamp_seconds(image.header.stamp) in self._infos:
            return True
        info_topic = self._subscriptions[INFO].topic_name
        expected = self._info_with_each_frame and self._node.count_publishers(info_topic)
        patience = _LIVE_PATIENCE if self._node.live else _REPLAY_PATIENCE
        return self._described() and (not expected or waited > patience)

    def _matching(self, offers: list[QoSProfile], latch: bool) -> QoSProfile:
        qos = QoSProfile(depth=_LIVE_DEPTH)
        if not self._node.live:
            qos.history = HistoryPolicy.KEEP_ALL
        if any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        elif (
            latch and offers and all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        ):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        return qos

    def _on_info(self, info: LaserScan) -> None:
        stamp = stamp_seconds(info.header.stamp)
        self._infos[stamp] = self._latest_info = info
        self._announced.append(stamp)
        if len(self._infos) > self._infos_kept:
            self._infos.popitem(last=False)
        self._node.wake()

    def _on_numbered_image(self, image: Image, details: dict[str, Any]) -> None:
        number, last = details.get("publication_sequence_number"), self._last_number
        self._last_number = number
        self._on_image(image, 0 if number is None or last is None else number - last - 1)

    def _on_image(self, image: Image, skipped_numbers: int = 0) -> None:
        stamp, last = stamp_seconds(image.header.stamp), self._last_stamp
        # An info whose image never came shows a loss too.
        orphans = 0
        if last in self._infos and last is not None:
            orphans = sum(last < announced < stamp for announced in self._announced)
        while self._announced and (self._announced[0] <= stamp or (last is not None and stamp < last)):
            self._announced.popleft()
        self._last_stamp = stamp
        if lost := max(orphans, skipped_numbers, 0):
            self._node.health.fault("lost", "frames were lost on their way from the driver", lost)
        self._images.put(image)
