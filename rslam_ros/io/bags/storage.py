"""Recognising a bag of either ROS, and reading its messages through the `rosbags` library."""

from __future__ import annotations

import functools
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.clouds import RETURN_FIELDS
from rslam_ros.io.recording import missing_extra, reading

IMAGE, SCAN = "sensor_msgs/msg/Image", "sensor_msgs/msg/LaserScan"
CLOUD, RADAR_SCAN = "sensor_msgs/msg/PointCloud2", "radar_msgs/msg/RadarScan"
IMU, ODOMETRY = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
TRANSFORMS, OLD_TRANSFORMS = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"

_METADATA = "metadata.yaml"
_SUFFIX_BY_MARK = {b"#ROSBAG V": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_SUFFIXES = tuple(_SUFFIX_BY_MARK.values())


def bag_parts(path: Path) -> list[Path]:
    """What has to be opened, in order, to read `path` as a bag; nothing if it is none."""
    if not path.is_dir():
        if path.name == _METADATA:
            return bag_parts(path.parent)
        return [path] if _suffix(path) in _SUFFIXES else []
    metadata = path / _METADATA
    if metadata.is_file() and b"rosbag2_bagfile_information" in _head(metadata):
        return [path]
    # A recorder that was killed leaves no metadata, and ROS 1 splits a long recording into files.
    files = [each for each in path.iterdir() if each.suffix in _SUFFIXES and each.is_file()]
    splits = {re.sub(r"(_[\d-]{19})?_\d+(?=\.\w+$)", "", each.name) for each in files}
    if len(splits) > 1:
        raise InputError(
            f"{path} holds several bags; give one of {', '.join(sorted(each.name for each in files))}"
        )
    return sorted(files, key=_split_number)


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


@contextmanager
def safely_named(path: Path, suffix: str = "") -> Iterator[Path]:
    """A link to `path`: rosbags goes by suffixes, and gives SQLite a URI, where # ? % are syntax."""
    with tempfile.TemporaryDirectory(prefix="rslam-") as folder:
        link = Path(folder) / f"bag{suffix}"
        link.symlink_to(path.absolute())
        yield link


class BagStorage:
    """An open bag, as a context manager. Topics are named with a leading slash."""

    def __init__(self, path: Path) -> None:
        require_rosbags()
        from rosbags import rosbag1, rosbag2

        self.path, parts = path, bag_parts(path)
        self.ros1 = _suffix(parts[0]) == ".bag"
        self._readers: list[Any] = []
        # The library reports damage by whatever exception its parsing runs into.
        with reading(path, Exception), ExitStack() as stack:
            for part in parts:
                link = stack.enter_context(safely_named(part, _suffix(part)))
                try:
                    reader: Any = rosbag1.Reader(link) if self.ros1 else rosbag2.Reader(link)
                    self._readers.append(stack.enter_context(reader))
                except Exception as error:
                    raise ValueError(str(error).replace(str(link), str(part))) from error
            self.types: dict[str, str] = {}
            self.counts: dict[str, int] = {}
            for connection in (each for reader in self._readers for each in reader.connections):
                if connection.msgcount:
                    topic = _topic(connection)
                    self.types[topic] = connection.msgtype
                    self.counts[topic] = self.counts.get(topic, 0) + connection.msgcount
            self._open = stack.pop_all()

    def __enter__(self) -> BagStorage:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def topics(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, time of recording and message, in that order. A message that cannot be decoded is None."""
        store = message_types(self.ros1)
        decode = store.deserialize_ros1 if self.ros1 else store.deserialize_cdr
        for reader in self._readers:
            wanted = [each for each in reader.connections if _topic(each) in topics]
            with reading(self.path, Exception):
                for connection, time, raw in reader.messages(wanted) if wanted else ():
                    try:
                        message = decode(raw, self.types[_topic(connection)])
                    except Exception:
                        message = None
                    yield _topic(connection), time / 1e9, message

    def first(self, topic: str) -> Any:
        return next((message for *_, message in self.messages([topic]) if message is not None), None)

    def frame_id(self, topic: str) -> str:
        first = self.first(topic)
        return "" if first is None else str(first.header.frame_id).lstrip("/")


def _topic(connection: Any) -> str:
    return "/" + str(connection.topic).lstrip("/")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(65536)


def _suffix(path: Path) -> str:
    """The one that its content calls for, or else its own."""
    if not path.is_file():
        return ""
    head = _head(path)
    return next((suffix for mark, suffix in _SUFFIX_BY_MARK.items() if head.startswith(mark)), path.suffix)


def _split_number(path: Path) -> int:
    number = path.stem.rpartition("_")[2]
    return int(number) if number.isdecimal() else -1
