"""A radar driver's frames, of whatever type and quality of service, each image with its `radar/info`."""

from collections import OrderedDict, deque
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import Image, LaserScan, PointCloud2

from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.bags.storage import CLOUD, IMAGE, RADAR_SCAN
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.transport.arrival_stamps import Received
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.middleware import large_frame_advice
from rslam_ros.nodes.transport.qos import subscribe

FRAMES, INFO = "radar/frame", "radar/info"

_LIVE_INFOS, _REPLAY_INFOS = 64, 4096
_LIVE_DEPTH = 10
# How long an image waits for the info with its own stamp before it makes do with the latest.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 0.2, 5.0


class RadarSubscriber:
    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._frames: FrameQueue[Received] = FrameQueue(node.live, node.health, node.wake)
        self._infos: OrderedDict[float, LaserScan] = OrderedDict()
        self._latest_info: LaserScan | None = None
        self._info_with_each_frame = True
        self._infos_kept = _LIVE_INFOS if node.live else _REPLAY_INFOS
        self._announced: deque[float] = deque(maxlen=self._infos_kept)
        self._last_stamp: float | None = None
        self._last_number: int | None = None
        self._subscriptions: dict[str, Any] = {}
        self._names = {topic: node.resolve_topic_name(topic) for topic in (FRAMES, INFO)}
        self._types = {IMAGE: Image, CLOUD: PointCloud2}
        if find_spec("radar_msgs"):
            self._types[RADAR_SCAN] = import_module("radar_msgs.msg").RadarScan
        self._kind = IMAGE
        # The types that are published, if none of them can be read.
        self._unreadable: list[str] = []

    def connect(self) -> None:
        """Subscribe, or subscribe anew if the publishers now have another type or quality of service."""
        offers = self._node.get_publishers_info_by_topic(self._names[FRAMES])
        published = sorted({offer.topic_type for offer in offers})
        readable = [kind for kind in published if kind in self._types]
        self._unreadable = [] if readable else published
        if readable and self._kind not in readable:
            self._kind = readable[0]
        # Only since Iron can a callback have the message's sequence number.
        on_frame = self._on_numbered_frame if hasattr(Subscription, "CallbackType") else self._on_frame
        infos = self._node.get_publishers_info_by_topic(self._names[INFO])
        self._subscribe(INFO, LaserScan, self._on_info, infos)
        offers = [offer for offer in offers if offer.topic_type == self._kind]
        self._subscribe(FRAMES, self._types[self._kind], on_frame, offers)

    def disconnect(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])
        self._last_stamp = self._last_number = None

    def take(self) -> Received | None:
        frame = self._frames.take(self._ready)
        if frame is None:
            return None
        info = self._infos.get(stamp_seconds(frame.message.header.stamp))
        self._info_with_each_frame = info is not None
        return frame._replace(info=info or self._latest_info)

    def lacks_geometry(self) -> bool:
        return self._kind == IMAGE and len(self._frames) > 0 and not self._described()

    def awaited(self, patience: float) -> str:
        """Why there has been no usable frame for `patience` seconds."""
        frames, info = self._names[FRAMES], self._names[INFO]
        if self.lacks_geometry():
            return f"the geometry: {info}, or the parameters sensor.range_step, angle_min and angle_max"
        if RADAR_SCAN in self._unreadable:
            return f"the package radar_msgs, to read {frames}: sudo apt install ros-$ROS_DISTRO-radar-msgs"
        if self._unreadable:
            return f"an Image, a PointCloud2 or a RadarScan on {frames}, which has {self._unreadable[0]}"
        awaited = f"{'images' if self._kind == IMAGE else 'clouds'} on {frames}"
        if not self._frames.silent(patience):
            return f"usable {awaited}: those that arrive are skipped"
        if len(self._announced) > 2:
            return f"{awaited}, though {info} arrives: {large_frame_advice()}"
        if self._node.count_publishers(frames):
            return awaited
        return f"{awaited}, which has no publisher" + " (point clouds will do too)" * (
            self._last_stamp is None
        )

    def _subscribe(self, topic: str, kind: Any, callback: Any, offers: list[Any]) -> None:
        present = self._subscriptions.get(topic)
        qos = self._matching([offer.qos_profile for offer in offers], latch=topic == INFO)
        if present is not None and not (offers and (kind, qos) != (present.msg_type, present.qos_profile)):
            return
        if present is not None:
            self._node.destroy_subscription(self._subscriptions.pop(topic))
            if kind is not present.msg_type:
                # A topic keeps its type until the executor has let go of the old subscription.
                return
        try:
            self._subscriptions[topic] = subscribe(self._node, kind, topic, callback, qos)
        except RuntimeError:
            if kind in (Image, LaserScan) and not offers:
                raise

    def _described(self) -> bool:
        return self._latest_info is not None or self._node.settings.config.sensor.has_geometry

    def _ready(self, frame: Received, waited: float) -> bool:
        if not isinstance(frame.message, Image) or stamp_seconds(frame.message.header.stamp) in self._infos:
            return True
        expected = self._info_with_each_frame and self._node.count_publishers(self._names[INFO])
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

    def _on_numbered_frame(self, message: Any, details: dict[str, Any]) -> None:
        number, last = details.get("publication_sequence_number"), self._last_number
        self._last_number = number
        self._on_frame(message, 0 if number is None or last is None else number - last - 1)

    def _on_frame(self, message: Any, skipped_numbers: int = 0) -> None:
        stamp, last = stamp_seconds(message.header.stamp), self._last_stamp
        # An info whose image never came shows a loss too.
        orphans = 0
        if last in self._infos and last is not None:
            orphans = sum(last < announced < stamp for announced in self._announced)
        while self._announced and (self._announced[0] <= stamp or (last is not None and stamp < last)):
            self._announced.popleft()
        self._last_stamp = stamp
        if lost := max(orphans, skipped_numbers, 0):
            self._node.health.fault("lost", "frames were lost on their way from the driver", lost)
        self._frames.put(Received(message, self._node.get_clock().now()))
