"""The published odometry: FM, SFM or LSM between two frames, then the Kalman filter."""

import math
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
from rslam_ros.core.published.point_image import Matcher, PointImage
from rslam_ros.core.published.sfm import SimplifiedFourierMellin

MATCHERS: dict[str, type[Matcher]] = {
    "fm": FourierMellin,
    "sfm": SimplifiedFourierMellin,
    "lsm": LaserScanMatcher,
}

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


class PublishedEstimator:
    def __init__(self, method: str, config: Config) -> None:
        self._matcher = MATCHERS[method]()
        self._config = config.kalman
        self._filter = KalmanFilter()
        self._raw: MotionModel | None = None
        self._reference: tuple[PointImage, Estimate] | None = None
        # The newest frame that did not match: the way back if the reference is out of sight for good.
        self._spare: tuple[PointImage, Estimate] | None = None
        self._lag = np.zeros(3)

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        view = PointImage(observation)
        usable = len(view.places) >= _FEWEST_POINTS
        if self._raw is None:
            self._raw = MotionModel(observation.stamp, usable)
            self._reference = (view, self._raw.last) if usable else None
            return self._raw.last
        seconds = observation.stamp - self._raw.last.stamp
        predicted = self._raw.predict(observation.stamp, hint)
        if not (usable and self._follow(self._raw, view, predicted.pose)):
            self._raw.coast()
            if usable:
                self._spare = view, self._raw.last
        return self._filtered(self._raw.last, seconds, view)

    def _follow(self, raw: MotionModel, view: PointImage, predicted: Pose) -> bool:
        """Move the raw pose by a match, if there is one."""
        for known in filter(None, (self._reference, self._spare)):
            reference, anchor = known
            match = self._matcher.match(reference, view, anchor.pose.inverse() @ predicted)
            if match.quality < _LEAST_QUALITY:
                continue
            sigmas = self._match_sigmas(view) / match.quality
            sigmas[2] = math.hypot(sigmas[2], _TURN_FROM_SIDESTEP * match.pose.y)
            covariance, blind = np.diag(sigmas**2), _blind_direction(reference, view, match.pose)
            estimate = raw.correct(anchor, anchor.pose @ match.pose, covariance, match.quality, blind)
            moved = anchor.pose.inverse() @ estimate.pose
            stays = (
                math.hypot(moved.x, moved.y) < _KEPT_WITHIN_PIXELS * view.pixel
                and abs(moved.heading) < _KEPT_WITHIN_TURN
                and match.quality > _KEPT_ABOVE_QUALITY
            )
            self._reference, self._spare = known if stays else (view, estimate), None
            return True
        return False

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


def _blind_direction(reference: PointImage, view: PointImage, pose: Pose) -> float | None:
    before, now = polar_image(reference.observation), polar_image(view.observation)
    if before.usable and now.usable:
        return blind_direction(now, before.peaks(Twist()), pose, Twist())
    # What is left are mirror-like echoes at the edge of the view, which hold only their range.
    sight = view.places / np.abs(view.places)
    return float(np.angle(-view.weights @ sight**2)) / 2
