"""A bag's IMU and wheel odometry: which topics they are on, and their samples on the radar's clock."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.gyro import IMU_COLUMNS
from rslam_ros.io.bags.imu import SensorClock, decode_imu
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.bags.storage import IMU, ODOMETRY, BagStorage
from rslam_ros.io.bags.tf_tree import TransformTree, is_transform, transform_values
from rslam_ros.io.bags.topics import OUR_TOPICS

_WHEELS = re.compile(r"wheel|encoder|diff_?(drive|cont)|(base|drive|velocity|steering|mecanum)_controller")
_NOT_WHEELS = re.compile(
    r"truth|(\b|_)(gt|ref|true|vio|lio|icp|ins)(\b|_)|reference|mocap|vicon|optitrack|gps|gnss|rtk|p3d|slam"
    r"|radar|lidar|laser|kiss|visual|cam|t265|zed|global"
)
# Beside a radar that is on the recorder's clock, a sensor that lags by more seconds than this is not.
_RECORDER_DELAY = 0.25


@dataclass(frozen=True)
class MotionSensors:
    """`radar_lag` is a radar frame's time of recording less its stamp, if it has one. `tree` is early TF."""

    storage: BagStorage
    names: NodeConfig
    tree: TransformTree
    tf_topics: list[str]
    radar_frames: int
    radar_lag: float | None
    notes: list[str]

    def imu(self, chosen: str) -> Callable[[], tuple[Array, Array | None]] | None:
        topics = self.storage.topics(IMU)
        topic = self._chosen(chosen, topics, "--imu", "sensor_msgs/Imu") if chosen else self._lone_imu(topics)
        if not topic:
            return None
        pose = self.tree.place(self.storage.frame_id(topic), self.names.base_frame)
        rotation = None if pose is None else Rotation.from_quat(pose[3:]).as_matrix()
        return lambda: (self._rows(topic, "IMU", lambda each: [decode_imu(each)], IMU_COLUMNS), rotation)

    def wheels(self, chosen: str) -> Callable[[], Array] | None:
        topics, on_tf = self.storage.topics(ODOMETRY), self._tf_with_odometry()
        if chosen:
            topic = self._chosen(chosen, topics + on_tf, "--wheels", "wheel odometry")
        else:
            topic = self._plain_wheels(topics, on_tf)
        if not topic:
            return None
        decode = self._transforms if topic in on_tf else _odometry
        if not chosen and self._is_frozen(topic, decode):
            # A driver that gives only a twist, or a fixed transform that stands in for odometry.
            self.notes.append(f"{topic} is not taken as wheel odometry, since its pose never changes")
            return None
        if not chosen and not (topic in topics and _WHEELS.search(topic.lower())):
            self.notes.append(f"{topic} is taken as wheel odometry; --wheels off does without")
        # The frame that is measured may be base_footprint, or an axle.
        child = (
            self._odom_child() if topic in on_tf else getattr(self.storage.first(topic), "child_frame_id", "")
        )
        base = self.tree.place(self.names.base_frame, child)
        return lambda: _planar(self._rows(topic, "wheel odometry", decode, 8), base)

    def _chosen(self, chosen: str, topics: list[str], flag: str, what: str) -> str:
        if chosen == "off":
            return ""
        if (topic := "/" + chosen.lstrip("/")) not in topics:
            raise InputError(
                f"{self.storage.path} has no {what} on {topic}; {flag} may be {', '.join([*topics, 'off'])}"
            )
        return topic

    def _lone_imu(self, topics: list[str]) -> str:
        if len(topics) > 1:
            self.notes.append(
                f"no gyro is used, as there are several: {', '.join(topics)}; choose with --imu"
            )
        return topics[0] if len(topics) == 1 else ""

    def _plain_wheels(self, topics: list[str], on_tf: list[str]) -> str:
        others = [each for each in topics if _NOT_WHEELS.search(each.lower())]
        named = [each for each in topics if each not in others and _WHEELS.search(each.lower())]
        if len(named) == 1:
            return named[0]
        # Beside wheels the pose node publishes radar/odom. Else `odom` and both transforms are its own.
        beside_wheels = any(each.endswith("/radar/odom") for each in topics)
        nodes_ran = not beside_wheels and (
            self.tree.parent(self.names.odom_frame) == self.names.map_frame
            or any(
                OUR_TOPICS.search(each) or each.endswith("/map_probability") for each in self.storage.types
            )
        )
        others += [each for each in topics if self._is_ours(each, nodes_ran)]
        plain = named or [each for each in topics if each not in others and self._is_odom(each)]
        # A transform that another kind of odometry repeats on its topic is that one's.
        explained = any(self.storage.frame_id(each) == self.names.odom_frame for each in others)
        plain = plain or (on_tf if beside_wheels or not (explained or nodes_ran) else [])
        if len(plain) == 1:
            return plain[0]
        if plain:
            self.notes.append(f"no wheel odometry is used; choose one of {', '.join(plain)} with --wheels")
        return ""

    def _is_frozen(self, topic: str, decode: Callable[[Any], Any]) -> bool:
        poses = (row[1:] for *_, each in self.storage.messages([topic]) if each for row in decode(each))
        first, second = next(poses, None), next(poses, None)
        return first == second and all(pose == first for pose in poses)

    def _is_ours(self, topic: str, nodes_ran: bool) -> bool:
        """Ours comes once a frame. Its covariance ties x to y, which wheels' does not, and has no height."""
        if nodes_ran and self.storage.counts[topic] < 1.5 * self.radar_frames:
            return True
        early = itertools.islice(self.storage.messages([topic]), 10)
        return any(each and each.pose.covariance[1] and not each.pose.covariance[14] for *_, each in early)

    def _is_odom(self, topic: str) -> bool:
        """By REP 105, a robot's own odometry is in the frame odom; a reference is in map or world."""
        return topic.endswith("/odom") and self.storage.frame_id(topic).endswith(self.names.odom_frame)

    def _odom_child(self) -> str:
        """The frame through which the base hangs on odom, if it does."""
        frame, seen = self.names.base_frame, set()
        while frame and frame not in seen and self.tree.parent(frame) != self.names.odom_frame:
            seen.add(frame)
            frame = self.tree.parent(frame)
        return "" if frame in seen else frame

    def _tf_with_odometry(self) -> list[str]:
        return [topic for topic in self.tf_topics if topic.endswith("/tf")][-1:] if self._odom_child() else []

    def _transforms(self, message: Any) -> Iterator[list[float]]:
        link = self.names.odom_frame, self._odom_child()
        for each in message.transforms:
            if (each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")) == link:
                yield [stamp_seconds(each.header.stamp), *transform_values(each.transform)]

    def _rows(self, topic: str, sensor: str, decode: Callable[[Any], Any], columns: int) -> Array:
        timed = [
            (time, *row)
            for _, time, message in self.storage.messages([topic])
            for row in (() if message is None else decode(message))
        ]
        table = np.array(timed, float).reshape(-1, columns + 1)
        times, rows = table[:, 0], table[:, 1:]
        # A program that writes a bag may give it times that do not pass as the stamps do.
        if len(rows) and (
            not rows[:, 0].any() or np.subtract(*np.percentile(times - rows[:, 0], (75, 25))) < 1
        ):
            clock = SensorClock(sensor, _RECORDER_DELAY) if self.radar_lag is None else SensorClock(sensor)
            pairs = zip(rows[:, 0].tolist(), times.tolist(), strict=True)
            rows[:, 0] = [clock.stamp(stamp, time, self.radar_lag or 0.0) for stamp, time in pairs]
            if clock.warning and clock.warning not in self.notes:
                self.notes.append(clock.warning)
        return rows


def _odometry(message: Any) -> list[list[float]]:
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    return [[stamp_seconds(message.header.stamp), place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w]]


def _planar(rows: Array, base: Array | None) -> Array:
    """Stamp, x, y and heading of the base, whose pose in the measured frame is `base`, by rising stamp."""
    rows = rows[is_transform(rows[:, 1:])]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if not len(rows):
        return np.zeros((0, 4))
    places, turns = rows[:, 1:4], Rotation.from_quat(rows[:, 4:])
    if base is not None:
        places, turns = places + turns.apply(base[:3]), turns * Rotation.from_quat(base[3:])
    forward = turns.apply([1.0, 0.0, 0.0])
    return np.column_stack([rows[:, 0], places[:, :2], np.arctan2(forward[:, 1], forward[:, 0])])
