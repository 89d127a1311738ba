"""Frames as a rosbag2 that `ros2 bag play` sends straight to the nodes."""

import math
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import numpy as np
from scipy.spatial.transform import Rotation

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.io.bags.clouds import cloud_fields
from rslam_ros.io.bags.imu import IMU_FRAME, Samples, imu_fields
from rslam_ros.io.bags.messages import image_fields, info_fields, stamp_fields
from rslam_ros.io.bags.storage import (
    CLOUD,
    IMAGE,
    IMU,
    ODOMETRY,
    SCAN,
    TRANSFORMS,
    message_types,
    require_rosbags,
)
from rslam_ros.io.bags.tf_tree import mount_values

# Humble cannot parse the QoS of version 9, and has no MCAP unless it is installed; so version 8, in SQLite.
_VERSION: Final = 8
_FRAMES, _INFO, _MOUNT = "/radar/frame", "/radar/info", "/tf_static"
_IMU, _WHEELS = "/imu", "/wheel/odom"
_DEPTH = 10
# Keeps the place of a frame that could not be read, so that it gets a pose as it did before.
_NO_PIXELS = image_fields(np.zeros((0, 0), np.float32))
_NO_POINTS: dict[str, Any] = cloud_fields(PointFrame(np.zeros((1, 3), np.float32), None, None, 0.0)) | {
    "fields": []
}


def write_bag(
    path: Path,
    frames: Iterable[AnyFrame | Unreadable],
    mount: MountConfig,
    imu: tuple[Array, Array | None] | None = None,
    wheels: Array | None = None,
) -> int:
    """Returns the number of frames. The folder appears whole or not at all, and never in place of another.

    `imu` and `wheels` are what a Recording's return.
    """
    require_rosbags()
    from rosbags.rosbag2 import Writer

    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} exists, and a bag is never overwritten; remove it or choose another name")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rslam-", suffix=".partial", dir=path.parent) as scratch:
        # The database is named after its folder.
        name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in path.name)
        with _safely_named(Path(scratch)) as link, Writer(link / name, version=_VERSION) as writer:
            count = _Topics(writer, imu, wheels).write(frames, mount)
        (Path(scratch) / name).rename(path)
    return count


@contextmanager
def _safely_named(path: Path) -> Iterator[Path]:
    """A link to `path`: rosbags gives SQLite a URI, where # ? % are syntax."""
    with tempfile.TemporaryDirectory(prefix="rslam-") as folder:
        link = Path(folder) / "bag"
        link.symlink_to(path.absolute())
        yield link


