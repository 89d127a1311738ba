"""Noise of the Kalman filter that follows FM, SFM and LSM."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class KalmanConfig:
    sigma_xy: float = setting(0.0047, "Position noise of a perfect match, in metres.", 1e-6, 10)
