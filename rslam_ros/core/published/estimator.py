"""The published odometry: FM, SFM or LSM between two frames, then the Kalman filter."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.alignment import blind_direction
from rslam_ros.core.frontends.intensity.image import polar_image
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.motion_model import MotionModel
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap
from rslam_ros.core.published.fm import FourierMellin
from rslam_ros.core.published.kalman import KalmanFilter
from rslam_ros.core.published.lsm import LaserScanMatcher
from rslam_ros.core.published.point_image import Match, Matcher, PointImage
from rslam_ros.core.published.sfm import SimplifiedFourierMellin

MATCHERS: dict[str, type[Matcher]] = {
    "fm": FourierMellin,
    "sfm": SimplifiedFourierMellin,
    "lsm": LaserScanMatcher,
}

# Redraws an observation as from the pose at its stamp, given the radar's rate of turn during the sweep.
Correction = Callable[[Observation, float], Observation]

_FEWEST_POINTS = 4
_LEAST_QUALITY = 0.1
# The reference frame is kept until the radar has left it, so that a parked radar adds up no errors.
_KEPT_WITHIN_PIXELS = 8
_KEPT_WITHIN_TURN = math.radians(4)
_KEPT_ABOVE_QUALITY = 0.4
# In radians a metre: a step to the side looks a little like a turn.
_TURN_FROM_SIDESTEP = 0.012
# Where echoes merge, a match is this much worse in x, y and heading.
_COARSE = np.array([7.0, 7.0, 5.0])
# Accelerations of a ground robot, in m²/s³ and rad²/s³, and w·T³/σ² of the published filter.
_LEAST_DENSITY = 0.1
_PUBLISHED_AGILITY = np.array([4.5, 4.5, 35.0])
# A sweep is corrected and matched again while its turn is off by so many radians, at most so often.
_TURN_TOLERANCE, _CORRECTIONS = 0.02, 3
# The new match must keep this share of the quality. Two frames that are stretched alike match well too.
_STILL_AS_GOOD = 0.5
# A gap is longer than so many frame periods, and seconds. After one, only a good match is believed.
_GAP_PERIODS, _GAP_SECONDS, _QUALITY_AFTER_GAP = 2.5, 0.5, 0.5


class PublishedEstimator:
    def __init__(self, method: str, config: Config, correction: Correction | None = None) -> None:
        self._correction = correction
        self._matcher = MATCHERS[method]()
        self._config = config.kalman
        self._filter = KalmanFilter()
        self._raw: MotionModel | None = None
        self._reference: tuple[PointImage, Estimate] | None = None
        # The newest frame that did not match: the way back if the reference is out of sight for good.
        self._spare: tuple[PointImage, Estimate] | None = None
        self._lag = np.zeros(3)
        self._period = math.inf
        self._matched: Estimate | None = None
        # The rate of turn in the last sweep, and the first observation while the rate in that is unknown.
        self._turn_rate = self._last_rate = 0.0
        self._first: Observation | None = None

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        stamp, (middle, duration) = observation.stamp, _sweep_times(observation)
        turn = (
            gyro.turn(stamp + middle - duration / 2, stamp + middle + duration / 2)
            if gyro and duration
            else None
        )
        self._last_rate = self._turn_rate
        if turn:
            self._turn_rate = turn.angle / duration
        view = self._view(observation)
        usable = len(view.places) >= _FEWEST_POINTS
        if self._raw is None:
            self._raw, self._first = MotionModel(stamp, usable), None if turn else observation
            self._reference = (view, self._raw.last) if usable else None
            return _with_view(self._raw.last, view, observation)
        seconds = stamp - self._raw.last.stamp
        matched = self._follow(self._raw, observation, view, hint, gyro)
        if matched is None:
            self._raw.coast()
            if usable:
                self._spare = view, self._raw.last
        self._first, self._period = None, min(seconds, 2 * self._period)
        return _with_view(self._filtered(self._raw.last, seconds, view), matched or view, observation)

    def _view(self, observation: Observation) -> PointImage:
        return PointImage(self._correction(observation, self._turn_rate) if self._correction else observation)

    def _follow(
        self,
        raw: MotionModel,
        observation: Observation,
        view: PointImage,
        hint: Pose | None,
        gyro: Gyro | None,
    ) -> PointImage | None:
        """Move the raw pose by a match, if there is one, and return the view that matched."""
        last, gap = raw.last, max(_GAP_PERIODS * self._period, _GAP_SECONDS)
        predicted = raw.predict(observation.stamp, hint, gyro).pose
        if len(view.places) < _FEWEST_POINTS:
            return None
        for known in filter(None, (self._reference, self._spare)):
            reference, anchor = known
            match = self._matcher.match(reference, view, anchor.pose.inverse() @ predicted)
            if view.observation is not observation and (last.tracking or anchor is last):
                reference, view, match = self._turned(observation, known, view, match, last)
            since = anchor if known is self._spare else self._matched or anchor
            if match.quality < (
                _QUALITY_AFTER_GAP if observation.stamp - since.stamp > gap else _LEAST_QUALITY
            ):
                continue
            sigmas = self._match_sigmas(view) / match.quality
            sigmas[2] = math.hypot(sigmas[2], _TURN_FROM_SIDESTEP * match.pose.y)
            covariance, blind = np.diag(sigmas**2), _blind_direction(reference, view, match.pose)
            self._matched = raw.correct(anchor, anchor.pose @ match.pose, covariance, match.quality, blind)
            moved = anchor.pose.inverse() @ self._matched.pose
            stays = (
                math.hypot(moved.x, moved.y) < _KEPT_WITHIN_PIXELS * view.pixel
                and abs(moved.heading) < _KEPT_WITHIN_TURN
                and match.quality > _KEPT_ABOVE_QUALITY
            )
            self._reference, self._spare = (reference, anchor) if stays else (view, self._matched), None
            return view
        return None

    def _turned(
        self,
        observation: Observation,
        known: tuple[PointImage, Estimate],
        view: PointImage,
        match: Match,
        last: Estimate,
    ) -> tuple[PointImage, PointImage, Match]:
        """The reference, the view and their match, once the sweep's rate of turn agrees with that match.

        A wrong rate stretches the bearings about the middle of the sweep, so the heading there holds.
        """
        (reference, anchor), (middle, duration) = known, _sweep_times(observation)
        seconds, before = observation.stamp - last.stamp, last.pose.heading + self._last_rate * middle
        for _ in range(_CORRECTIONS):
            rate = (
                wrap(anchor.pose.heading + match.pose.heading + self._turn_rate * middle - before) / seconds
            )
            change = rate - self._turn_rate
            if abs(change) * duration < _TURN_TOLERANCE:
                break
            self._turn_rate, guess = rate, match.pose @ Pose(heading=-change * middle)
            earlier, later = self._view(self._first) if self._first else reference, self._view(observation)
            if self._first:
                guess, before = Pose(heading=change * middle) @ guess, before + change * middle
            usable = min(len(earlier.places), len(later.places)) >= _FEWEST_POINTS
            again = self._matcher.match(earlier, later, guess) if usable else None
            if again is None or again.quality < _STILL_AS_GOOD * match.quality:
                self._turn_rate -= change
                break
            reference, view, match = earlier, later, again
        return reference, view, match

    def _match_sigmas(self, view: PointImage) -> Array:
        position = self._matcher.position_sigma * view.pixel
        sigmas = np.array([position, position, self._matcher.heading_sigma])
        return sigmas * _COARSE if view.observation.bearing_blur else sigmas

    def _filtered(self, raw: Estimate, seconds: float, view: PointImage) -> Estimate:
        config = self._config
        sigmas = np.array([config.sigma_xy, config.sigma_xy, config.sigma_theta])
        sigmas = np.where(sigmas > 0, sigmas, self._match_sigmas(view))
        densities = np.array([config.w0, config.w0, config.w_theta])
        derived = np.maximum(_PUBLISHED_AGILITY * sigmas**2 / seconds**3, _LEAST_DENSITY)
        self._filter.predict(seconds, np.where(densities > 0, densities, derived))
        if raw.tracking:
            self._filter.update(raw.pose, sigmas, raw.quality)
        # Without a match the raw prediction is the better one: it follows the wheels, or the bend.
        pose = self._filter.pose if raw.tracking else raw.pose
        # The filter's own covariance knows nothing of drift. Report the raw pose's, widened by the lag.
        lag = np.array([pose.x - raw.pose.x, pose.y - raw.pose.y, wrap(pose.heading - raw.pose.heading)])
        change, self._lag = (lag - self._lag) @ pose.rotation(), lag
        return replace(
            raw,
            pose=pose,
            covariance=raw.covariance + np.outer(lag, lag),
            step_covariance=raw.step_covariance + np.outer(change, change),
        )


def _sweep_times(observation: Observation) -> tuple[float, float]:
    """Seconds from the stamp to the middle of the sweep, and from its first row to its last."""
    geometry = observation.filtered.geometry
    span = geometry.row_time_step * (geometry.rows - 1)
    return geometry.row_time_first + span / 2, abs(span)


def _with_view(estimate: Estimate, view: PointImage, observation: Observation) -> Estimate:
    return estimate if view.observation is observation else replace(estimate, seen=view.observation)


def _blind_direction(reference: PointImage, view: PointImage, pose: Pose) -> float | None:
    before, now = polar_image(reference.observation), polar_image(view.observation)
    if before.usable and now.usable:
        return blind_direction(now, before.peaks(Twist()), pose, Twist())
    # What is left are mirror-like echoes at the edge of the view, which hold only their range.
    sight = view.places / np.abs(view.places)
    return float(np.angle(-view.weights @ sight**2)) / 2
