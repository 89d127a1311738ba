"""Noise of the Kalman filter that follows FM, SFM and LSM."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class KalmanConfig:
    w0: float = setting(0.0, "Process noise of x and y, in m²/s³; 0 derives it from the frame rate.", 0, 1e6)
    w_theta: float = setting(
        0.0, "Process noise of the heading, in rad²/s³; 0 derives it from the frame rate.", 0, 1e6
    )
    sigma_xy: float = setting(
        0.0, "Position noise of a perfect match, in metres; 0 derives it from the frame.", 0, 100
    )
    sigma_theta: float = setting(
        0.0, "Heading noise of a perfect match, in radians; 0 derives it from the frame.", 0, 3
    )
