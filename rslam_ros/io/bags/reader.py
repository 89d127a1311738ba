"""A bag as a recording: its radar's images or clouds, the radar's mount, the IMU and the wheels."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Unreadable
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.io import limits
from rslam_ros.io.bags.clouds import decode_cloud
from rslam_ros.io.bags.messages import NO_GEOMETRY, decode_frame, stamp_seconds
from rslam_ros.io.bags.motion import MotionSensors
from rslam_ros.io.bags.storage import IMAGE, BagStorage
from rslam_ros.io.bags.tf_tree import TransformTree, planar_mount, transform_values
from rslam_ros.io.bags.topics import info_topic, radar_topic, transform_topics
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording
from rslam_ros.io.sensor_images import SensorImages, UnsettledLayout

FORMATS = ("rosbag2", "ROS 1 bag")

# An image waits for the info with its own stamp until this many more have come.
_IMAGES_HELD = 4
_INFOS_KEPT = 4096
# A fixed transform that is sent on /tf, as in ROS 1, is among the first messages there.
_TRANSFORMS_SEARCHED = 2000
# A driver that has stamped none of so many frames never will.
_STAMPS_SEARCHED = 200
_MIRROR = np.array([1, -1, 1], np.float32)
_DEFAULT_NAMES = NodeConfig()


@dataclass(frozen=True)
class RecordedTransforms:
    """One TF message's TransformStamped values."""

    transforms: Sequence[Any]
    static: bool


