"""Where the radar sits on the robot."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class MountConfig:
    x: float = setting(0.0, "The radar's position ahead of base_link, in metres.", -100, 100)
    y: float = setting(0.0, "The radar's position left of base_link, in metres.", -100, 100)
    yaw: float = setting(0.0, "The direction that the radar faces in base_link, in radians.", -6.3, 6.3)
    upside_down: bool = setting(False, "Whether the radar is rolled by 180°.")
