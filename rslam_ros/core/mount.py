"""Between the radar's frame and base_link."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig, PointsConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap

_USUAL_HEIGHTS = PointsConfig()


@dataclass(frozen=True)
class Mount:
    """`pose` is the radar in base_link, after an upside-down one has been rolled the right way up."""

    pose: Pose
    upside_down: bool = False
    # Only clouds have a use for these. A height of 0 is taken as unknown.
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0

    @classmethod
    def from_config(cls, config: MountConfig) -> Mount:
        return cls(
            Pose(config.x, config.y, config.yaw), config.upside_down, config.z, config.roll, config.pitch
        )

    def upright(self, observation: Observation, heights: PointsConfig = _USUAL_HEIGHTS) -> Observation:
        """What a level radar would have seen, the right way up, without floor and ceiling."""
        rolled = observation.mirrored() if self.upside_down else observation
        return rolled.levelled(self._tilt, self.z, heights)

    @cached_property
    def _tilt(self) -> Array:
        cos, sin = math.cos(self.roll), math.sin(self.roll)
        rolled = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
        cos, sin = math.cos(self.pitch), math.sin(self.pitch)
        tilt: Array = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ rolled
        return tilt

    def radar_motion(self, base_motion: Pose) -> Pose:
        return self.pose.inverse() @ base_motion @ self.pose

    def base_estimate(self, radar: Estimate) -> Estimate:
        """The estimate for base_link, from one for the radar in the same fixed frame, less its revisions."""
        if self.pose == Pose():
            return replace(radar, revised=())
        to_base = self.pose.inverse()
        lever = radar.pose.lever(to_base)
        step_lever = self.pose.rotation() @ Pose().lever(to_base)
        blind = radar.blind_direction
        return replace(
            radar,
            pose=radar.pose @ to_base,
            covariance=lever @ radar.covariance @ lever.T,
            twist=Twist(*(step_lever @ radar.twist).tolist()),
            step_covariance=step_lever @ radar.step_covariance @ step_lever.T,
            blind_direction=None if blind is None else wrap(blind + self.pose.heading),
            revised=(),
        )
