"""The published constant-velocity Kalman filter over x, y and heading."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap

# The state is [x, y, vx, vy, θ, ω].
_POSE, _RATES = [0, 1, 4], [2, 3, 5]
# The radar may already be moving at the first frame, at any speed.
_UNKNOWN_RATE_VARIANCE = 1e4
_LEAST_QUALITY = 1e-3


class KalmanFilter:
    """Starts at the origin, which is exact. Noises are given for (x, y, heading)."""

    def __init__(self) -> None:
        self.state = np.zeros(6)
        self.covariance: Array = np.zeros((6, 6))
        self.covariance[_RATES, _RATES] = _UNKNOWN_RATE_VARIANCE

    @property
    def pose(self) -> Pose:
        return Pose.from_array(self.state[_POSE])

    @property
    def pose_covariance(self) -> Array:
        return self.covariance[np.ix_(_POSE, _POSE)]

    def predict(self, seconds: float, densities: Array) -> None:
        """Move on in time; `densities` are the spectral densities of the accelerations."""
        transition, noise = np.eye(6), np.zeros((6, 6))
        transition[_POSE, _RATES] = seconds
        noise[_POSE, _POSE] = densities * seconds**3 / 3
        noise[_POSE, _RATES] = noise[_RATES, _POSE] = densities * seconds**2 / 2
        noise[_RATES, _RATES] = densities * seconds
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T + noise

    def update(self, measured: Pose, sigmas: Array, quality: float) -> None:
        """Take a raw pose, whose deviations are `sigmas` over the match's quality."""
        noise = np.diag((sigmas / max(quality, _LEAST_QUALITY)) ** 2)
        innovation = np.array(measured) - self.state[_POSE]
        innovation[2] = wrap(innovation[2])
        gain = np.linalg.solve(self.pose_covariance + noise, self.covariance[_POSE]).T
        self.state = self.state + gain @ innovation
        # Joseph's form stays positive although the first variances span twelve decades.
        rest = np.eye(6)
        rest[:, _POSE] -= gain
        self.covariance = rest @ self.covariance @ rest.T + gain @ noise @ gain.T
