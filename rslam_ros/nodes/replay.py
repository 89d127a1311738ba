"""The `replay` node: a recording to the topics. Unlike `ros2 bag play`, it waits, and loses no frame."""

from rslam_ros.nodes.runtime.process import replay as main

if __name__ == "__main__":
    raise SystemExit(main())

import argparse
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.gyro import IMU_COLUMNS
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.imu import IMU_FRAME, Samples
from rslam_ros.io.bags.reader import FORMATS, Bag, RecordedTransforms
from rslam_ros.io.bags.tf_tree import mount_values, transform_values
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms, spatial_transform
from rslam_ros.nodes.transport.conversions import header_at, transform_message
from rslam_ros.nodes.transport.link import TRACKS
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.nodes.transport.source import FrameSource
from rslam_ros.nodes.transport.timeline import Timed, timeline

# A gap in the recording, or one wrong stamp, holds the replay up no longer than this.
_LONGEST_PAUSE = 5.0
# More than are ever under way.
_STAMPS_KEPT = 16


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="replay", description=__doc__, allow_abbrev=False)
    parser.add_argument("input", type=Path, metavar="INPUT", help="a bag, or any other recording")
    parser.add_argument("--topic", default="", help="a bag's radar topic")
    parser.add_argument(
        "--imu", default="", metavar="TOPIC|FILE|off", help="the gyro (default: the only one)"
    )
    parser.add_argument("--wheels", default="", metavar="TOPIC", help="the wheels, with wheel_odometry:=true")
    parser.add_argument("--speed", type=float, default=1.0, help="times the recorded pace; 0 is no limit")
    return parser.parse_args(remove_ros_args()[1:])


def _imu(recording: Recording, base_frame: str) -> tuple[Array, str]:
    """The samples and their frame: the robot's if the IMU's rotation is known, and none without samples."""
    rows, rotation = recording.imu() if recording.imu else (np.zeros((0, IMU_COLUMNS)), None)
    if rotation is not None:
        rows = np.column_stack([rows[:, 0], rows[:, 1:4] @ rotation.T, rows[:, 4:] @ rotation.T])
    return rows, "" if not len(rows) else IMU_FRAME if rotation is None else base_frame


