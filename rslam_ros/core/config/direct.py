"""Settings of direct registration."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class DirectConfig:
    align_boresight: bool = setting(
        True, "Learn the radar's bearing offset from the direction of travel; off for robots that crab."
    )