class _Topics:
    def __init__(self, writer: Any, imu: tuple[Array, Array | None] | None, wheels: Array | None) -> None:
        self._writer, self._store = writer, message_types()
        self._connections: dict[str, Any] = {}
        self._imu_rotation = imu[1] if imu else None
        streams = (imu[0] if imu else None, self._send_imu), (wheels, self._send_wheels)
        self._waiting = [(Samples(rows), send) for rows, send in streams if rows is not None]
        self._time, self._shift = -1, 0

    def write(self, frames: Iterable[AnyFrame | Unreadable], mount: MountConfig) -> int:
        count, clouds = 0, False
        # Which type an unreadable frame has is only known from one that could be read.
        held: list[tuple[float, AnyFrame | Unreadable]] = []
        for frame in frames:
            if frame.stamp is not None:
                held.append((frame.stamp, frame))
            if not isinstance(frame, Unreadable):
                if not count:
                    self._start(held[0][0], mount)
                count, clouds = count + 1, isinstance(frame, PointFrame)
            while count and held:
                self._send_frame(*held.pop(0), clouds)
        if not count:
            raise InputError("there is no usable frame to write")
        self._send_samples(sys.float_info.max)
        return count

    def _start(self, stamp: float, mount: MountConfig) -> None:
        stamp = min([stamp, *(samples.next_due for samples, _ in self._waiting)])
        # A bag's own clock cannot be negative.
        self._shift = max(-_nanoseconds(stamp), 0)
        places = {NodeConfig.radar_frame: mount_values(mount)}
        if self._imu_rotation is not None:
            places[IMU_FRAME] = np.r_[np.zeros(3), Rotation.from_matrix(self._imu_rotation).as_quat()]
        header = self._header(stamp, NodeConfig.base_frame)
        transforms = [
            self._new(
                "geometry_msgs/msg/TransformStamped", header, child, self._pose("Transform", "Vector3", pose)
            )
            for child, pose in places.items()
        ]
        self._send(_MOUNT, TRANSFORMS, stamp, transforms=transforms)

    def _send_frame(self, stamp: float, frame: AnyFrame | Unreadable, clouds: bool) -> None:
        self._send_samples(stamp)
        header = self._header(stamp, NodeConfig.radar_frame)
        if isinstance(frame, Frame):
            self._send(_INFO, SCAN, stamp, header=header, **info_fields(frame.geometry))
            self._send(_FRAMES, IMAGE, stamp, header=header, **image_fields(frame.values))
        elif clouds:
            fields = cloud_fields(frame) if isinstance(frame, PointFrame) else dict(_NO_POINTS)
            fields["fields"] = [self._new("sensor_msgs/msg/PointField", **each) for each in fields["fields"]]
            self._send(_FRAMES, CLOUD, stamp, header=header, **fields)
        else:
            self._send(_FRAMES, IMAGE, stamp, header=header, **_NO_PIXELS)

    def _send_samples(self, until: float) -> None:
        while (due := min((samples.next_due for samples, _ in self._waiting), default=math.inf)) <= until:
            for samples, send in self._waiting:
                for row in samples.until(due):
                    send(row, due)

    def _send_imu(self, row: Array, due: float) -> None:
        fields = imu_fields(row)
        for name in ("angular_velocity", "linear_acceleration"):
            fields[name] = self._new("geometry_msgs/msg/Vector3", **fields[name])
        level = self._new("geometry_msgs/msg/Quaternion", 0.0, 0.0, 0.0, 1.0)
        self._send(_IMU, IMU, due, header=self._header(row[0], IMU_FRAME), orientation=level, **fields)

    def _send_wheels(self, row: Array, due: float) -> None:
        stamp, x, y, heading = row.tolist()
        pose = self._pose("Pose", "Point", mount_values(MountConfig(x, y, heading)))
        still = self._new("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)
        twist = self._new("geometry_msgs/msg/Twist", still, still)
        self._send(
            _WHEELS,
            ODOMETRY,
            due,
            header=self._header(stamp, NodeConfig.odom_frame),
            child_frame_id=NodeConfig.base_frame,
            pose=self._new("geometry_msgs/msg/PoseWithCovariance", pose, np.zeros(36)),
            twist=self._new("geometry_msgs/msg/TwistWithCovariance", twist, np.zeros(36)),
        )

    def _send(self, topic: str, kind: str, stamp: float, **fields: Any) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_qos(latched=topic == _MOUNT)]
            )
        # Players and readers sort by this time, so it rises even where the stamps do not.
        self._time = max(_nanoseconds(stamp) + self._shift, self._time + 1)
        data = self._store.serialize_cdr(self._new(kind, **fields), kind)
        self._writer.write(self._connections[topic], self._time, data)

    def _header(self, stamp: float, frame: str) -> Any:
        time = self._new("builtin_interfaces/msg/Time", **stamp_fields(stamp))
        return self._new("std_msgs/msg/Header", time, frame)

    def _pose(self, kind: str, position: str, values: Array) -> Any:
        return self._new(
            f"geometry_msgs/msg/{kind}",
            self._new(f"geometry_msgs/msg/{position}", *values[:3].tolist()),
            self._new("geometry_msgs/msg/Quaternion", *values[3:].tolist()),
        )

    def _new(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self._store.types[kind](*values, **fields)


def _nanoseconds(stamp: float) -> int:
    fields = stamp_fields(stamp)
    return fields["sec"] * 10**9 + fields["nanosec"]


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
