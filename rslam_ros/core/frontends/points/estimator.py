"""Predict with the gyro and the wheels, measure the velocity by Doppler, and register against the window."""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.frontends.points.alignment import kernel_for, thinned
from rslam_ros.core.frontends.points.audit import WARNING, DopplerAudit
from rslam_ros.core.frontends.points.doppler import DopplerFitter
from rslam_ros.core.frontends.points.doppler_sign import DopplerSign
from rslam_ros.core.frontends.points.local_map import LocalMap
from rslam_ros.core.frontends.points.matcher import Matcher
from rslam_ros.core.frontends.points.observation import SPACING, PointObservation, echo_places, spacing_of
from rslam_ros.core.frontends.points.prediction import Predictor
from rslam_ros.core.frontends.points.registration import slopes
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, wrap

_FEWEST_POINTS, _MOST_POINTS = 3, 160
# In keyframe spacings. Further out, single precision would spoil the kernel.
_REACH = 150
# The share of the points that the map explains in a good match, and the quality of Doppler alone.
_GOOD, _LEAST_QUALITY = 0.5, 0.2
_MATCH_SECONDS, _REVISION_SECONDS = 0.25, 2.0
# In keyframe spacings a frame.
_LARGEST_JUMP = 0.08
# A young map takes every frame, since the first one alone is sparse and noisy.
_YOUNG = 4
# In keyframe spacings a second: the deviation of a speed that nothing measures.
_UNSEEN_SPEED = 2.0
# In m/s: how far Doppler looks beyond the wheels' velocity, and the deviation at which it can replace them.
_WHEEL_DOUBT, _PRECISE_DOPPLER = 0.3, 0.03
# In m/s: wheels that are faster count for more than speeds that are all 0.
_ROLLING = 0.02
# So many frames are tracked again if the Doppler speeds prove false.
_FRAMES_KEPT = 80


