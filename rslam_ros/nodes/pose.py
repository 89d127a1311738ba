"""The `pose` node: observations to the robot's pose. It keeps the map's views, but never draws them."""

from rslam_ros.nodes.runtime.process import pose as main

if __name__ == "__main__":
    raise SystemExit(main())

import math
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import SetBool

from rslam_ros.core.errors import ConfigError, InputError, RslamError
from rslam_ros.core.frontends.registry import FRONT_ENDS, read_observation
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.core.stream import JUMP_SECONDS
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.session import read_session
from rslam_ros.nodes.outputs.pose_publisher import PosePublisher
from rslam_ros.nodes.runtime.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.storage.session_writer import SessionWriter
from rslam_ros.nodes.tf.robot import RobotTf
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import planar_pose
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.link import OBSERVATIONS, Packet, Receiver
from rslam_ros.nodes.transport.map_replica import MapSender
from rslam_ros.nodes.transport.qos import STREAM, subscribe

_CLOCK_MISMATCH_SECONDS = 60.0


class PoseNode(StageNode):
    def __init__(self) -> None:
        super().__init__("pose")
        self._localizing = self.settings.node.mode == "localization"
        if self._localizing and not self.settings.node.session:
            raise ConfigError("mode localization needs the parameter session, the path of a session.npz")
        transforms = Transforms(self)
        self._robot = RobotTf(self, transforms)
        self._publisher = PosePublisher(self, transforms)
        self._map_sender, self._writer = MapSender(self), SessionWriter(self)
        self._queue: FrameQueue[Packet] = FrameQueue(self.live, self.health, self.wake)
        self._paused = self._unsaved = False
        self._input = Receiver(self, OBSERVATIONS, self.health, self._arrive)
        subscribe(self, PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, STREAM)
        self.offer("reset", lambda: self._restart("reset on request"))
        self.offer("save_session", self._save_session)
        self.create_service(SetBool, "~/pause", self._pause)

    def begin(self) -> None:
        path = self.settings.node.session
        self._session = read_session(Path(path).expanduser()) if path else None
        try:
            self._start_map()
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def switch(self, active: bool) -> None:
        if active:
            self._publisher.broadcast.start()
        else:
            self._publisher.broadcast.stop()

    def end(self) -> None:
        try:
            self._close_map(set_aside=False)
        finally:
            self._map_sender.send_shutdown()

    def work(self) -> bool:
        packet = None if self._paused else self._queue.take(self._ready)
        if packet is not None:
            # A frame that was skipped comes empty, and goes on, so that its source hears of it.
            tracked = False
            if packet.arrays:
                with self.handling(packet.header):
                    self._step(packet)
                    tracked = True
            (self._map_sender.send_change if tracked else self._map_sender.send_skipped)(packet.header)
        silent = self._queue.silent(SILENCE_SECONDS) and not len(self._queue)
        awaited = f"the preprocess node's {self._input.topic}" if silent else self._robot.awaited
        self.health.waiting("pose/pause to be lifted" if self._paused else awaited)
        self._map_sender.keep_up()
        self._publisher.keep_up(self._pipeline.tracker)
        if self._unsaved and self._map_sender.grown and self._writer.save_if_due(self._pipeline):
            self._unsaved = False
        return packet is not None

    def idle_seconds(self) -> float:
        # TF's arrival wakes nobody.
        return 0.005 if len(self._queue) and not self._paused else super().idle_seconds()

    def _start_map(self) -> None:
        self._pipeline = self._new_pipeline(self._robot.mount)
        self._last_stamp = -math.inf
        self._initial_pose: Pose | None = None
        self._unsaved = False
        self._publisher.clear()
        self._map_sender.begin(self._pipeline)

    def _new_pipeline(self, mount: Mount | None) -> Pipeline:
        return Pipeline(
            self.settings.config,
            mount,
            session=self._session,
            localize=self._localizing,
            background=self.live,
        )

    def _close_map(self, set_aside: bool) -> None:
        if self._last_stamp > -math.inf:
            self._pipeline.finish()
            self._map_sender.send_change()
            if self.saving.on:
                self._writer.save_all(self._pipeline, self._map_sender.grown, set_aside)

    def _arrive(self, packet: Packet) -> None:
        if not self.live or (self.active and not self._paused):
            self._queue.put(packet)

    def _ready(self, packet: Packet, waited: float) -> bool:
        if not packet.arrays:
            return True
        back = self._last_stamp - stamp_seconds(packet.header.stamp)
        jump = packet.arrays.pop("jump").tobytes().decode() if "jump" in packet.arrays else ""
        # A restarted preprocess node does not know the stamps before it.
        if self._last_stamp > -math.inf and (jump or back > JUMP_SECONDS):
            self._robot.forget_wheels(self._last_stamp)
            self._restart(jump or f"time jumped back by {back:.1f} s")
        return self._robot.ready(packet.header, waited)

    def _step(self, packet: Packet) -> None:
        header = packet.header
        observation = read_observation(stamp_seconds(header.stamp), packet.arrays)
        front_end = FRONT_ENDS[observation.kind]
        self.settings.veto = lambda config: front_end.choose_method(config.method, observation, "")
        period = observation.stamp - self._last_stamp
        if period == math.inf:
            self._meet_robot(observation.stamp)
        tracker = self._pipeline.tracker
        tracker.configure(self.settings.config)
        if self._initial_pose is not None:
            pose, self._initial_pose = self._initial_pose, None
            if not tracker.set_pose(pose):
                self.log.warning("ignoring initialpose: mapping has found its place already")
        wheels = self._robot.wheels(header)
        track = self._pipeline.step(observation, wheels)
        self._last_stamp, self._unsaved = observation.stamp, True
        self._publisher.publish(header, track, wheels, period)
        self._publisher.report(tracker, track)

    def _meet_robot(self, stamp: float) -> None:
        """Only a frame names the radar, so the mount was unknown when the session's map was shown."""
        if self._robot.mount != self._pipeline.tracker.mount:
            self._pipeline = self._map_sender.pipeline = self._new_pipeline(self._robot.mount)
        offset = self.now() - stamp
        if self.live and abs(offset) > _CLOCK_MISMATCH_SECONDS:
            self.log.warning(
                f"the frames' stamps are {offset:.0f} s behind this node's clock; a bag needs use_sim_time",
                once=True,
            )

    def _restart(self, why: str) -> str:
        message = f"{why}: starting " + ("again from the session" if self._session else "a new map")
        try:
            self._close_map(set_aside=True)
        except (RslamError, OSError) as error:
            message += f", but the session so far could not be saved: {error}"
        self.log.warning(message)
        self._start_map()
        return message

    def _save_session(self) -> Future[str]:
        if self._localizing:
            raise RslamError(f"localization leaves the session as it is: {self.settings.node.session}")
        if not self._map_sender.grown and not self._session:
            raise RslamError("there is no session yet: no frame has been tracked")
        return self._writer.save_session(self._pipeline)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose, names = (
            planar_pose(message.pose.pose.position, message.pose.pose.orientation),
            self.settings.node,
        )
        if not names.session:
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
        reply.success, reply.message = True, "paused" if request.data else "resumed"
        self.log.info(reply.message)
        return reply
