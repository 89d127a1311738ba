"""How the filter moves on between two clouds: by the gyro, by the wheels, or at a steady velocity."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.pose import Pose, Twist

# Deviations at the start: of the twist, and of the calibration in the order of the state.
_TWIST = [1.0, 1.0, 0.5]
_CALIBRATION = [0.015, 0.01, 0.02, 0.03, 0.04, 0.05]
# How far the twist, and the gyro's bias, wander in a second; and the gyro's noise in rad/√s.
_WANDER, _BIAS_WANDER, _GYRO_NOISE = [0.4, 0.2, 0.5], 5e-5, 5e-4
# The least and most seconds for which evidence of the bias is remembered.
_BIAS_MEMORY = 10.0, 60.0
# A share of the wheels' speed, and m/s or rad/s on top of it.
_WHEEL_SLIP, _WHEEL_NOISE = 0.1, 0.01
# For so long the wheels are left out once the radar has overruled them. That lets `WheelCheck` judge them.
_WHEEL_PAUSE = 3.0
# In deviations: no robot changes its speed so suddenly, so its wheels spin or have stopped counting.
_WHEEL_GATE = 3.0
# For so long a precise Doppler velocity beats the wheels', whose scale and direction are a little off.
_DOPPLER_SECONDS = 0.3
# After so many frames that showed nothing, the speed dies away with this time constant.
_COASTING_FRAMES, _FADING_SECONDS = 2, 1.0
# In rad/s²: a gyro whose turn quickens faster than this is left out for that step.
_SHARPEST = 8.0
# A longer silence counts as this many seconds: all is in doubt by then, and more would cost precision.
_LONGEST_STEP = 10.0
# For so long the gyro is left out once the radar has overruled it. That lets `Gyro` see whether it is wrong.
# It doubles with each relapse.
_DISTRUST_SECONDS, _MOST_RELAPSES = 3.0, 4


class Predictor:
    def __init__(self) -> None:
        self.window = state.WindowFilter(np.array([0, 0, 0, *_TWIST, *_CALIBRATION]))
        # Of the last step. The rate is None if the gyro had no part in it.
        self.seconds, self.tracking = 0.0, False
        self.gyro_rate: float | None = None
        # Whether the wheels gave the last step's travel, and its turn.
        self.wheels_drove = self.wheels_turned = False
        self.stamp = self._distrusted_until = self._wheels_paused_until = self._doppler_at = -math.inf
        self._relapses = 0
        self._missed, self._gyro_seconds, self._scale = 0, 0.0, 1.0

    @property
    def warning(self) -> str:
        if self._relapses > 1 and self.stamp < self._distrusted_until:
            return "the radar keeps contradicting the gyro, so tracking goes on without it; check the IMU"
        return ""

    def ends_gap(self, stamp: float) -> bool:
        return stamp - self.stamp > max(_FADING_SECONDS, _COASTING_FRAMES * self.seconds)

    def note(self, tracking: bool) -> None:
        self.tracking = tracking
        self._missed = 0 if tracking else self._missed + 1

    @property
    def has_precise_doppler(self) -> bool:
        return self.stamp < self._doppler_at + _DOPPLER_SECONDS

    def resume_wheels(self) -> None:
        self._wheels_paused_until = -math.inf

    def note_precise_doppler(self) -> None:
        self._doppler_at = self.stamp

    def predict(self, stamp: float, wheels: Pose | None, gyro: Gyro | None, scale: float) -> None:
        """A radar that sees `scale` times as far as an indoor one is on a faster vehicle."""
        window, start, self.stamp, self._scale = self.window, self.stamp, stamp, scale
        if math.isinf(start):
            window.covariance[state.VELOCITY, state.VELOCITY] *= scale**2
            return
        before, self.seconds = self.seconds, min(stamp - start, _LONGEST_STEP)
        seconds = self.seconds
        twist, jacobian = window.state[state.TWIST].copy(), np.eye(3, state.KEYFRAMES, 3)
        noise, lag = np.square(_WANDER) * (scale * seconds, scale * seconds, seconds), np.full(3, 0.5)
        if self._missed > _COASTING_FRAMES or seconds > _FADING_SECONDS + _COASTING_FRAMES * before:
            # The robot may well drive on, so what the guess loses, its doubt gains.
            lost = twist * (1 - math.exp(-seconds / _FADING_SECONDS))
            twist, noise = twist - lost, noise + lost * (2 * twist - lost)
            lag[:] = min(0.5, _FADING_SECONDS / seconds)
        if not self.tracking:
            # However long nothing is seen, the twist is no less known than at the start.
            doubt = window.covariance.diagonal()[state.TWIST] + noise
            jacobian *= np.sqrt(np.minimum(np.square(_TWIST) * (scale**2, scale**2, 1) / doubt, 1))[:, None]
        self.wheels_drove = self.wheels_turned = False
        if wheels is not None:
            rolled = np.array(Twist.from_motion(wheels, seconds))
            self._judge_wheels(rolled[:2] - twist[:2], noise[0])
            used = np.array([self.wheels_drove, self.wheels_drove, self.wheels_turned])
            slip = _WHEEL_SLIP * (math.hypot(rolled[0], rolled[1]) + np.array([0, 0, abs(rolled[2])]))
            twist[used], noise[used] = rolled[used], (slip[used] + _WHEEL_NOISE) ** 2
            jacobian[used], lag[used] = 0, 0
        turn = (
            gyro.turn(start, stamp)
            if gyro and stamp > self._distrusted_until and seconds < _LONGEST_STEP
            else None
        )
        self.gyro_rate = None
        if turn and abs(turn.angle / seconds - twist[2]) > _SHARPEST * max(seconds, 0.1):
            # Its last turn, which the filter took on, may have been wrong as well.
            noise[2] += twist[2] ** 2
        elif gyro and turn:
            # The filter finds the bias for itself, and better, since it can look back.
            rate = self.gyro_rate = turn.angle / seconds + gyro.bias
            twist[2] = rate * (1 + window.state[state.GYRO_GAIN]) - window.state[state.GYRO_BIAS]
            jacobian[2, [state.TURN_RATE, state.GYRO_BIAS, state.GYRO_GAIN]] = 0, -1, rate
            noise[2], lag[2] = _GYRO_NOISE**2 / seconds, 0
            self.wheels_turned = False
            self._age_bias(seconds)
        window.advance(seconds, twist, jacobian, noise, lag)

    def step_covariance(self) -> Array:
        covariance: Array = self.window.covariance[state.TWIST, state.TWIST] * self.seconds**2
        return covariance

    def overrule_heading(self, turn: float) -> None:
        """The radar shows that the heading is off by about so much."""
        self.window.heading += turn
        self.window.loosen(np.array([0, 0, turn]), np.array([0, 0, _TWIST[2]]))
        if self.wheels_turned:
            self._pause_wheels()
        if self.gyro_rate is not None:
            again = self.stamp < self._distrusted_until + 2 * _DISTRUST_SECONDS
            self._relapses = min(self._relapses + 1, _MOST_RELAPSES) if again else 0
            self._distrusted_until = self.stamp + _DISTRUST_SECONDS * 2**self._relapses
            self.gyro_rate = None

    def overrule_travel(self, metres: float) -> None:
        """The radar shows that it moves otherwise, and is off by about so much."""
        if self.wheels_drove:
            self._pause_wheels()
        self.window.loosen(np.array([metres, metres, 0]), np.array([*_TWIST[:2], 0]) * self._scale)

    def _judge_wheels(self, jump: Array, wander: float) -> None:
        """Decide what to take from wheels whose velocity is `jump` away from the last one."""
        doubt = wander + self.window.covariance[state.VELOCITY, state.VELOCITY].trace()
        if self.tracking and jump @ jump > _WHEEL_GATE**2 * doubt:
            self._pause_wheels()
        elif self.stamp > self._wheels_paused_until or self._missed > _COASTING_FRAMES:
            self.wheels_turned = True
            self.wheels_drove = not (self.tracking and self.has_precise_doppler)

    def _pause_wheels(self) -> None:
        self.wheels_drove = self.wheels_turned = False
        self._wheels_paused_until = self.stamp + _WHEEL_PAUSE

    def _age_bias(self, seconds: float) -> None:
        """Matches tend to bear out the poses that they started from, so early ones are slowly forgotten."""
        covariance, self._gyro_seconds = self.window.covariance, self._gyro_seconds + seconds
        row = covariance[state.GYRO_BIAS]
        if row[state.GYRO_BIAS] < _CALIBRATION[0] ** 2 and not self._missed:
            memory = min(max(self._gyro_seconds / 4, _BIAS_MEMORY[0]), _BIAS_MEMORY[1])
            covariance += np.outer(row, row * (seconds / memory / row[state.GYRO_BIAS]))
        covariance[state.GYRO_BIAS, state.GYRO_BIAS] += _BIAS_WANDER**2 * seconds
