"""A bag as a recording: its radar's images, each with its geometry, and what TF says of the radar's mount."""

from __future__ import annotations

import itertools
import math
import re
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.io import limits
from rslam_ros.io.bags.messages import NO_GEOMETRY, decode_frame, stamp_seconds
from rslam_ros.io.bags.storage import IMAGE, OLD_TRANSFORMS, SCAN, TRANSFORMS, BagStorage
from rslam_ros.io.bags.tf_tree import TransformTree, planar_mount, transform_values
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording

FORMATS = ("rosbag2", "ROS 1 bag")

# A bag that was recorded beside the running nodes holds their images too.
_OUR_IMAGES = ("/radar/filtered", "/radar/picture")
_COLOUR = re.compile(r"rgb|bgr|bayer|yu[vy]|uyvy|nv\d|C[2-4]$", re.IGNORECASE)
# An image waits for the info with its own stamp until this many more have come.
_IMAGES_HELD = 4
_INFOS_KEPT = 4096
# A fixed transform that is sent on /tf, as in ROS 1, is among the first messages there.
_TRANSFORMS_SEARCHED = 2000


@dataclass(frozen=True)
class RecordedTransforms:
    """One TF message's TransformStamped values."""

    transforms: Sequence[Any]
    static: bool


class Bag:
    def __init__(self, path: Path, options: InputOptions, base_frame: str = NodeConfig.base_frame) -> None:
        self._path = path
        self._scale = stated_scale(options)
        self._clockwise = options.clockwise
        self._sensor = options.profile
        if self._scale:
            self._sensor = replace(self._sensor, scale="log" if self._scale == "log" else "linear")
        self._notes: list[str] = []
        with BagStorage(path) as storage:
            self._format = FORMATS[storage.ros1]
            self._images = self._image_topic(storage, options.topic)
            self._count = storage.counts[self._images]
            self._infos = _info_topic(storage, self._images)
            if not self._infos and not self._sensor.has_geometry:
                raise InputError(f"{path}, {self._images}: {NO_GEOMETRY}; --config takes a sensor's profile")
            self._first_info = storage.first(self._infos) if self._infos else None
            if self._first_info is not None and len(self._first_info.intensities) == 2:
                self._scale = self._scale or ("log" if self._first_info.intensities[0] else "linear")
            image = storage.first(self._images)
            self.frame_id = str(image.header.frame_id).lstrip("/") if image else ""
            self._tf = _transform_topics(storage, self._images)
            self._tree = _early_transforms(storage, self._tf)
        self._base_frame = base_frame

    def recording(self) -> Recording:
        def read() -> Iterator[Frame | Unreadable]:
            return (event for event in self.events(False) if not isinstance(event, RecordedTransforms))

        mount = self._mount()
        note = (
            f"the bag has no transform {self._base_frame} → {self.frame_id}, so the poses are the radar's "
            "own; the settings mount.x, mount.y, mount.yaw and mount.upside_down place it on the robot"
        )
        return Recording(
            self._format, self._count, read, self._notes, mount=mount, mount_note="" if mount else note
        )

    def place(self, frame: str, parent: str) -> Array | None:
        """x, y, z and the quaternion of a frame near the start, if TF joins the two."""
        with suppress(LookupError):
            return self._tree.lookup(parent, frame, None)[1]
        return None

    def events(self, with_transforms: bool = True) -> Iterator[Frame | Unreadable | RecordedTransforms]:
        """In the order of recording, but that a frame may come a little after transforms that followed it."""
        infos: OrderedDict[float, Any] = OrderedDict()
        # Each image with the latest info that came before it.
        held: deque[tuple[Any, Any]] = deque()
        latest, released = self._first_info, 0
        magnitudes = Magnitudes(self._scale, self._notes)

        def release(keep: int) -> Iterator[Frame | Unreadable]:
            nonlocal released
            while held and (len(held) > keep or _stamp(held[0][0]) in infos):
                image, earlier = held.popleft()
                released += 1
                yield self._frame(image, infos.get(_stamp(image), earlier), magnitudes)

        topics = {self._images, self._infos, *(self._tf if with_transforms else ())}
        with BagStorage(self._path) as storage:
            for topic, message in storage.messages(topics):
                if topic == self._images:
                    held.append((message, latest))
                elif message is not None and topic == self._infos:
                    infos[_stamp(message)] = latest = message
                    if len(infos) > _INFOS_KEPT:
                        infos.popitem(last=False)
                elif message is not None:
                    yield RecordedTransforms(message.transforms, topic.endswith("_static"))
                yield from release(_IMAGES_HELD if self._infos else 0)
        yield from release(0)
        if released < self._count:
            self._notes.append(f"the bag's index lists {self._count} images, but it holds {released}")

    def _frame(self, image: Any, info: Any, magnitudes: Magnitudes) -> Frame | Unreadable:
        if image is None:
            return Unreadable(None, "malformed", f"a message on {self._images} is not an Image")
        try:
            frame = decode_frame(image, info, self._sensor)
            limits.check_frame_size(*frame.values.shape)
        except InputError as error:
            return Unreadable(_stamp(image), getattr(error, "kind", "malformed"), str(error))
        geometry = frame.geometry
        if self._clockwise and info is not None and len(info.intensities):
            # A complete description overrules a profile, but not the flag.
            geometry = replace(geometry, angle_min=-geometry.angle_min, angle_step=-geometry.angle_step)
        return Frame(magnitudes(frame.values), geometry, frame.stamp)

    def _image_topic(self, storage: BagStorage, chosen: str) -> str:
        images = storage.topics(IMAGE)
        if not images:
            held = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(storage.types.items()))
            raise InputError(f"{self._path} has no sensor_msgs/Image; it holds {held or 'no message'}")
        if chosen:
            if (topic := "/" + chosen.lstrip("/")) not in images:
                raise InputError(f"{self._path} has no images on {topic}; --topic may be {', '.join(images)}")
            return topic
        likely = [topic for topic in images if not topic.endswith(_OUR_IMAGES)]
        likely = [
            topic for topic in likely if not _COLOUR.search(getattr(storage.first(topic), "encoding", ""))
        ]
        if len(likely or images) > 1:
            raise InputError(f"{self._path} has images on {', '.join(likely or images)}; choose with --topic")
        return (likely or images)[0]

    def _mount(self) -> MountConfig | None:
        pose = self.place(self.frame_id or self._base_frame, self._base_frame)
        return None if pose is None else planar_mount(pose)[0]


