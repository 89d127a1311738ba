"""The occupancy grid and what fills it."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class MappingConfig:
    method: str = setting(
        "auto",
        "auto maps wide beams and mirrors; published adds each scan vector to a log-odds grid.",
        choices=("auto", "published"),
    )
    resolution: float = setting(0.0, "A cell's side in metres; 0 derives it from the frame.", 0, 10)
