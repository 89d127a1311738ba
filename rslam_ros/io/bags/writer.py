"""Frames as a rosbag2 that `ros2 bag play` sends straight to the nodes."""

import math
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

import numpy as np

from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.io.bags.messages import image_fields, info_fields, stamp_fields
from rslam_ros.io.bags.storage import IMAGE, SCAN, TRANSFORMS, message_types, require_rosbags, safely_named

# Humble cannot parse the QoS of version 9, and has no MCAP unless it is installed; so version 8, in SQLite.
_VERSION: Final = 8
_FRAMES, _INFO, _MOUNT = "/radar/frame", "/radar/info", "/tf_static"
_DEPTH = 10
# Keeps the place of a frame that could not be read, so that it gets a pose as it did before.
_NO_PIXELS = np.zeros((0, 0), np.float32)


def write_bag(path: Path, frames: Iterable[Frame | Unreadable], mount: MountConfig) -> int:
    """Returns the number of frames. The folder appears whole or not at all, and never in place of another."""
    require_rosbags()
    from rosbags.rosbag2 import Writer

    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} exists, and a bag is never overwritten; remove it or choose another name")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rslam-", suffix=".partial", dir=path.parent) as scratch:
        # The database is named after its folder.
        name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in path.name)
        with safely_named(Path(scratch)) as link, Writer(link / name, version=_VERSION) as writer:
            count = _Topics(writer).write(frames, mount)
        (Path(scratch) / name).rename(path)
    return count


class _Topics:
    def __init__(self, writer: Any) -> None:
        self._writer, self._store = writer, message_types()
        self._connections = {
            topic: writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_qos(latched=topic == _MOUNT)]
            )
            for topic, kind in ((_MOUNT, TRANSFORMS), (_INFO, SCAN), (_FRAMES, IMAGE))
        }
        self._time = -1

    def write(self, frames: Iterable[Frame | Unreadable], mount: MountConfig) -> int:
        count, shift = 0, None
        for frame in frames:
            if frame.stamp is None:
                continue
            stamp = self._new("builtin_interfaces/msg/Time", **stamp_fields(frame.stamp))
            time = stamp.sec * 10**9 + stamp.nanosec
            if shift is None:
                # A bag's own clock cannot be negative.
                shift = max(-time, 0)
                self._send(_MOUNT, time + shift, transforms=[self._mount(stamp, mount)])
            header = self._new("std_msgs/msg/Header", stamp, NodeConfig.radar_frame)
            pixels = _NO_PIXELS
            if isinstance(frame, Frame):
                self._send(_INFO, time + shift, header=header, **info_fields(frame.geometry))
                pixels, count = frame.values, count + 1
            self._send(_FRAMES, time + shift, header=header, **image_fields(pixels))
        if not count:
            raise InputError("there is no usable frame to write")
        return count

    def _send(self, topic: str, time: int, **fields: Any) -> None:
        # Players and readers sort by this time, so it rises even where the stamps do not.
        self._time = max(time, self._time + 1)
        connection = self._connections[topic]
        message = self._new(connection.msgtype, **fields)
        self._writer.write(connection, self._time, self._store.serialize_cdr(message, connection.msgtype))

    def _mount(self, stamp: Any, mount: MountConfig) -> Any:
        cos, sin = math.cos(mount.yaw / 2), math.sin(mount.yaw / 2)
        turn = (cos, sin, 0.0, 0.0) if mount.upside_down else (0.0, 0.0, sin, cos)
        transform = self._new(
            "geometry_msgs/msg/Transform",
            self._new("geometry_msgs/msg/Vector3", mount.x, mount.y, 0.0),
            self._new("geometry_msgs/msg/Quaternion", *turn),
        )
        header = self._new("std_msgs/msg/Header", stamp, NodeConfig.base_frame)
        return self._new("geometry_msgs/msg/TransformStamped", header, NodeConfig.radar_frame, transform)

    def _new(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self._store.types[kind](*values, **fields)


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as ros

    unlimited = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=_DEPTH,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL if latched else ros.QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
