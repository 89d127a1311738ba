"""The topics between the nodes. A frame crosses each as one message, so its parts cannot come apart.

The message is a PointCloud2 of a single point whose fields are named arrays, which any bag tool can open.
"""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from rslam_ros.core.arrays import Array
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.transport.conversions import filled
from rslam_ros.nodes.transport.qos import advertise, subscribe

OBSERVATIONS, TRACKS, PROGRESS = "radar/observation", "radar/track", "progress"

# In the order of PointField's constants, from 1.
_TYPES = [np.dtype(code) for code in ("<i1", "<u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8")]
# A node that starts a little later than the one before it still gets the first frames.
_SENDER = QoSProfile(depth=32, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RECEIVER = QoSProfile(depth=400, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# That history comes at once. Later packets are not judged by a clock, which may differ between two hosts.
_HISTORY_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Packet:
    """One message's flat arrays. `sender` changes when the sending node is restarted; `number` counts up."""

    header: Header
    arrays: dict[str, Array]
    sender: int
    number: int
    # The time of day at which it was sent, if it may be from the link's history.
    sent: float = math.inf


class Sender:
    def __init__(self, node: Node, topic: str) -> None:
        self._publisher = advertise(node, PointCloud2, topic, _SENDER)
        self.identity = secrets.randbits(32)
        self.sent = 0

    def send(self, header: Header, arrays: dict[str, Array]) -> None:
        self.sent += 1
        sequence = np.array([self.identity, self.sent], np.uint32)
        self._publisher.publish(
            pack(header, {**arrays, "sequence": sequence, "sent": np.array([time.time()])})
        )

    def flush(self) -> None:
        """Give DDS a moment to deliver, before the process ends."""
        self._publisher.wait_for_all_acked(Duration(seconds=1))


class Receiver:
    """Delivers each packet once, though DDS repeats its history after a link was down, and counts gaps."""

    def __init__(self, node: Node, topic: str, health: Health, deliver: Callable[[Packet], None]) -> None:
        self._health, self._deliver = health, deliver
        self._last: dict[int, int] = {}
        self._history_ends = math.inf
        self.topic: str = subscribe(node, PointCloud2, topic, self._receive, _RECEIVER).topic_name

    def _receive(self, cloud: PointCloud2) -> None:
        try:
            arrays = unpack(cloud)
            sender, number = arrays.pop("sequence").tolist()
            (sent,) = arrays.pop("sent", np.array([math.inf])).tolist()
        except (KeyError, ValueError):
            self._health.fault("malformed", f"a message on {self.topic} is not from an rslam_ros node")
            return
        missing = number - self._last.get(sender, number - 1) - 1
        if missing > 0:
            self._health.fault("lost", f"frames were lost on {self.topic}", missing)
        if missing >= 0:
            self._last[sender] = number
            self._history_ends = min(self._history_ends, time.monotonic() + _HISTORY_SECONDS)
            sent = sent if time.monotonic() < self._history_ends else math.inf
            self._deliver(Packet(cloud.header, arrays, sender, number, sent))


def pack(header: Header, arrays: dict[str, Array]) -> PointCloud2:
    fields, size = [], 0
    # Widest first, so that every field is aligned.
    ordered = sorted(arrays.items(), key=lambda item: -item[1].itemsize)
    for name, values in ordered:
        datatype = _TYPES.index(values.dtype) + 1
        fields.append(PointField(name=name, offset=size, datatype=datatype, count=values.size))
        size += values.nbytes
    cloud = PointCloud2(header=header, height=1, width=1, fields=fields, point_step=size, row_step=size)
    return filled(cloud, *(values for _, values in ordered))


def unpack(cloud: PointCloud2) -> dict[str, Array]:
    """Views of the message's fields, or a ValueError."""
    if not all(1 <= field.datatype <= len(_TYPES) for field in cloud.fields):
        raise ValueError("unknown field type")
    return {
        field.name: np.frombuffer(cloud.data, _TYPES[field.datatype - 1], field.count, field.offset)
        for field in cloud.fields
    }
