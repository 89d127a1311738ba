"""Thresholds of GEM, NM and the scan vector."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class PreprocessConfig:
    eta_cl: float = setting(0.4, "GEM: the share of a column's maximum that a cell needs.", 0, 1, live=True)
