"""Wiring of the Tracker."""

from __future__ import annotations

import math
import secrets
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header
from std_srvs.srv import SetBool

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.estimators.choice import choose_method
from rslam_ros.core.pose import Pose
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.io.messages import stamp_seconds
from rslam_ros.io.tum import write_tum
from rslam_ros.nodes.backlog import Backlog
from rslam_ros.nodes.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.broadcast import Broadcast, Fix
from rslam_ros.nodes.conversions import odometry_message, uncertain_pose
from rslam_ros.nodes.link import OBSERVATIONS, TRACKS, Parcel, Receiver, Sender
from rslam_ros.nodes.qos import advertise
from rslam_ros.nodes.records import has_observation, observation_arrays, read_observation
from rslam_ros.nodes.robot import Robot
from rslam_ros.nodes.saving import numbered
from rslam_ros.nodes.tf import Transforms
from rslam_ros.nodes.timeline import JUMP_SECONDS
from rslam_ros.nodes.trail import Trail

_TRAJECTORY = "trajectory.tum"
# TF follows the last twist for two frame periods and this margin, and never longer than the limit.
_HORIZON_MARGIN, _HORIZON_LIMIT = 0.2, 2.5
_CLOCK_MISMATCH_SECONDS = 60.0


class PoseNode(StageNode):
    def __init__(self) -> None:
        super().__init__("pose")
        names = self.settings.node
        self._transforms = Transforms(self)
        self._robot = Robot(self, self._transforms)
        self._broadcast = Broadcast(self, self._transforms)
        self._backlog: Backlog[Parcel] = Backlog(self.live, self.health, self.wake)
        self._paused = False
        self._input = Receiver(self, OBSERVATIONS, self.health, self._arrive)
        self._tracks = Sender(self, TRACKS)
        # With wheel odometry, `odom` is the wheels' topic.
        self._odometry = advertise(self, Odometry, "radar/odom" if names.wheel_odometry else "odom")
        self._pose = advertise(self, PoseWithCovarianceStamped, "pose")
        self._trail = Trail(self, names.map_frame)
        self.offer("reset", lambda: self._restart("reset on request"))
        self.create_service(SetBool, "~/pause", self._pause)

    def begin(self) -> None:
        self._tracker: Tracker | None = None
        self._last_stamp, self._last_sender = -math.inf, 0
        self._map_to_odom: Pose | None = None
        # A new number tells the mapping node that the poses no longer belong to its map.
        self._map_number = np.array([secrets.randbits(32)], np.uint32)
        self._broadcast.update(None)
        self._trail.withdraw()

    def switch(self, active: bool) -> None:
        if active:
            self._broadcast.start()
        else:
            self._broadcast.stop()

    def end(self) -> None:
        if self.output is not None and self._tracker is not None:
            write_tum(self.output / _TRAJECTORY, self._tracker.trajectory())

    def work(self) -> bool:
        parcel = None if self._paused else self._backlog.take(self._ready)
        if parcel is not None:
            mapped: dict[str, Array] = {}
            if has_observation(parcel.arrays):
                with self.handling(parcel.header):
                    mapped = self._step(parcel)
            self._tracks.send(parcel.header, {**mapped, "map": self._map_number})
        silent = self._backlog.silent(SILENCE_SECONDS) and not len(self._backlog)
        awaited = f"the preprocess node's {self._input.topic}" if silent else self._robot.awaited
        self.health.waiting("pose/pause to be lifted" if self._paused else awaited)
        self._trail.publish_if_due()
        return parcel is not None

    def idle_seconds(self) -> float:
        # TF's arrival wakes nobody.
        return 0.005 if len(self._backlog) and not self._paused else super().idle_seconds()

    def _arrive(self, parcel: Parcel) -> None:
        if not self.live or (self.active and not self._paused):
            self._backlog.put(parcel)

    def _ready(self, parcel: Parcel, waited: float) -> bool:
        if not has_observation(parcel.arrays):
            return True
        back = self._last_stamp - stamp_seconds(parcel.header.stamp)
        # One preprocess node's stamps only fall at a jump; a restarted one may pass on a late frame.
        if back > (0 if parcel.sender == self._last_sender else JUMP_SECONDS):
            self._restart(f"time jumped back by {back:.1f} s")
            self._transforms.clear()
        return self._robot.ready(parcel.header, waited)

    def _step(self, parcel: Parcel) -> dict[str, Array]:
        """Track one frame and publish the result. Returns what the mapping node is to have of it."""
        header = parcel.header
        observation = read_observation(stamp_seconds(header.stamp), parcel.arrays)
        self.settings.veto = lambda config: choose_method(config, observation)
        period = observation.stamp - self._last_stamp
        if period <= 0:
            raise SkippedFrame("late", f"the frame at {observation.stamp:.6f} came after a later one")
        if self._tracker is None:
            assert self._robot.mount is not None
            self._tracker = Tracker(self.settings.config, self._robot.mount)
            self._check_clock(observation.stamp)
        self._last_stamp, self._last_sender = observation.stamp, parcel.sender
        self._tracker.configure(self.settings.config)
        wheels = self._robot.wheels(header)
        track = self._tracker.step(observation, wheels)
        self._publish(header, track, wheels, period)
        self._note(self._tracker, track)
        if not track.odometry.tracking:
            return {}
        upright = observation_arrays(self._tracker.mount.upright(observation))
        return {**upright, "radar_pose": np.array(track.radar_pose, np.float64)}

    def _publish(self, header: Header, track: Track, wheels: Pose | None, period: float) -> None:
        names, own = self.settings.node, track.odometry
        in_map = Header(stamp=header.stamp, frame_id=names.map_frame)
        pose = uncertain_pose(track.pose, track.covariance)
        if names.wheel_odometry:
            odom_header, odom_pose, odom_to_base = in_map, pose, wheels
        else:
            odom_header = Header(stamp=header.stamp, frame_id=names.odom_frame)
            odom_pose, odom_to_base = uncertain_pose(own.pose, own.covariance), own.pose
        twist_covariance = own.step_covariance / period**2
        self._odometry.publish(
            odometry_message(odom_header, names.base_frame, odom_pose, own.twist, twist_covariance)
        )
        self._pose.publish(PoseWithCovarianceStamped(header=in_map, pose=pose))
        if odom_to_base is not None:
            self._map_to_odom = track.pose @ odom_to_base.inverse()
        horizon = min(2 * period + _HORIZON_MARGIN, _HORIZON_LIMIT)
        ours = None if names.wheel_odometry else own.pose
        self._broadcast.update(Fix(header, self._map_to_odom, ours, own.twist, horizon))
        self._trail.add(track.stamp, track.pose)

    def _note(self, tracker: Tracker, track: Track) -> None:
        facts, estimate = self.health.facts, track.odometry
        method, reason = tracker.odometry.method, tracker.odometry.reason
        if method != facts.get("method"):
            self.log.info(f"method {method}: {reason}")
        state = "tracking" if estimate.tracking else "lost"
        self.health.fail(
            "" if estimate.tracking else "lost: nothing in view matches, so the pose is predicted"
        )
        blind = estimate.blind_direction
        facts.update(method=method, reason=reason, state=state, quality=round(float(estimate.quality), 3))
        facts["blind_direction"] = "none" if blind is None else round(float(blind), 3)

    def _check_clock(self, stamp: float) -> None:
        offset = self.now() - stamp
        if self.live and abs(offset) > _CLOCK_MISMATCH_SECONDS:
            self.log.warning(
                f"the frames' stamps are {offset:.0f} s behind this node's clock; for a bag, set use_sim_time"
            )

    def _restart(self, why: str) -> str:
        message = f"{why}: starting a new map"
        if self.output is not None and self._tracker is not None:
            try:
                write_tum(numbered(self.output / _TRAJECTORY), self._tracker.trajectory())
            except OSError as error:
                message += f", but the trajectory so far could not be saved: {error}"
        self.log.warning(message)
        self.begin()
        self._tracks.send(Header(), {"map": self._map_number})
        return message

    def _pause(self, request: Any, reply: Any) -> Any:
        self._paused = request.data
        reply.success, reply.message = True, "paused" if request.data else "resumed"
        self.log.info(reply.message)
        return reply