class ReplayNode(StageNode):
    def __init__(self) -> None:
        self._given = _arguments()
        super().__init__("replay")
        if not self._given.speed >= 0:
            raise ConfigError(f"speed must be 0 or more, not {self._given.speed}")
        names, path = self.settings.node, self._given.input
        wheels = self._given.wheels if names.wheel_odometry else "off"
        options = InputOptions(self.settings.config.sensor, topic=self._given.topic, imu=self._given.imu)
        opened = self._recording = open_recording(path, replace(options, wheels="off"))
        self._bag = (
            Bag(path, replace(options, imu="off", wheels=wheels), names) if opened.format in FORMATS else None
        )
        if self._bag:
            self._recording = self._bag.recording()
        self._radar_frame = (self._bag.frame_id if self._bag else "") or names.radar_frame
        self._wheel_rows = (
            self._recording.wheels() if names.wheel_odometry and self._recording.wheels else None
        )
        # Without such rows, the bag's own transforms are passed on as the wheels'.
        recorded = names.wheel_odometry and self._wheel_rows is None
        if recorded and (not self._bag or self._bag.place(names.base_frame, names.odom_frame) is None):
            raise ConfigError(
                f"{path} has no wheel odometry: no {names.odom_frame} → {names.base_frame} on /tf; "
                "--wheels names an Odometry topic"
            )
        # These frames' transforms are sent anew, whatever did during the recording.
        self._ours = {names.odom_frame} | (set() if recorded else {names.base_frame})
        self._imu_rows, imu_frame = _imu(opened, names.base_frame)
        self._notes, self._told = (opened.notes, self._recording.notes), {""}
        self._source = FrameSource(self, self._radar_frame, self.wake, opened.clouds, imu_frame)
        self._clock_topic = advertise(self, Clock, "/clock")
        self._transforms = Transforms(self)

    def begin(self) -> None:
        self._events = timeline(self._bag.events() if self._bag else self._recording)
        self._next: Timed | None = None
        self._imu = Samples(self._imu_rows)
        self._wheels = Samples(np.zeros((0, 4)) if self._wheel_rows is None else self._wheel_rows)
        self._started = self._finished = False
        self._recent: deque[float] = deque(maxlen=_STAMPS_KEPT)
        # The last sound stamp, and when its frame was due.
        self._last: tuple[float, float] | None = None

    def idle_seconds(self) -> float:
        early = self._due(self._next) - time.monotonic() if self.active and self._next else 0.0
        return min(early, super().idle_seconds()) if early > 0 else super().idle_seconds()

    def work(self) -> bool:
        if not (self._started or self._start()):
            return False
        timed = self._next = self._next or next(self._events, None)
        self._tell_notes()
        if timed is None:
            if not self._finished:
                self._finished = True
                self._source.finish()
            self.done = self._source.drained()
            return False
        event = timed.event
        if isinstance(event, RecordedTransforms):
            self._forward(event)
        elif isinstance(event, Unreadable):
            self.health.fault(event.kind, f"skipped a frame: {event.reason}")
        elif time.monotonic() >= self._due(timed) and self._has_room(event):
            self._send(event, timed)
        else:
            return False
        self._next = None
        return True

    def _tell_notes(self) -> None:
        for note in (note for notes in self._notes for note in notes if note not in self._told):
            self._told.add(note)
            self.log.warning(note)

    def _start(self) -> bool:
        tracks = self.resolve_topic_name(TRACKS)
        # A transform that is sent before the pose node listens is gone.
        listening = self.count_publishers(tracks)
        awaited = self._source.awaited() or ("" if listening else f"the pose node to publish {tracks}")
        self.health.waiting(awaited)
        if not awaited:
            self._started = True
            self._supply_mount()
            self._transforms.stop_listening()
        return self._started

    def _supply_mount(self) -> None:
        """Where nothing else gives it, the pose node would wait for ever."""
        base, radar = self.settings.node.base_frame, self._radar_frame
        if radar == base or self.settings.given("mount") or self._transforms.lookup(base, radar):
            return
        if self._recording.mount_note:
            self.log.warning(self._recording.mount_note)
        place = self._bag.place(self._bag.frame_id, base) if self._bag else None
        if place is None:
            message = spatial_transform(
                base, radar, Time(), mount_values(self._recording.mount or MountConfig())
            )
        elif base in self._ours:
            # The bag's own chain may lead through the base's parent, a link that is left out.
            message = spatial_transform(base, radar, Time(), place)
            self._ours.add(radar)
        else:
            return
        self._transforms.send_static([message])

    def _due(self, timed: Timed) -> float:
        frame = timed.event
        if not (self._last and self._given.speed and timed.sound and isinstance(frame, Frame | PointFrame)):
            return 0.0
        stamp, due = self._last
        return due + min(max(frame.stamp - stamp, 0.0), _LONGEST_PAUSE) / float(self._given.speed)

    def _has_room(self, frame: AnyFrame) -> bool:
        # Progress is told by stamp, so two frames with one stamp must not be under way together.
        return self._source.ready() and (frame.stamp not in self._recent or self._source.drained())

    def _send(self, frame: AnyFrame, timed: Timed) -> None:
        self._recent.append(frame.stamp)
        header = header_at(frame.stamp, self._radar_frame)
        with self.handling(header):
            if timed.sound:
                # After the nodes have held the replay up, it does not rush to catch up.
                self._last = frame.stamp, max(self._due(timed), time.monotonic() - super().idle_seconds())
                self._clock_topic.publish(Clock(clock=header.stamp))
                self._send_motion(frame)
            self._source.publish(frame)

    def _send_motion(self, frame: AnyFrame) -> None:
        """Up to the first sample after the frame, so that the pose node can interpolate."""
        names, end = self.settings.node, frame.stamp
        if isinstance(frame, Frame):
            end += frame.geometry.sweep_end
        self._source.publish_imu(self._imu.until(end, beyond=1))
        transforms = [
            transform_message(header_at(stamp, names.odom_frame), names.base_frame, Pose(*pose))
            for stamp, *pose in self._wheels.until(frame.stamp, beyond=1).tolist()
        ]
        if transforms:
            self._transforms.send(transforms)

    def _forward(self, recorded: RecordedTransforms) -> None:
        messages = [
            spatial_transform(
                each.header.frame_id, each.child_frame_id, each.header.stamp, transform_values(each.transform)
            )
            for each in recorded.transforms
            if each.child_frame_id.lstrip("/") not in self._ours
        ]
        if messages:
            (self._transforms.send_static if recorded.static else self._transforms.send)(messages)
