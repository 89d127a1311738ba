"""The `pose` node: observations to the robot's pose. It keeps the map's views, but never draws them."""

from rslam_ros.nodes.runtime.process import pose as main

if __name__ == "__main__":
    raise SystemExit(main())

import math
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import SetBool

from rslam_ros.core.errors import RslamError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS, read_observation
from rslam_ros.core.observation import Observation
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.core.stream import JUMP_SECONDS
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.outputs.pose_publisher import PosePublisher
from rslam_ros.nodes.outputs.tracking_report import TrackingReport
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.runtime.process import STARTED
from rslam_ros.nodes.runtime.pulse import Pulse
from rslam_ros.nodes.storage.session_writer import SessionWriter
from rslam_ros.nodes.storage.starting_point import StartingPoint
from rslam_ros.nodes.tf.robot import RobotTf
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import planar_pose
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.imu_subscriber import ImuSubscriber
from rslam_ros.nodes.transport.link import OBSERVATIONS, Packet, Receiver
from rslam_ros.nodes.transport.map_replica import MapSender
from rslam_ros.nodes.transport.progress import last_mapped
from rslam_ros.nodes.transport.qos import STREAM, subscribe

_CLOCK_MISMATCH_SECONDS = 60.0
# Live, a frame that has waited longer for this node to start is out of date.
_START_SECONDS = 2.0


