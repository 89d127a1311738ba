"""A bag of either ROS as topics and their messages, which the `rosbags` library decodes."""

import functools
from collections import Counter
from collections.abc import Collection, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.clouds import RETURN_FIELDS
from rslam_ros.io.bags.files.base import ZSTD_MARK, Channel, StorageFile, unpacked
from rslam_ros.io.bags.files.parts import bag_parts as bag_parts
from rslam_ros.io.bags.files.parts import open_part
from rslam_ros.io.bags.files.ros1 import Ros1File
from rslam_ros.io.recording import missing_extra, reading

IMAGE, SCAN = "sensor_msgs/msg/Image", "sensor_msgs/msg/LaserScan"
CLOUD, RADAR_SCAN = "sensor_msgs/msg/PointCloud2", "radar_msgs/msg/RadarScan"
IMU, ODOMETRY = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
TRANSFORMS, OLD_TRANSFORMS = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"


def require_rosbags() -> None:
    if find_spec("rosbags") is None:
        raise missing_extra("bags", "rosbags")


@functools.cache
def message_types(ros1: bool = False) -> Any:
    """The standard types. They are the same in every distribution, so a bag's own text is never compiled."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name in (TRANSFORMS, OLD_TRANSFORMS):
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    returns = "\n".join(f"float32 {name}" for name in RETURN_FIELDS)
    store.register(get_types_from_msg(returns, "radar_msgs/msg/RadarReturn"))
    store.register(get_types_from_msg("std_msgs/Header header\nRadarReturn[] returns", RADAR_SCAN))
    return store


class BagStorage:
    """A bag's index. No file is open between reads. Topics are named with a leading slash."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        """`notes` are told of files that are missing, cut off or damaged, also during a read."""
        require_rosbags()
        self.path, self._notes = path, notes
        self._parts: dict[Path, StorageFile] = {}
        self._first: dict[str, Any] = {}
        held: Counter[tuple[str, str]] = Counter()
        # The files that end before their recorder closed them.
        self.cut: list[Path] = []
        for name in bag_parts(path, notes):
            with reading(name):
                part = open_part(name)
            if part is None:
                self.cut.append(name)
                self._note(f"{name} is empty, as after a power failure; the other files are read")
                continue
            self._parts[name] = part
            self._note_damage(name)
            for number, channel in part.channels.items():
                held[channel.topic, channel.kind] += part.counts[number]
        if self.cut and not held.total():
            raise InputError(
                f"{self.cut[0]} is empty or cut off before its first whole message; try another copy"
            )
        if (damaged := [name for name, part in self._parts.items() if part.damaged_at]) and not held.total():
            raise InputError(
                f"{damaged[0]} is damaged, and none of its messages can be read; try another copy"
            )
        self.ros1 = any(isinstance(part, Ros1File) for part in self._parts.values())
        # A topic that was recorded with two types counts as the more frequent.
        self.types = {topic: kind for (topic, kind), _ in reversed((+held).most_common())}
        self.counts = {topic: held[topic, kind] for topic, kind in self.types.items()}

    def topics(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, time of recording and message, in that order. A message that cannot be decoded is None."""
        for name, part in self._parts.items():
            wanted = {
                number: channel
                for number, channel in part.channels.items()
                if channel.topic in topics and channel.kind == self.types.get(channel.topic)
            }
            with reading(name):
                for number, time, data in part.messages(wanted) if wanted else ():
                    yield wanted[number].topic, time / 1e9, _decoded(data, wanted[number])
            self._note_damage(name)

    def first(self, topic: str) -> Any:
        if topic not in self._first:
            decoded = (message for *_, message in self.messages([topic]) if message is not None)
            self._first[topic] = next(decoded, None)
        return self._first[topic]

    def frame_id(self, topic: str) -> str:
        first = self.first(topic)
        return "" if first is None else str(first.header.frame_id).lstrip("/")

    def _note_damage(self, name: Path) -> None:
        part = self._parts[name]
        if part.cut and name not in self.cut:
            self.cut.append(name)
            self._note(
                f"{name} is cut off, as by a power failure or an unfinished copy; its whole messages are read"
            )
        if part.damaged_at:
            self._note(f"{name} is damaged from byte {min(part.damaged_at)}; its readable messages are used")

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)


def _decoded(data: bytes, channel: Channel) -> Any:
    store = message_types(channel.ros1)
    try:
        if channel.ros1:
            return store.deserialize_ros1(data, channel.kind)
        # rosbag2 may compress each message, and says so only in metadata.yaml. CDR starts otherwise.
        return store.deserialize_cdr(unpacked(data, "zstd") if data[:4] == ZSTD_MARK else data, channel.kind)
    # The library reports a bad message by whatever exception its parsing runs into.
    except Exception:
        return None
