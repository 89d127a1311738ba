"""How the filter moves on between two clouds: by the gyro, by the wheels, or at a steady velocity."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.pose import Pose, Twist

# Deviations at the start: of the twist, and of the calibration in the order of the state.
_TWIST = [1.0, 1.0, 0.5]
_CALIBRATION = [0.015, 1.0, 0.02, 0.03, 0.05]
# How far the twist, and the gyro's bias, wander in a second.
_WANDER, _BIAS_WANDER = [0.4, 0.2, 0.5], 5e-5
# The gyro's noise in rad/√s, and the deviation of its gain once the radar has borne it out.
_GYRO_NOISE, _GYRO_GAIN = 1e-3, 0.01
# A share of the wheels' speed, and m/s or rad/s on top of it.
_WHEEL_SLIP, _WHEEL_NOISE = 0.1, 0.01
# After so many frames that showed nothing, the speed dies away with this time constant.
_COASTING_FRAMES, _FADING_SECONDS = 2, 1.0


class Predictor:
    def __init__(self) -> None:
        self.window = state.WindowFilter(np.array([0, 0, 0, *_TWIST, *_CALIBRATION]))
        self._missed, self._gain_known = 0, False

    def note(self, tracking: bool) -> None:
        self._missed = 0 if tracking else self._missed + 1

    def predict(
        self, start: float, end: float, wheels: Pose | None, gyro: Gyro | None, scale: float
    ) -> Array:
        """Returns the step's covariance. A radar that sees `scale` times as far is on a faster vehicle."""
        window, seconds = self.window, end - start
        if math.isinf(seconds):
            window.covariance[state.VELOCITY, state.VELOCITY] *= scale**2
            return np.zeros((3, 3))
        fading = math.exp(-seconds / _FADING_SECONDS) if self._missed > _COASTING_FRAMES else 1.0
        twist, jacobian = window.state[3:6] * fading, np.eye(3, state.KEYFRAMES, 3)
        noise, lag = np.square(_WANDER) * (scale * seconds, scale * seconds, seconds), np.full(3, 0.5)
        if wheels is not None:
            twist = np.array(Twist.from_motion(wheels, seconds))
            slip = _WHEEL_SLIP * (math.hypot(twist[0], twist[1]) + np.array([0, 0, abs(twist[2])]))
            noise, jacobian[:], lag[:] = (slip + _WHEEL_NOISE) ** 2, 0, 0
        turn = gyro.turn(start, end) if gyro else None
        if gyro and turn:
            if gyro.confirmed and not self._gain_known:
                self._gain_known = True
                row = np.eye(1, state.KEYFRAMES, state.GYRO_GAIN) / _GYRO_GAIN
                window.update(row, -row @ window.state)
            rate = turn.angle / seconds + gyro.bias
            twist[2] = rate * (1 + window.state[state.GYRO_GAIN]) - window.state[state.GYRO_BIAS]
            jacobian[2, [state.TURN_RATE, state.GYRO_BIAS, state.GYRO_GAIN]] = 0, -1, rate
            noise[2], lag[2] = _GYRO_NOISE**2 / seconds, 0
        window.covariance[state.GYRO_BIAS, state.GYRO_BIAS] += _BIAS_WANDER**2 * seconds
        window.advance(seconds, twist, jacobian, noise, lag)
        return np.diag([1e-4, 1e-4, 1e-5])
