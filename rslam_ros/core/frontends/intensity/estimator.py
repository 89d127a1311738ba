"""Follow the frame's peaks if they can be followed, and else register it against the last keyframes."""

from __future__ import annotations

import math
from dataclasses import replace

from rslam_ros.core.config import DirectConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.alignment import Registration, blind_direction, refine_pose, steady
from rslam_ros.core.frontends.intensity.boresight import Boresight
from rslam_ros.core.frontends.intensity.correction import corrected
from rslam_ros.core.frontends.intensity.doppler import DopplerShift
from rslam_ros.core.frontends.intensity.image import PolarImage
from rslam_ros.core.frontends.intensity.local_map import LocalMap
from rslam_ros.core.frontends.intensity.observation import image_of
from rslam_ros.core.frontends.intensity.peak_tracker import PeakTracker
from rslam_ros.core.frontends.intensity.smoothing import PathSmoother
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.motion_model import MotionModel
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist

_GOOD = 0.45
_START_ROUNDS = 3
# A correlation below this share of the recent ones may be a wrong maximum.
_DOUBTFUL = 0.5
# The peak filter would take a bare corridor's echoes, which go along with the radar, for a standstill. It is
# checked this many seconds apart, and stopped after so many frames in a row with a blind direction.
_CHECK_SECONDS, _MOST_BLIND = 0.4, 3


