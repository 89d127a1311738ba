"""How to read a driver's images when they come without their geometry, or with part of it."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class SensorConfig:
    scale: str = setting(
        "auto",
        "Whether values are linear magnitudes or logarithmic; auto takes the input's word.",
        choices=("auto", "linear", "log"),
    )
