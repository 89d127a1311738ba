"""The pose stage: the robot in the odom and map frames, from observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.estimators.base import Estimate
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pose import Pose


@dataclass(frozen=True, eq=False)
class Track:
    """What is known at one frame. `pose` and `covariance` are base_link's, in the map frame."""

    pose: Pose
    covariance: Array
    # base_link in the odom frame, which never jumps.
    odometry: Estimate
    # The upright radar in the map frame, for the mapper.
    radar_pose: Pose

    @property
    def stamp(self) -> float:
        return self.odometry.stamp


class Tracker:
    def __init__(self, config: Config, mount: Mount) -> None:
        self.mount = mount
        self.odometry = Odometry(config, mount.pose)
        self._wheels: Pose | None = None
        self._poses: dict[float, Pose] = {}

    def configure(self, config: Config) -> None:
        """Apply the settings that may change while running."""
        self.odometry.config = config

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """`wheels` is base_link's pose by wheel odometry at the observation's stamp, if there is any."""
        hint = None
        if wheels is not None and self._wheels is not None:
            hint = self.mount.radar_motion(self._wheels.inverse() @ wheels)
        self._wheels = wheels
        radar = self.odometry.step(self.mount.upright(observation), hint)
        base = self.mount.base_estimate(radar)
        self._poses.update((*base.revised, (base.stamp, base.pose)))
        return Track(base.pose, base.covariance, base, radar.pose)

    def trajectory(self) -> Array:
        """The best present estimate of every pose so far: rows of stamp, x, y and heading."""
        return np.array([(stamp, *pose) for stamp, pose in self._poses.items()]).reshape(-1, 4)