def _stamp(message: Any) -> float:
    return math.nan if message is None else stamp_seconds(message.header.stamp)


def _info_topic(storage: BagStorage, images: str) -> str:
    """The LaserScan without ranges that describes `images`, if there is one."""
    scans = [
        topic for topic in storage.topics(SCAN) if not len(getattr(storage.first(topic), "ranges", "none"))
    ]
    for name in (f"{images}_info", f"{images}/info", f"{images.rpartition('/')[0]}/info"):
        if name in scans:
            return name
    # One that lies beside another image topic describes that one.
    taken = {topic.rpartition("/")[0] for topic in storage.topics(IMAGE) if topic != images}
    others = [topic for topic in scans if topic.rpartition("/")[0] not in taken]
    return others[0] if len(others) == 1 else ""


def _transform_topics(storage: BagStorage, images: str) -> list[str]:
    """/tf and /tf_static, and those of the namespaces that the radar is in."""
    return [
        topic
        for topic in storage.topics(TRANSFORMS, OLD_TRANSFORMS)
        if topic.endswith(("/tf", "/tf_static")) and images.startswith(topic.rpartition("/")[0] + "/")
    ]


def _early_transforms(storage: BagStorage, topics: list[str]) -> TransformTree:
    """Each frame's place in its parent, as last heard near the start."""
    tree = TransformTree(history=0)
    for topic in topics:
        for _, message in itertools.islice(storage.messages([topic]), _TRANSFORMS_SEARCHED):
            for each in message.transforms if message else ():
                tree.add(each.header.frame_id, each.child_frame_id, None, transform_values(each.transform))
    return tree
