"""Between the radar's frame and base_link."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rslam_ros.core.config import MountConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap


@dataclass(frozen=True)
class Mount:
    """`pose` is the radar in base_link, after an upside-down one has been rolled the right way up."""

    pose: Pose
    upside_down: bool = False

    @classmethod
    def from_config(cls, config: MountConfig) -> Mount:
        return cls(Pose(config.x, config.y, config.yaw), config.upside_down)

    def upright(self, observation: Observation) -> Observation:
        return observation.mirrored() if self.upside_down else observation

    def radar_motion(self, base_motion: Pose) -> Pose:
        return self.pose.inverse() @ base_motion @ self.pose

    def base_estimate(self, radar: Estimate) -> Estimate:
        """The estimate for base_link, from one for the radar in the same fixed frame, less its revisions."""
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
