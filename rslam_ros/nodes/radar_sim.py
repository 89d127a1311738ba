"""The `radar_sim` node: simulated radar frames and their ground truth."""

from rslam_ros.nodes.runtime.process import radar_sim as main

if __name__ == "__main__":
    raise SystemExit(main())

import time

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.results.tum import format_tum
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import (
    header_at,
    odometry_message,
    transform_message,
    uncertain_pose,
)
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.nodes.transport.source import FrameSource
from rslam_ros.sim.retiming import Retiming
from rslam_ros.sim.simulation import Simulation

# Live, the first frame waits so long for the other nodes, and the second for the first to pass through them,
# so that map and truth share their origin.
_START_PATIENCE, _FIRST_FRAME_PATIENCE = 8.0, 2.0
# Time for DDS to deliver the last frame before the process ends.
_LINGER_SECONDS = 1.0


class RadarSimNode(StageNode):
    def __init__(self) -> None:
        super().__init__("radar_sim")
        names, simulated = self.settings.node, self.settings.simulation
        clouds = simulated.radar == "points"
        imu_frame = names.base_frame if clouds or simulated.gyro else ""
        self._source = FrameSource(self, names.radar_frame, self.wake, clouds, imu_frame)
        self._ground_truth = advertise(self, Odometry, "ground_truth")
        self._clock_topic = (
            advertise(self, Clock, "/clock") if self.get_parameter("use_sim_time").value else None
        )
        self._transforms = Transforms(self, listen=False)
        if names.radar_frame != names.base_frame:
            mount = transform_message(header_at(0.0, names.base_frame), names.radar_frame, Pose())
            self._transforms.send_static([mount])

    def begin(self) -> None:
        self._simulation = Simulation(self.settings.simulation)
        self._truth = self._simulation.truth
        self._sent = 0
        self._next: AnyFrame | None = None
        self._imu, self._retiming = self._simulation.imu(), Retiming()

    def switch(self, active: bool) -> None:
        self._due = time.monotonic()

    def end(self) -> None:
        if self.saving.on and self._sent:
            self.saving.write({"truth.tum": format_tum(self._truth[: self._sent])})

    def idle_seconds(self) -> float:
        early = self._due - time.monotonic() if self.active else 0.0
        return min(early, super().idle_seconds()) if early > 0 else super().idle_seconds()

    def work(self) -> bool:
        now = time.monotonic()
        if self._sent == len(self._simulation):
            self.done = now > self._due + _LINGER_SECONDS if self.live else self._source.drained()
            return False
        if self._next is None:
            # Ahead of its time, so that the stamp is when the frame leaves, as a driver's would be.
            self._next = self._simulation.frame(self._sent)
            return True
        if not self._sent:
            awaited = self._source.awaited()
            self.health.waiting(awaited)
            if awaited and (not self.live or now < self._due + _START_PATIENCE):
                return False
            self.health.waiting("")
            self._due = now
            if awaited:
                self._source.run_free()
        elif self.live and self._sent == 1:
            if not self._source.drained() and now < self._due + _FIRST_FRAME_PATIENCE:
                return False
            self._source.run_free()
        if now < self._due or not self._source.ready():
            return False
        self._send(self._next)
        self._next, self._sent = None, self._sent + 1
        if self._sent == len(self._simulation):
            self._source.finish()
        period = self._period()
        self._due = max(self._due + period, now - period)
        return True

    def _period(self) -> float:
        if self.settings.node.rate:
            return 1 / self.settings.node.rate
        stamps = self._simulation.path[self._sent - 1 : self._sent + 1, 0]
        return float(stamps[-1] - stamps[0]) if self.live else 0.0

    def _keep_time(self, sweep_end: float) -> None:
        """A frame leaves at the end of its sweep. A robot that moves meanwhile needs evenly spaced stamps."""
        path, rate = self._simulation.path, self.settings.node.rate
        moving = self._simulation.sweep_time or self._imu is not None
        if self._sent < 2 or not moving:
            stretch = (
                1 / (rate * float(np.median(np.diff(path[:, 0]))))
                if moving and rate and len(path) > 1
                else 1.0
            )
            self._retiming = Retiming(self.now() - stretch * sweep_end, stretch)

    def _send(self, frame: AnyFrame) -> None:
        sweep_end = frame.stamp + self._simulation.sweep_time
        if self.live and self._clock_topic is None:
            self._keep_time(sweep_end)
            frame = self._retiming.frame(frame)
        self._truth[self._sent, 0] = frame.stamp
        names = self.settings.node
        header = header_at(frame.stamp, names.map_frame)
        with self.handling(header):
            if self._clock_topic is not None:
                self._clock_topic.publish(Clock(clock=header.stamp))
            if self._imu is not None:
                due = int(np.searchsorted(self._imu[:, 0], sweep_end, "right")) + 1
                self._source.publish_imu(self._retiming.imu(self._imu[:due]))
                self._imu = self._imu[due:]
            self._source.publish(frame)
            pose, twist, exact = Pose.from_array(self._truth[self._sent, 1:]), Twist(), np.zeros((3, 3))
            if self._sent:
                before = self._truth[self._sent - 1]
                twist = Twist.from_motion(
                    Pose.from_array(before[1:]).inverse() @ pose, frame.stamp - before[0]
                )
            truth = odometry_message(header, names.base_frame, uncertain_pose(pose, exact), twist, exact)
            self._ground_truth.publish(truth)
