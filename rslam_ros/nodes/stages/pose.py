"""Wiring of the Pipeline from the observation on. It keeps the map's views, but never draws them."""

from __future__ import annotations

import math
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import SetBool

from rslam_ros.core.errors import ConfigError, InputError, RslamError, SkippedFrame
from rslam_ros.core.estimators.choice import choose_method
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.io.messages import stamp_seconds
from rslam_ros.io.session import read_session
from rslam_ros.nodes.archive import Archive
from rslam_ros.nodes.backlog import Backlog
from rslam_ros.nodes.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.conversions import planar_pose
from rslam_ros.nodes.link import OBSERVATIONS, Parcel, Receiver
from rslam_ros.nodes.mirror import Feed
from rslam_ros.nodes.outlet import Outlet
from rslam_ros.nodes.qos import STREAM, subscribe
from rslam_ros.nodes.records import has_observation, read_observation
from rslam_ros.nodes.robot import Robot
from rslam_ros.nodes.tf import Transforms
from rslam_ros.nodes.timeline import JUMP_SECONDS

_CLOCK_MISMATCH_SECONDS = 60.0


class PoseNode(StageNode):
    def __init__(self) -> None:
        super().__init__("pose")
        self._localizing = self.settings.node.mode == "localization"
        if self._localizing and not self.settings.node.session:
            raise ConfigError("mode localization needs the parameter session, the path of a session.npz")
        transforms = Transforms(self)
        self._robot = Robot(self, transforms)
        self._outlet = Outlet(self, transforms)
        self._feed, self._archive = Feed(self), Archive(self)
        self._backlog: Backlog[Parcel] = Backlog(self.live, self.health, self.wake)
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
            self._outlet.broadcast.start()
        else:
            self._outlet.broadcast.stop()

    def end(self) -> None:
        try:
            self._close_map(set_aside=False)
        finally:
            self._feed.send_farewell()

    def work(self) -> bool:
        parcel = None if self._paused else self._backlog.take(self._ready)
        if parcel is not None:
            tracked = False
            if has_observation(parcel.arrays):
                with self.handling(parcel.header):
                    self._step(parcel)
                    tracked = True
            (self._feed.send_change if tracked else self._feed.send_skipped)(parcel.header)
        silent = self._backlog.silent(SILENCE_SECONDS) and not len(self._backlog)
        awaited = f"the preprocess node's {self._input.topic}" if silent else self._robot.awaited
        self.health.waiting("pose/pause to be lifted" if self._paused else awaited)
        self._feed.keep_up()
        self._outlet.keep_up(self._pipeline.tracker)
        if self._unsaved and self._feed.grown and self._archive.save_if_due(self._pipeline):
            self._unsaved = False
        return parcel is not None

    def idle_seconds(self) -> float:
        # TF's arrival wakes nobody.
        return 0.005 if len(self._backlog) and not self._paused else super().idle_seconds()

    def _start_map(self) -> None:
        self._pipeline = self._new_pipeline(self._robot.mount)
        self._last_stamp, self._last_sender = -math.inf, 0
        self._initial_pose: Pose | None = None
        self._unsaved = False
        self._outlet.clear()
        self._feed.begin(self._pipeline)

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
            self._feed.send_change()
            if self.saving.on:
                self._archive.save_all(self._pipeline, self._feed.grown, set_aside)

    def _arrive(self, parcel: Parcel) -> None:
        if not self.live or (self.active and not self._paused):
            self._backlog.put(parcel)

    def _ready(self, parcel: Parcel, waited: float) -> bool:
        if not has_observation(parcel.arrays):
            return True
        back = self._last_stamp - stamp_seconds(parcel.header.stamp)
        # One preprocess node's stamps only fall at a jump; a restarted one may pass on a late frame.
        if back > (0 if parcel.sender == self._last_sender else JUMP_SECONDS):
            self._robot.forget_wheels(self._last_stamp)
            self._restart(f"time jumped back by {back:.1f} s")
        return self._robot.ready(parcel.header, waited)

    def _step(self, parcel: Parcel) -> None:
        header = parcel.header
        observation = read_observation(stamp_seconds(header.stamp), parcel.arrays)
        self.settings.veto = lambda config: choose_method(config, observation)
        period = observation.stamp - self._last_stamp
        if period <= 0:
            raise SkippedFrame("late", f"the frame at {observation.stamp:.6f} came after a later one")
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
        self._last_stamp, self._last_sender, self._unsaved = observation.stamp, parcel.sender, True
        self._outlet.publish(header, track, wheels, period)
        self._outlet.report(tracker, track)

    def _meet_robot(self, stamp: float) -> None:
        """Only a frame names the radar, so the mount was unknown when the session's map was shown."""
        if self._robot.mount != self._pipeline.tracker.mount:
            self._pipeline = self._feed.pipeline = self._new_pipeline(self._robot.mount)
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
        if not self._feed.grown and not self._session:
            raise RslamError("there is no session yet: no frame has been tracked")
        return self._archive.save_session(self._pipeline)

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