class Bag:
    def __init__(self, path: Path, options: InputOptions, names: NodeConfig = _DEFAULT_NAMES) -> None:
        self._path, self._base_frame = path, names.base_frame
        self._scale = stated_scale(options)
        self._clockwise = options.clockwise
        self._sensor = options.profile
        if self._scale:
            self._sensor = replace(self._sensor, scale="log" if self._scale == "log" else "linear")
        self._notes: list[str] = []
        storage = self._storage = BagStorage(path, self._notes)
        self._format = FORMATS[storage.ros1]
        self._radar = radar_topic(storage, options.topic, self._sensor.has_geometry, self._notes)
        self._count, self._type = storage.counts[self._radar], storage.types[self._radar]
        self._infos, self._first_info = "", None
        if self._type == IMAGE:
            self._find_geometry(storage)
        self.frame_id = storage.frame_id(self._radar)
        self._tf = transform_topics(storage, self._radar)
        self._tree = _early_transforms(storage, self._tf)
        lag = _recording_lag(storage, self._radar)
        self._unstamped = lag is None
        if self._unstamped and not options.period:
            self._notes.append(f"every stamp on {self._radar} is 0, so the times of recording are taken")
        sensors = MotionSensors(storage, names, self._tree, self._tf, self._count, lag, self._notes)
        self._imu, self._wheels = (
            sensors.imu(options.imu),
            sensors.wheels(options.wheels),
        )

    def recording(self) -> Recording:
        def read() -> Iterator[AnyFrame | Unreadable]:
            return (event for event in self.events(False) if not isinstance(event, RecordedTransforms))

        pose = self.place(self.frame_id, self._base_frame)
        return Recording(
            self._format,
            self._count,
            read,
            self._notes,
            mount=None if pose is None else planar_mount(pose)[0],
            mount_note=self._mount_note() if pose is None else "",
            clouds=self._type != IMAGE,
            imu=self._imu,
            wheels=self._wheels,
        )

    def place(self, frame: str, parent: str) -> Array | None:
        """x, y, z and the quaternion of a frame near the start, if TF joins the two."""
        return self._tree.place(frame, parent)

    def events(self, with_transforms: bool = True) -> Iterator[AnyFrame | Unreadable | RecordedTransforms]:
        """In the order of recording, but that a frame may come a little after transforms that followed it."""
        infos: OrderedDict[float, Any] = OrderedDict()
        # Each of the radar's messages, with its time of recording and the latest info that came before it.
        held: deque[tuple[Any, float, Any]] = deque()
        latest, released = self._first_info, 0
        images, magnitudes = SensorImages(self._sensor, self._notes), Magnitudes(self._scale, self._notes)

        def release(keep: int) -> Iterator[AnyFrame | Unreadable]:
            nonlocal released
            while held and (len(held) > keep or _stamp(held[0][0]) in infos):
                message, time, earlier = held.popleft()
                released += 1
                yield self._frame(message, time, infos.get(_stamp(message), earlier), images, magnitudes)

        topics = {self._radar, self._infos, *(self._tf if with_transforms else ())}
        for topic, time, message in self._storage.messages(topics):
            if topic == self._radar:
                held.append((message, time, latest))
            elif message is not None and topic == self._infos:
                infos[_stamp(message)] = latest = message
                if len(infos) > _INFOS_KEPT:
                    infos.popitem(last=False)
            elif message is not None:
                yield RecordedTransforms(message.transforms, topic.endswith("_static"))
            yield from release(_IMAGES_HELD if self._infos else 0)
        yield from release(0)
        if released < self._count:
            self._notes.append(f"the bag's index lists {self._count} frames, but it holds {released}")

    def _find_geometry(self, storage: BagStorage) -> None:
        self._infos = info_topic(storage, self._radar)
        if not self._infos and not self._sensor.has_geometry:
            raise InputError(f"{self._path}, {self._radar}: {NO_GEOMETRY}; --config takes a sensor's profile")
        self._first_info = storage.first(self._infos) if self._infos else None
        if self._first_info is not None and len(self._first_info.intensities) == 2:
            self._scale = self._scale or ("log" if self._first_info.intensities[0] else "linear")

    def _frame(
        self, message: Any, time: float, info: Any, images: SensorImages, magnitudes: Magnitudes
    ) -> AnyFrame | Unreadable:
        stamp = time if self._unstamped else _stamp(message)
        if message is None:
            return Unreadable(None, "malformed", f"a message on {self._radar} is no {self._type}")
        try:
            if self._type != IMAGE:
                cloud = decode_cloud(message, stamp)
                return replace(cloud, points=cloud.points * _MIRROR) if self._clockwise else cloud
            frame = decode_frame(message, info, images)
            limits.check_frame_size(*frame.values.shape)
        except UnsettledLayout as error:
            raise InputError(f"{self._path}, {self._radar}: {error}") from error
        except InputError as error:
            return Unreadable(stamp, getattr(error, "kind", "malformed"), str(error))
        geometry = frame.geometry
        if self._clockwise and info is not None and len(info.intensities):
            # A complete description overrules a profile, but not the flag.
            geometry = replace(geometry, angle_min=-geometry.angle_min, angle_step=-geometry.angle_step)
        return replace(frame, values=magnitudes(frame.values), geometry=geometry, stamp=stamp)

    def _mount_note(self) -> str:
        cause = f"the bag has no transform {self._base_frame} → {self.frame_id}"
        if not self.frame_id:
            cause = f"the frame_id on {self._radar} is empty"
        keys = "x: 0.2, y: 0, yaw: 0" if self._type == IMAGE else "x: 0.2, y: 0, z: 0.3, yaw: 0, pitch: 0"
        return (
            f"{cause}, so the poses are the radar's own; to place it on the robot, add --config mount.yaml, "
            f"a file with a line like `mount: {{{keys}, upside_down: false}}` in metres and radians"
        )


def _stamp(message: Any) -> float:
    return math.nan if message is None else stamp_seconds(message.header.stamp)


def _recording_lag(storage: BagStorage, topic: str) -> float | None:
    """Seconds from a message's stamp to its recording, near the start. None if the driver stamps nothing."""
    lags, zeros = [], 0
    for _, time, message in itertools.islice(storage.messages([topic]), _STAMPS_SEARCHED):
        if message is not None and _stamp(message):
            lags.append(time - _stamp(message))
        zeros += _stamp(message) == 0
        if len(lags) == 3:
            break
    if lags:
        return statistics.median_low(lags)
    return None if zeros > 1 else 0.0


def _early_transforms(storage: BagStorage, topics: list[str]) -> TransformTree:
    """Each frame's place in its parent, as last heard near the start."""
    tree = TransformTree(history=0)
    for topic in topics:
        for *_, message in itertools.islice(storage.messages([topic]), _TRANSFORMS_SEARCHED):
            for each in message.transforms if message else ():
                tree.add(each.header.frame_id, each.child_frame_id, None, transform_values(each.transform))
    return tree
