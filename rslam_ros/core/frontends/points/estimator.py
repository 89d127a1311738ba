"""Predict with the gyro and the wheels, measure the velocity by Doppler, and register against the window."""

import cmath
import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.frontends.points.alignment import KERNEL, best_turn
from rslam_ros.core.frontends.points.doppler import DopplerFitter, DopplerSign
from rslam_ros.core.frontends.points.local_map import LocalMap
from rslam_ros.core.frontends.points.observation import SPACING, PointObservation, echo_places, spacing_of
from rslam_ros.core.frontends.points.prediction import Predictor
from rslam_ros.core.frontends.points.registration import register, slopes
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, wrap

_FEWEST_POINTS, _MOST_POINTS = 3, 64
# Shares of the points that the map explains: in a good match, and in the poorest that is one.
_GOOD, _LEAST_SHARE = 0.5, 0.1
# A share this far below the recent ones may be that of a wrong heading.
_DOUBTFUL = 0.7
# In kernel widths: a misfit that lasts overrules the gyro, or a Doppler that says the radar stands.
_MOST_MISFIT = 0.75
_REVISION_SECONDS = 2.0
# A young map takes every frame, since the first one alone is sparse and noisy.
_YOUNG = 4


class PointEstimator:
    def __init__(self) -> None:
        self._predictor = Predictor()
        self._window = self._predictor.window
        self._map = LocalMap(self._window)
        self._doppler, self._sign = DopplerFitter(), DopplerSign()
        self._revised_at = -math.inf
        self._spacing, self._clouds = SPACING, 0
        # Of the last few frames.
        self._share, self._misfit = 0.0, np.zeros(3)

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        assert isinstance(observation, PointObservation)
        window, stamp = self._window, observation.stamp
        if len(observation.echoes):
            self._clouds = min(self._clouds + 1, 50)
            self._spacing += (spacing_of(observation) - self._spacing) / self._clouds
        self._predictor.predict(stamp, hint, gyro, self._spacing / SPACING)
        moving = self._measure_velocity(observation.cloud)
        echoes = observation.echoes if moving is None else observation.echoes[~moving[observation.obstacle]]
        points = echo_places(echoes[:: math.ceil(len(echoes) / _MOST_POINTS) or 1]).astype(complex)
        usable, share = len(points) >= _FEWEST_POINTS, 0.0
        if usable and moving is not None and not self._sign.known:
            self._check_sign(points)
        if usable and len(self._map):
            share = self._register(points)
        tracking = moving is not None or share > _LEAST_SHARE or (usable and not len(self._map))
        self._predictor.note(tracking)
        self._map.note(stamp, points, slopes(points, np.angle(points), self._predictor.gyro_rate or 0.0))
        if usable and (
            len(self._map) < _YOUNG or share <= _LEAST_SHARE or self._map.progress(self._spacing) > 1
        ):
            self._map.add_keyframe(stamp, self._spacing)
        return Estimate(
            stamp,
            window.pose,
            window.pose_covariance(),
            window.twist,
            self._predictor.step_covariance(),
            min(max(share / _GOOD, _LEAST_SHARE), 1.0) * tracking,
            tracking,
            self._blind_direction() if tracking and moving is None else None,
            self._revised(stamp),
            seen=replace(observation, echoes=echoes, surroundings=self._map.surroundings()),
        )

    @property
    def _kernel(self) -> tuple[float, float]:
        return KERNEL[0] * self._spacing, KERNEL[1]

    def _measure_velocity(self, cloud: Array) -> Array | None:
        """Which points move, if their speeds gave a velocity."""
        window = self._window
        factor = cmath.rect(1 + window.state[state.DOPPLER_GAIN], window.state[state.DOPPLER_SKEW])
        expected = window.velocity * factor
        doubt = float(window.covariance[state.VELOCITY, state.VELOCITY].trace()) / 2
        fit = self._doppler.fit(cloud, self._sign.value, expected, doubt)
        if fit is None:
            return None
        change = np.zeros(state.KEYFRAMES, complex)
        change[state.VELOCITY] = factor, 1j * factor
        change[state.DOPPLER_GAIN], change[state.DOPPLER_SKEW] = expected, 1j * expected
        window.update(
            fit.rows @ (change.real, change.imag), fit.values - fit.rows @ (expected.real, expected.imag)
        )
        return fit.moving

    def _check_sign(self, points: Array) -> None:
        window = self._window
        step = window.velocity * cmath.exp(1j * window.heading) * self._predictor.seconds
        if self._sign.is_wrong(points, window.heading, step, self._kernel):
            window.reverse()
            self._map.reverse()
            self._revised_at = -math.inf

    def _register(self, points: Array) -> float:
        """Returns the share of the points that the map explains."""
        predictor, kernel = self._predictor, self._kernel
        match = register(self._map, points, kernel, predictor.gyro_rate)
        self._misfit += (match.misfit - self._misfit) / 3
        x, y, turn = self._misfit.tolist()
        turn *= predictor.gyro_rate is not None and abs(turn) > _MOST_MISFIT * kernel[1]
        if match.share < _DOUBTFUL * self._share:
            turn = best_turn(points, self._map.seen_from_radar()[0], self._map.log_weights, kernel) or turn
        creeping = math.hypot(x, y) > _MOST_MISFIT * kernel[0] or match.share < _LEAST_SHARE
        creeping &= self._doppler.reads_zero
        if turn:
            predictor.overrule_heading(turn)
        if creeping:
            self._doppler.doubt_zeros()
            predictor.overrule_rest(kernel[0])
        if turn or creeping:
            match, self._misfit = register(self._map, points, kernel, predictor.gyro_rate), np.zeros(3)
        self._share += (match.share - self._share) / 4
        return match.share

    def _blind_direction(self) -> float | None:
        variances, axes = np.linalg.eigh(self._window.since_keyframe()[:2, :2])
        if variances[1] < max((self._spacing / 2) ** 2, 9 * variances[0]):
            return None
        return wrap(math.atan2(axes[1, 1], axes[0, 1]) - self._window.heading)

    def _revised(self, stamp: float) -> tuple[tuple[float, Pose], ...]:
        if not len(self._map) or stamp < self._revised_at + _REVISION_SECONDS:
            return ()
        self._revised_at = stamp
        return self._map.revised()