class PointEstimator:
    def __init__(self) -> None:
        self._audit = DopplerAudit()
        self._kept: deque[tuple[PointObservation, Pose | None, Pose]] = deque(maxlen=_FRAMES_KEPT)
        self._begin(Pose())

    def _begin(self, pose: Pose) -> None:
        self._predictor = Predictor()
        window = self._window = self._predictor.window
        window.place = window.centre = complex(pose.x, pose.y)
        window.heading = pose.heading
        self._map = LocalMap(self._window)
        self._doppler, self._sign = DopplerFitter(), DopplerSign()
        self._matched_at = self._revised_at = -math.inf
        self._spacing, self._clouds, self._share = SPACING, 0, 0.0
        self._withheld = 0j
        # How far the radar may have gone unseen, as x, y and heading in the odom frame.
        self._guessed = np.zeros(3)
        self._matcher = Matcher(self._map, self._predictor, self._doppler)

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        assert isinstance(observation, PointObservation)
        estimate = self._track(observation, hint, gyro)
        if self._audit.open:
            self._kept.append((observation, hint, estimate.pose))
        elif self._audit.failed and self._kept:
            self._begin(self._kept[0][2])
            for earlier, earlier_hint, _ in self._kept:
                self._track(earlier, earlier_hint, gyro)
            self._revised_at = -math.inf
            estimate = self._track(observation, hint, gyro)
        if not self._audit.open:
            self._kept.clear()
        return estimate

    def _track(self, observation: PointObservation, hint: Pose | None, gyro: Gyro | None) -> Estimate:
        window, stamp = self._window, observation.stamp
        if len(observation.echoes):
            self._clouds = min(self._clouds + 1, 50)
            self._spacing += (spacing_of(observation) - self._spacing) / self._clouds
        if self._predictor.ends_gap(stamp):
            # Else the clouds before the gap would describe the place after it, and confirm any guess.
            self._map.interrupt(self._predictor.stamp, self._spacing)
        self._predictor.predict(stamp, hint, gyro, self._spacing / SPACING)
        moving = None if self._audit.failed else self._measure_velocity(observation.cloud, hint)
        echoes = observation.echoes if moving is None else observation.echoes[~moving[observation.obstacle]]
        points = echo_places(thinned(echoes[echoes["range"] < _REACH * self._spacing], _MOST_POINTS)).astype(
            complex
        )
        if self._audit.open and self._doppler.tried:
            self._audit.add(stamp, points, window.heading, self._travel(), self._spacing)
        usable, share = len(points) >= _FEWEST_POINTS, 0.0
        if usable and moving is not None and not self._sign.known:
            self._check_sign(points)
        if usable and len(self._map):
            share = self._match(stamp, points, moving is not None)
        tracking = moving is not None or share > 0 or (usable and not len(self._map))
        self._predictor.note(tracking)
        self._remember(stamp, points, tracking, share > 0)
        blind = self._blind_direction(moving is not None) if tracking else None
        guessed = self._guessed_travel(None if self._predictor.wheels_drove else blind)
        return Estimate(
            stamp,
            self._smooth_pose(),
            window.pose_covariance() + np.outer(self._guessed, self._guessed),
            window.twist,
            self._predictor.step_covariance() + np.outer(guessed, guessed),
            min(max(share / _GOOD, _LEAST_QUALITY), 1.0) * tracking,
            tracking,
            blind,
            self._revised(stamp),
            self._predictor.warning or (WARNING if self._audit.failed else self._sign.warning),
            seen=replace(observation, echoes=echoes, surroundings=self._map.surroundings()),
        )

    def _match(self, stamp: float, points: Array, has_velocity: bool) -> float:
        """The share of the points that the map explained when it was last asked."""
        # Gyro and Doppler together need the map only against their slow drift.
        reckoned = has_velocity and self._predictor.gyro_rate is not None and self._predictor.tracking
        if not reckoned or stamp > self._matched_at + _MATCH_SECONDS:
            place, sound = self._window.place, has_velocity if self._doppler.tried else None
            self._share, self._matched_at = self._matcher.match(points, self._spacing, sound), stamp
            self._withheld += (self._window.place - place) * reckoned
        return self._share

    def _smooth_pose(self) -> Pose:
        """A new idea of the bias moves the whole path's end at once, and the odom frame must not jump."""
        self._withheld *= max(1 - _LARGEST_JUMP * self._spacing / (abs(self._withheld) or 1), 0)
        x, y, heading = self._window.pose
        return Pose(x - self._withheld.real, y - self._withheld.imag, heading)

    def _remember(self, stamp: float, points: Array, tracking: bool, matched: bool) -> None:
        local_map, usable = self._map, len(points) >= _FEWEST_POINTS
        if not tracking:
            local_map.interrupt(stamp, self._spacing)
            points = points[: len(points) * usable]
            if usable:
                local_map.drop_provisional()
        local_map.note(stamp, points, slopes(points, np.angle(points), self._predictor.gyro_rate or 0.0))
        if not usable:
            return
        # If a radar that reads no speed moves after all, only its first frame can show that.
        young = len(local_map) < _YOUNG and not self._doppler.reads_zero
        if young or not matched or local_map.progress(self._spacing) > 1:
            local_map.add_keyframe(stamp, self._spacing)
        local_map.provisional = not tracking

    def _measure_velocity(self, cloud: Array, wheels: Pose | None) -> Array | None:
        """Which points move, if their speeds gave a velocity."""
        window = self._window
        factor = cmath.rect(1 + window.state[state.DOPPLER_GAIN], window.state[state.DOPPLER_SKEW])
        expected = window.velocity * factor
        doubt = float(window.covariance[state.VELOCITY, state.VELOCITY].trace()) / 2
        doubt += _WHEEL_DOUBT**2 * self._predictor.wheels_drove
        fit = self._doppler.fit(cloud, self._sign.value, expected, doubt, self._predictor.tracking)
        if fit is None:
            return None
        if not self._doppler.reads_zero and np.square(fit.root).sum() > _PRECISE_DOPPLER**-2:
            self._predictor.note_precise_doppler()
        if wheels is not None:
            self._sign.compare_with_wheels(fit.velocity * self._predictor.seconds, complex(*wheels[:2]))
        if self._doppler.reads_zero and self._predictor.wheels_drove and abs(expected) > _ROLLING:
            # The radar may be too slow for one step of speed.
            return fit.moving
        change = np.zeros(state.KEYFRAMES, complex)
        change[state.VELOCITY] = factor, 1j * factor
        change[state.DOPPLER_GAIN], change[state.DOPPLER_SKEW] = expected, 1j * expected
        error = fit.velocity - expected
        window.update(fit.root @ (change.real, change.imag), fit.root @ (error.real, error.imag))
        return fit.moving

    def _travel(self) -> complex:
        """Since the last frame, by the velocity alone."""
        return self._window.velocity * cmath.exp(1j * self._window.heading) * self._predictor.seconds

    def _check_sign(self, points: Array) -> None:
        window = self._window
        if self._sign.is_wrong(points, window.heading, self._travel(), kernel_for(self._spacing)):
            window.reverse()
            self._map.reverse()
            self._revised_at = -math.inf

    def _blind_direction(self, has_velocity: bool) -> float | None:
        texture = self._matcher.texture
        if texture.blind and not self._predictor.has_precise_doppler:
            return cmath.phase(texture.direction)
        if has_velocity:
            return None
        variances, axes = np.linalg.eigh(self._window.since_keyframe()[:2, :2])
        if variances[1] < max((self._spacing / 2) ** 2, 9 * variances[0]):
            return None
        return wrap(math.atan2(axes[1, 1], axes[0, 1]) - self._window.heading)

    def _guessed_travel(self, blind: float | None) -> Array:
        """The deviation of this step along a blind direction, where the filter believes its matches."""
        if blind is None:
            return np.zeros(3)
        step = Pose(heading=blind).rotation()[:, 0] * (
            _UNSEEN_SPEED * self._spacing * self._predictor.seconds
        )
        turned = Pose(heading=self._window.heading).rotation() @ step
        self._guessed += math.copysign(1, turned @ self._guessed) * turned
        return step

    def _revised(self, stamp: float) -> tuple[tuple[float, Pose], ...]:
        if not len(self._map) or stamp < self._revised_at + _REVISION_SECONDS:
            return ()
        self._revised_at = stamp
        return self._map.revised()
