"""Loop closure."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class LoopConfig:
    enabled: bool = setting(True, "Whether a return to a known place corrects the poses and map.", live=True)