class DirectEstimator:
    """Works with the poses at the middles of the sweeps, which an error in the velocity does not move."""

    def __init__(self, config: DirectConfig, mount: Pose = Pose()) -> None:
        self._boresight = Boresight(mount, config.align_boresight)
        self._tracker = PeakTracker(mount, config.align_boresight)
        self._doppler, self._smoother = DopplerShift(config.doppler_shift), PathSmoother()
        self._motion_model: MotionModel | None = None
        self._map = LocalMap(self._doppler)
        # The newest frame that matched nothing. It starts a new map if the next one matches only it.
        self._spare: tuple[PolarImage, Estimate] | None = None
        self._usual_score = 0.0
        self._checked, self._blind_frames = -math.inf, 0
        # The middle of the first sweep, seen from its stamp.
        self._origin = Pose()

    @property
    def doppler_shift(self) -> float:
        return self._doppler.seconds

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        image = PolarImage(image_of(observation), self._doppler.seconds, sharp=self._tracker.running)
        stamp, model, sigma = observation.stamp, self._motion_model, None
        if model is None:
            model, hint = MotionModel(stamp, image.usable), Pose()
            self._motion_model, self._spare = model, (image, model.last) if image.usable else None
        elif not self._track(model, image, stamp, hint, gyro):
            upright, before = image, model.last
            if self._tracker.bearing_errors.any():
                seen = corrected(observation, self._tracker.bearing_errors)
                upright = PolarImage(image_of(seen), image.doppler)
            found = self._register(model, upright, stamp, hint, gyro)
            if found and found.blind is None:
                self._tracker.start(image, model.last, stamp - before.stamp)
                sigma = math.sqrt((found.covariance[0, 0] + found.covariance[1, 1]) / 2)
        middle = model.last
        if image.delay or self._origin != Pose():
            turn = gyro.turn(stamp, stamp + image.delay) if gyro and image.delay else None
            twist = (
                middle.twist._replace(turn=turn.angle / image.delay) if turn and turn.proven else middle.twist
            )
            at_stamp = replace(middle, pose=self._origin @ middle.pose @ twist.over(-image.delay))
        else:
            at_stamp = self._tracker.with_revisions(middle)
        turned = self._boresight.corrected(at_stamp, image, hint, self._tracker.revisable)
        estimate = self._smoother.smoothed(turned, sigma)
        lead = self._doppler.seconds * complex(middle.twist.forward, middle.twist.left)
        seen = corrected(observation, self._tracker.bearing_errors, self._boresight.offset, lead)
        return replace(estimate, seen=seen)

    def _track(
        self, model: MotionModel, image: PolarImage, stamp: float, hint: Pose | None, gyro: Gyro | None
    ) -> bool:
        """Whether the peak filter has taken the frame."""
        estimate = self._tracker.step(image, model.last, stamp, hint, gyro)
        if estimate is None:
            return False
        if self._blind_frames or stamp - self._checked > _CHECK_SECONDS:
            blind = blind_direction(image, image.peaks(Twist()), Pose(), Twist()) is not None
            self._checked, self._blind_frames = stamp, (self._blind_frames + 1) * blind
            if self._blind_frames >= _MOST_BLIND:
                self._tracker.stop()
                return False
        model.adopt(estimate)
        self._boresight.adopt(self._tracker.boresight)
        self._spare = None
        if self._map.is_left_by(estimate.pose, image):
            self._map.add(estimate, self._tracker.straightened(image.peaks(estimate.twist)), image.doppler)
        return True

    def _register(
        self, model: MotionModel, image: PolarImage, stamp: float, hint: Pose | None, gyro: Gyro | None
    ) -> Registration | None:
        last, predicted, found = model.last, model.predict(stamp, hint, gyro, image.delay), None
        half = abs(image.geometry.row_time_step) * image.geometry.rows / 2
        turn = gyro.turn(stamp + image.delay - half, stamp + image.delay + half) if gyro and half else None
        turn = turn if turn and turn.proven else None

        def motion(pose: Pose) -> Twist:
            twist = _velocity(last, pose, stamp) if last.tracking else predicted.twist
            return twist._replace(turn=turn.angle / (2 * half)) if turn else twist

        if image.usable and self._map.keyframes:
            trusted = hint is not None or last.tracking
            found = self._map.locate(
                image, predicted, motion, _DOUBTFUL * self._usual_score if trusted else None
            )
        if image.usable and not found:
            found = self._start_again(image, predicted)
        if found:
            self._accept(model, image, found, motion(found.pose) if turn else None)
        else:
            model.coast()
        if image.usable:
            self._spare = None if found else (image, model.last)
        return found

    def _start_again(self, image: PolarImage, predicted: Estimate) -> Registration | None:
        """Match the spare frame, and make it the whole map."""
        if self._spare is None:
            return None
        (earlier, start), fresh = self._spare, LocalMap(self._doppler)
        fresh.add(start, earlier.peaks(predicted.twist), earlier.doppler)
        found = fresh.locate(image, predicted, steady(predicted.twist), None)
        if found is None:
            return None
        # Only now is it known how the radar moved during the two sweeps, and that in turn improves the match.
        pose = found.pose
        for _ in range(_START_ROUNDS):
            twist = _velocity(start, pose, predicted.stamp)
            pose = refine_pose(image, earlier.peaks(twist).moved(start.pose), pose, steady(twist))[0]
        if not self._map.keyframes:
            self._origin = twist.over(earlier.delay)
        self._map.keyframes.clear()
        self._map.add(start, earlier.peaks(twist), earlier.doppler)
        self._tracker.stop()
        return replace(found, pose=pose)

    def _accept(
        self, model: MotionModel, image: PolarImage, found: Registration, sweep: Twist | None
    ) -> None:
        self._usual_score += (found.score - self._usual_score) / 4
        keyframes, quality = self._map.keyframes, min(found.score / _GOOD, 1.0)
        estimate = model.correct(keyframes[-1].estimate, found.pose, found.covariance, quality, found.blind)
        if self._map.is_left_by(estimate.pose, image):
            # Later frames lean on the whole map, so only a share of this frame's error lives on.
            turn = estimate.pose.rotation()
            passing = turn @ found.covariance @ turn.T * (1 - 2 / (len(keyframes) + 1))
            lasting = replace(estimate, covariance=estimate.covariance - passing)
            self._map.add(lasting, image.peaks(sweep or estimate.twist), image.doppler)


def _velocity(since: Estimate, pose: Pose, stamp: float) -> Twist:
    return Twist.from_motion(since.pose.inverse() @ pose, stamp - since.stamp)
