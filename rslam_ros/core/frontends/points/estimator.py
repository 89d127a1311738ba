"""Predict with the gyro and the wheels, measure the velocity by Doppler, and register against the window."""

import cmath
import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.frontends.points.alignment import pulls
from rslam_ros.core.frontends.points.doppler import DopplerFitter, DopplerSign
from rslam_ros.core.frontends.points.local_map import LocalMap
from rslam_ros.core.frontends.points.observation import LEAST_REACH, PointObservation, echo_places
from rslam_ros.core.frontends.points.prediction import Predictor
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

SPACING = 0.25
# The width of the kernel that matches points: in keyframe spacings along the range, and in radians.
KERNEL = 0.32, 0.08
# A cloud's errors repeat in the next ones, so each point counts as this share of an independent one.
_INDEPENDENCE = 0.3
_FEWEST_POINTS, _MOST_POINTS = 3, 64
_MOST_ITERATIONS = 6
_GOOD, _LEAST_MATCHED = 0.6, 0.15
_REVISION_SECONDS = 2.0
_KEY = 1.0


def spacing_of(observation: Observation) -> float:
    """Metres between keyframes. The reach would do, were it not that one far ghost doubles it."""
    ranges = observation.echoes["range"]
    return SPACING * max(3 * float(ranges.sum()) / max(len(ranges), 1) / LEAST_REACH, 1)


class PointEstimator:
    def __init__(self) -> None:
        self._predictor = Predictor()
        self._window = self._predictor.window
        self._map = LocalMap(self._window)
        self._doppler, self._sign = DopplerFitter(), DopplerSign()
        # Some drivers fill the field with zeros, so it counts only once it has shown a speed.
        self._has_doppler = False
        self._stamp = self._revised_at = -math.inf
        self._spacing, self._clouds = SPACING, 0

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        assert isinstance(observation, PointObservation)
        window, stamp = self._window, observation.stamp
        if len(observation.echoes):
            self._clouds = min(self._clouds + 1, 50)
            self._spacing += (spacing_of(observation) - self._spacing) / self._clouds
        first, seconds = self._stamp == -math.inf, stamp - self._stamp
        step_covariance = self._predictor.predict(self._stamp, stamp, hint, gyro, self._spacing / SPACING)
        self._stamp = stamp
        moving = self._measure_velocity(observation.cloud)
        if moving is not None:
            observation = replace(observation, echoes=observation.echoes[~moving[observation.obstacle]])
        points = echo_places(observation).astype(complex)
        points = points[:: math.ceil(len(points) / _MOST_POINTS) or 1]
        usable, matched = len(points) >= _FEWEST_POINTS, 0.0
        if usable and moving is not None and not self._sign.known:
            self._check_sign(points, 0 if first else seconds)
        if usable and len(self._map):
            matched = self._register(points)
        tracking = moving is not None or matched > _LEAST_MATCHED or (usable and not len(self._map))
        self._predictor.note(tracking)
        self._map.note(stamp, points)
        if usable and (matched <= _LEAST_MATCHED or self._map.progress(self._spacing) > _KEY):
            self._map.add_keyframe(stamp, self._spacing)
        revised: tuple[tuple[float, Pose], ...] = ()
        if len(self._map) and stamp > self._revised_at + _REVISION_SECONDS:
            revised, self._revised_at = self._map.revised(), stamp
        if len(points):
            observation = replace(observation, surroundings=self._map.surroundings())
        quality = min(max(matched / _GOOD, 0.5), 1.0) * tracking
        return Estimate(
            stamp,
            window.pose,
            window.pose_covariance(),
            window.twist,
            step_covariance,
            quality,
            tracking,
            revised=revised,
            seen=observation,
        )

    def _measure_velocity(self, cloud: Array) -> Array | None:
        """Which points move, if their speeds gave a velocity."""
        window = self._window
        self._has_doppler = self._has_doppler or bool((np.abs(cloud[:, 3]) > 0).any())
        if not self._has_doppler:
            return None
        factor = cmath.rect(1 + window.state[state.DOPPLER_GAIN], window.state[state.DOPPLER_SKEW])
        expected = window.velocity * factor
        doubt = float(window.covariance[state.VELOCITY, state.VELOCITY].trace()) / 2
        fit = self._doppler.fit(cloud, self._sign.value, expected, doubt)
        if fit is None:
            return None
        slopes = np.zeros(state.KEYFRAMES, complex)
        slopes[state.VELOCITY] = factor, 1j * factor
        slopes[state.DOPPLER_GAIN], slopes[state.DOPPLER_SKEW] = expected, 1j * expected
        residuals = fit.values - fit.rows @ (expected.real, expected.imag)
        window.update(fit.rows @ (slopes.real, slopes.imag), residuals)
        return fit.moving

    def _check_sign(self, points: Array, seconds: float) -> None:
        window = self._window
        step = window.velocity * cmath.exp(1j * window.heading) * seconds
        if self._sign.is_wrong(points, window.heading, step, (KERNEL[0] * self._spacing, KERNEL[1])):
            window.reverse()
            self._map.reverse()
            self._revised_at = -math.inf

    def _register(self, points: Array) -> float:
        """An iterated update of the filter. Returns the share of the points that the map explains."""
        window, local_map = self._window, self._map
        doubt = window.since_keyframe().diagonal().clip(0)
        change, stretches = np.zeros(len(window.covariance)), 1j * points * np.angle(points)
        for iteration in range(_MOST_ITERATIONS):
            # The kernel must reach as far as the pose may be off.
            shift, turn = (doubt[0] + doubt[1]) / 4**iteration, doubt[2] / 4**iteration
            sigmas = math.sqrt((KERNEL[0] * self._spacing) ** 2 + shift), math.sqrt(KERNEL[1] ** 2 + turn)
            places, turns = local_map.seen_from_radar()
            own = points + window.state[state.BEARING_GAIN] * stretches
            found = pulls(own, places, local_map.log_weights, sigmas)
            facing = cmath.exp(1j * window.heading)
            rows = replace(found, normals=found.normals * facing).jacobian(
                own * facing + window.place - window.centre
            )
            shares = np.add.reduceat(found.affinity, local_map.starts, axis=1) / found.support[:, None]
            theirs = found.affinity @ (local_map.stretches * turns).view(np.float32).reshape(-1, 2)
            stretch = stretches - theirs.view(np.complex64)[:, 0] / found.support
            jacobian = np.zeros((2, len(points), len(change)))
            jacobian[..., state.POSE] = rows
            jacobian[..., state.BEARING_GAIN] = (found.normals.conj() * stretch).real
            jacobian[..., state.KEYFRAMES :] = (-shares[:, :, None] * rows[:, :, None]).reshape(
                2, len(points), -1
            )
            jacobian = jacobian.reshape(-1, len(change)) * _INDEPENDENCE**0.5
            gain, cross = window.gain(jacobian)
            step = gain @ (found.residuals.ravel() * _INDEPENDENCE**0.5 + jacobian @ change) - change
            window.correct(step)
            change += step
            if (
                np.mean((jacobian @ step) ** 2) < 0.02 * _INDEPENDENCE
                and shift < (KERNEL[0] * self._spacing) ** 2
            ):
                break
        window.narrow(gain, cross)
        return float(found.matched.mean())
