"""The `replay` node: a recording to the topics. Unlike `ros2 bag play`, it waits, and loses no frame."""

from rslam_ros.nodes.runtime.process import replay as main

if __name__ == "__main__":
    raise SystemExit(main())

import argparse
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from builtin_interfaces.msg import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock

from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.mount import Mount
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.io.bags.reader import FORMATS, Bag, RecordedTransforms
from rslam_ros.io.bags.tf_tree import transform_values
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms, spatial_transform
from rslam_ros.nodes.transport.conversions import header_at, transform_message
from rslam_ros.nodes.transport.link import TRACKS
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.nodes.transport.source import FrameSource

Event = AnyFrame | Unreadable | RecordedTransforms

# A gap in the recording, or one wrong stamp, holds the replay up no longer than this.
_LONGEST_PAUSE = 5.0
# More than are ever under way.
_STAMPS_KEPT = 16


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="replay", description=__doc__, allow_abbrev=False)
    parser.add_argument("input", type=Path, metavar="INPUT", help="a bag, or any other recording")
    parser.add_argument("--topic", default="", help="a bag's radar topic")
    parser.add_argument("--speed", type=float, default=1.0, help="times the recorded pace; 0 is no limit")
    return parser.parse_args(remove_ros_args()[1:])


class ReplayNode(StageNode):
    def __init__(self) -> None:
        self._given = _arguments()
        super().__init__("replay")
        if not self._given.speed >= 0:
            raise ConfigError(f"speed must be 0 or more, not {self._given.speed}")
        names, path = self.settings.node, self._given.input
        options = InputOptions(self.settings.config.sensor, topic=self._given.topic)
        self._recording = open_recording(path, options)
        self._bag = Bag(path, options, names) if self._recording.format in FORMATS else None
        if self._bag:
            self._recording = self._bag.recording()
        self._radar_frame = (self._bag.frame_id or names.base_frame) if self._bag else names.radar_frame
        if names.wheel_odometry and (
            not self._bag or self._bag.place(names.base_frame, names.odom_frame) is None
        ):
            raise ConfigError(
                f"{path} has no wheel odometry: no {names.odom_frame} → {names.base_frame} on /tf"
            )
        # The nodes send these frames' transforms themselves, whatever did during the recording.
        self._ours = {names.odom_frame} | (set() if names.wheel_odometry else {names.base_frame})
        self._source = FrameSource(self, self._radar_frame, on_progress=self.wake)
        self._clock_topic = advertise(self, Clock, "/clock")
        self._transforms = Transforms(self)

    def begin(self) -> None:
        self._events: Iterator[Event] = self._bag.events() if self._bag else self._recording.images("replay")
        self._next: Event | None = None
        self._started = False
        self._recent: deque[float] = deque(maxlen=_STAMPS_KEPT)
        # The stamp of the last frame, and when it was due.
        self._last: tuple[float, float] | None = None

    def idle_seconds(self) -> float:
        early = (
            self._due(self._next) - time.monotonic() if self.active and isinstance(self._next, Frame) else 0.0
        )
        return min(early, super().idle_seconds()) if early > 0 else super().idle_seconds()

    def work(self) -> bool:
        if not (self._started or self._start()):
            return False
        event = self._next = self._next or next(self._events, None)
        if event is None:
            while self._recording.notes:
                self.log.warning(self._recording.notes.pop(0))
            self.done = self._source.drained()
            return False
        if isinstance(event, RecordedTransforms):
            self._forward(event)
        elif isinstance(event, Unreadable):
            self.health.fault(event.kind, f"skipped a frame: {event.reason}")
        elif time.monotonic() >= self._due(event) and self._has_room(event):
            self._send(event)
        else:
            return False
        self._next = None
        return True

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
        place = self._bag.place(radar, base) if self._bag else None
        if place is None:
            mount = Mount.from_config(self._recording.mount or MountConfig())
            message = transform_message(header_at(0.0, base), radar, mount.pose, mount.upside_down)
        elif base in self._ours:
            # The bag's own chain may lead through the base's parent, a link that is left out.
            message = spatial_transform(base, radar, Time(), place)
            self._ours.add(radar)
        else:
            return
        self._transforms.send_static([message])

    def _due(self, frame: AnyFrame) -> float:
        if self._last is None or not self._given.speed:
            return 0.0
        stamp, due = self._last
        return due + min(max(frame.stamp - stamp, 0.0), _LONGEST_PAUSE) / float(self._given.speed)

    def _has_room(self, frame: AnyFrame) -> bool:
        # Progress is told by stamp, so two frames with one stamp must not be under way together.
        return self._source.ready() and (frame.stamp not in self._recent or self._source.drained())

    def _send(self, frame: AnyFrame) -> None:
        # After the nodes have held the replay up, it does not rush to catch up.
        self._last = frame.stamp, max(self._due(frame), time.monotonic() - super().idle_seconds())
        self._recent.append(frame.stamp)
        header = header_at(frame.stamp, self._radar_frame)
        with self.handling(header):
            self._clock_topic.publish(Clock(clock=header.stamp))
            self._source.publish(frame)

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
