"""The occupancy grid and what fills it."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class MappingConfig:
    resolution: float = setting(0.0, "A cell's side in metres; 0 derives it from the frame.", 0, 10)