class PoseNode(StageNode):
    def __init__(self) -> None:
        super().__init__("pose")
        transforms, self._pulse = Transforms(self), Pulse(self)
        self._robot, self._imu = RobotTf(self, transforms), ImuSubscriber(self, transforms)
        self._publisher, self._tracking = PosePublisher(self, transforms, self._pulse), TrackingReport(self)
        self._map_sender = MapSender(self)
        self._writer = SessionWriter(self, self._map_sender)
        self._queue: FrameQueue[Packet] = FrameQueue(self.live, self.health, self.wake)
        self._paused = self._skipping = False
        self._input = Receiver(self, OBSERVATIONS, self.health, self._arrive)
        subscribe(self, PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, STREAM)
        self.offer("reset", self._reset)
        self.offer("save_session", self._save_session)
        self.create_service(SetBool, "~/pause", self._pause)

    def begin(self) -> None:
        self._start = StartingPoint(self)
        self._start_map(self._start.first)

    def switch(self, active: bool) -> None:
        if active:
            self._publisher.broadcast.start()
        else:
            self._publisher.broadcast.stop()

    def end(self) -> None:
        try:
            self._writer.close_last()
        finally:
            self._map_sender.send_shutdown()

    def work(self) -> bool:
        self._imu.keep_up()
        packet = None if self._paused else self._queue.take(self._ready)
        if packet is not None and not self._is_history(packet):
            # A frame that was skipped comes empty, and goes on, so that its source hears of it.
            self._skipping = True
            if packet.arrays:
                with self.handling(packet.header):
                    self._step(packet)
                    self._skipping = False
            if self._skipping:
                self._pulse.miss()
                self._map_sender.send_skipped(packet.header)
            else:
                self._map_sender.send_change(packet.header)
        self._report_waiting()
        self._map_sender.keep_up()
        self._publisher.keep_up(self._pipeline.tracker)
        with self.handling(None):
            self._writer.keep_up()
        return packet is not None

    def idle_seconds(self) -> float:
        # Neither TF's arrival nor the IMU's wakes anybody.
        return 0.005 if len(self._queue) and not self._paused else super().idle_seconds()

    def _report_waiting(self) -> None:
        overdue = self._pulse.overdue and not len(self._queue)
        if self._paused:
            self.health.waiting("pose/pause to be lifted")
        elif overdue and self._pulse.begun:
            cause = "those that come are skipped" if self._skipping else f"{self._input.topic} is silent"
            self.health.waiting(f"a frame to track: {cause}, so the pose is out of date", at_once=True)
        else:
            self.health.waiting(
                self._robot.awaited or (f"the preprocess node's {self._input.topic}" if overdue else "")
            )
        if self._pulse.overdue:
            self._tracking.overdue()

    def _start_map(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._last_stamp = -math.inf
        self._initial_pose: Pose | None = None
        self._publisher.clear()
        self._tracking.clear()
        self._map_sender.begin(pipeline)
        self._writer.begin(supersedes=not self._start.resumed)

    def _arrive(self, packet: Packet) -> None:
        fresh = packet.sent > max(STARTED, time.time() - _START_SECONDS)
        if not self.live or (self.active and not self._paused and fresh):
            if packet.arrays:
                self._imu.note_frame(stamp_seconds(packet.header.stamp))
            self._queue.put(packet)

    def _is_history(self, packet: Packet) -> bool:
        """In replay: whether the link repeats a frame that a pose node before this one has dealt with."""
        return packet.sent < STARTED and stamp_seconds(packet.header.stamp) <= self._mapped_before

    @cached_property
    def _mapped_before(self) -> float:
        stamp = last_mapped(self)
        return -math.inf if stamp is None else stamp

    def _ready(self, packet: Packet, waited: float) -> bool:
        if not packet.arrays or self._is_history(packet):
            return True
        back = self._last_stamp - stamp_seconds(packet.header.stamp)
        jump = packet.arrays.pop("jump").tobytes().decode() if "jump" in packet.arrays else ""
        # A restarted preprocess node does not know the stamps before it.
        if self._last_stamp > -math.inf and (jump or back > JUMP_SECONDS):
            self._robot.forget_wheels(self._last_stamp)
            self._restart(jump or f"time jumped back by {back:.1f} s")
        ready = self._robot.ready(packet.header, waited)
        if self._last_stamp > -math.inf and self._robot.radar.mount != self._pipeline.tracker.mount:
            self._restart("TF has given the radar's mount at last")
        return ready and self._imu.ready(_sweep_end(packet), waited)

    def _step(self, packet: Packet) -> None:
        header = packet.header
        observation = read_observation(stamp_seconds(header.stamp), packet.arrays)
        front_end = FRONT_ENDS[observation.kind]
        self.settings.veto = lambda config: front_end.choose_method(config.method, observation, "")
        period = observation.stamp - self._last_stamp
        if period == math.inf:
            self._meet_robot(observation)
        tracker = self._pipeline.tracker
        tracker.configure(self.settings.config)
        if self._initial_pose is not None:
            pose, self._initial_pose = self._initial_pose, None
            if not tracker.set_pose(pose):
                self.log.warning("ignoring initialpose: mapping has found its place already")
        wheels, tied = self._robot.wheels(header), self._tracking.tied
        self._imu.feed(tracker.odometry.gyro)
        track = self._pipeline.step(observation, wheels)
        self._last_stamp = observation.stamp
        self._pulse.beat(observation.stamp)
        self._publisher.publish(header, track, wheels, period)
        self._tracking.update(tracker, track)
        self._writer.note_frame()
        if not (tied and track.tied):
            self._map_sender.send_note("tied", track.tied)

    def _meet_robot(self, observation: Observation) -> None:
        """Only a frame names the radar, so the mount was unknown when the session's map was shown."""
        radar = self._robot.radar
        if radar.mount != self._pipeline.tracker.mount:
            self._pipeline = self._map_sender.pipeline = self._start.pipeline(radar.mount)
        radar.check_tilt(observation)
        offset = self.now() - observation.stamp
        if self.live and abs(offset) > _CLOCK_MISMATCH_SECONDS:
            self.log.warning(
                f"the frames' stamps are {offset:.0f} s behind this node's clock; a bag needs use_sim_time",
                once=True,
            )

    def _reset(self) -> str:
        try:
            return self._restart("reset on request", forced=False)
        except OSError as error:
            raise RslamError(f"not reset, since the map so far could not be saved: {error}") from error

    def _restart(self, why: str, forced: bool = True) -> str:
        saved = self._writer.close_and_set_aside(forced)
        self._start.forget_resumed()
        start = "again from the session" if self._start.has_session else "a new map"
        self.log.warning(message := f"{why}: starting {start}" + (saved and f"; {saved}"))
        self._start_map(self._start.pipeline(self._robot.radar.mount))
        return message

    def _save_session(self) -> Future[str]:
        if self._start.localizing:
            raise RslamError(f"localization leaves the session as it is: {self.settings.node.session}")
        if not self._map_sender.grown and not self._start.has_session:
            raise RslamError("there is no session yet: no frame has been tracked")
        return self._writer.save_session()

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose, names = (
            planar_pose(message.pose.pose.position, message.pose.pose.orientation),
            self.settings.node,
        )
        if self._tracking.tied and not (names.session or names.resume):
            self.log.warning(
                "ignoring initialpose: there is no saved map to look in; set the parameter session"
            )
        elif message.header.frame_id.lstrip("/") not in ("", names.map_frame):
            self.log.warning(
                f"ignoring an initialpose in {message.header.frame_id}, not in {names.map_frame}"
            )
        elif not all(map(math.isfinite, pose)):
            self.log.warning("ignoring an initialpose that is not finite")
        else:
            self._initial_pose = pose
            self.log.info(f"initialpose: looking near x {pose.x:.2f} m, y {pose.y:.2f} m")

    def _pause(self, request: Any, reply: Any) -> Any:
        self._paused = request.data
        # The wheels keep the pose up to date meanwhile.
        self._publisher.broadcast.held = self._paused and self.settings.node.wheel_odometry
        reply.success, reply.message = True, "paused" if request.data else "resumed"
        self.log.info(reply.message)
        return reply


def _sweep_end(packet: Packet) -> float:
    stamp = stamp_seconds(packet.header.stamp)
    # What is wrong with a packet is reported when it is read.
    with suppress(KeyError, ValueError, RslamError):
        return stamp + Geometry.from_numbers(packet.arrays["geometry"].tolist()).sweep_end
    return stamp
