"""Predict, register the frame against the last keyframes, and keep it if the radar has moved on."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rslam_ros.core.config import DirectConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.alignment import (
    Motion,
    Registration,
    blind_direction,
    correlation,
    refine_pose,
)
from rslam_ros.core.frontends.intensity.boresight import Boresight
from rslam_ros.core.frontends.intensity.image import Peaks, PolarImage, polar_image
from rslam_ros.core.frontends.intensity.search import search
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.motion_model import MotionModel
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist

_MOST_KEYFRAMES, _MOST_PEAKS = 50, 2000
# A frame nearer than this to the last keyframe, in widths of a peak, adds nothing to the map: no creep.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 1.0, 0.5
_GOOD = 0.45
# A correlation below this share of the recent ones may be a wrong maximum.
_DOUBTFUL = 0.5
# How much more alike a pose must be than the maximum near a prediction, and near a mere guess.
_OVER_PREDICTION, _OVER_GUESS = 0.25, 0.05
# The search's window for each second since the keyframe, and at most: in the radar's reach, and in radians.
_REACH_A_SECOND, _WIDEST_REACH = 0.8, 0.2
_TURN_A_SECOND, _WIDEST_TURN = 1.5, 0.8


@dataclass(frozen=True, eq=False)
class _Keyframe:
    """`peaks` are in the keyframe's own frame, and `placed` in that of the first pose."""

    estimate: Estimate
    peaks: Peaks
    placed: Peaks

    @classmethod
    def at(cls, estimate: Estimate, image: PolarImage, twist: Twist) -> _Keyframe:
        peaks = image.peaks(twist)
        return cls(estimate, peaks, peaks.moved(estimate.pose))


class DirectEstimator:
    """Works with the poses at the middles of the sweeps, which an error in the velocity does not move."""

    def __init__(self, config: DirectConfig, mount: Pose = Pose()) -> None:
        self._boresight = Boresight(mount, config.align_boresight)
        self._motion_model: MotionModel | None = None
        self._keyframes: deque[_Keyframe] = deque(maxlen=_MOST_KEYFRAMES)
        # The newest frame that matched nothing. It starts a new map if the next one matches only it.
        self._spare: tuple[PolarImage, Estimate] | None = None
        self._usual_score = 0.0
        # The middle of the first sweep, seen from its stamp.
        self._origin = Pose()

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        image, found = polar_image(observation), None
        if self._motion_model is None:
            self._motion_model, hint = MotionModel(observation.stamp, image.usable), Pose()
        else:
            predicted = self._motion_model.predict(observation.stamp, hint, gyro)
            if image.usable:
                found = self._follow(self._motion_model, image, predicted, wheels=hint is not None)
                found = found or self._start_again(image, predicted)
            if found:
                self._accept(self._motion_model, image, found)
            else:
                self._motion_model.coast()
        middle = self._motion_model.last
        if image.usable:
            self._spare = None if found else (image, middle)
        at_stamp = replace(middle, pose=self._origin @ middle.pose @ middle.twist.over(-image.delay))
        return self._boresight.corrected(at_stamp, image, hint)

    def _follow(
        self, motion_model: MotionModel, image: PolarImage, predicted: Estimate, wheels: bool
    ) -> Registration | None:
        if not self._keyframes:
            return None
        last = motion_model.last

        def motion(pose: Pose) -> Twist:
            return _velocity(last, pose, predicted.stamp) if last.tracking else predicted.twist

        return self._locate(image, self._keyframes, predicted, motion, trusted=wheels or last.tracking)

    def _start_again(self, image: PolarImage, predicted: Estimate) -> Registration | None:
        """Match the spare frame, and make it the whole map."""
        if self._spare is None:
            return None
        earlier, start = self._spare
        keyframe = _Keyframe.at(start, earlier, predicted.twist)
        found = self._locate(image, [keyframe], predicted, lambda _: predicted.twist, trusted=False)
        if found is None:
            return None
        # Only now is it known how the radar moved during the two sweeps.
        twist = _velocity(start, found.pose, predicted.stamp)
        keyframe = _Keyframe.at(start, earlier, twist)
        if not self._keyframes:
            self._origin = twist.over(earlier.delay)
        self._keyframes.clear()
        self._keyframes.append(keyframe)
        return replace(found, pose=refine_pose(image, keyframe.placed, found.pose, lambda _: twist)[0])

    def _locate(
        self,
        image: PolarImage,
        keyframes: Sequence[_Keyframe],
        predicted: Estimate,
        motion: Motion,
        trusted: bool,
    ) -> Registration | None:
        newest, local_map = keyframes[-1], Peaks.joined([keyframe.placed for keyframe in keyframes])
        pose, fit = refine_pose(image, local_map, predicted.pose, motion)
        score = correlation(image, newest.placed, pose, motion(pose))
        if not trusted or score <= _DOUBTFUL * self._usual_score:
            anchor, seconds = newest.estimate.pose, predicted.stamp - newest.estimate.stamp
            rival, offset = search(
                image,
                newest.peaks,
                anchor.inverse() @ predicted.pose,
                min(_REACH_A_SECOND * seconds, _WIDEST_REACH) * image.geometry.range_max,
                min(_TURN_A_SECOND * seconds, _WIDEST_TURN),
                lambda offset: motion(anchor @ offset),
            )
            if rival > max(score, 0) + (_OVER_PREDICTION if trusted else _OVER_GUESS):
                score, (pose, fit) = rival, refine_pose(image, local_map, anchor @ offset, motion)
        if score <= 0:
            return None
        blind = blind_direction(image, newest.placed, pose, motion(pose))
        return Registration(pose, fit.covariance(), score, blind)

    def _accept(self, motion_model: MotionModel, image: PolarImage, found: Registration) -> None:
        self._usual_score += (found.score - self._usual_score) / 4
        anchor, quality = self._keyframes[-1].estimate, min(found.score / _GOOD, 1.0)
        estimate = motion_model.correct(anchor, found.pose, found.covariance, quality, found.blind)
        moved = anchor.pose.inverse() @ estimate.pose
        if (
            math.hypot(moved.x, moved.y) > _KEYFRAME_DISTANCE * image.range_width
            or abs(moved.heading) > _KEYFRAME_TURN * image.bearing_width
        ):
            # Later frames lean on the whole map, so only a share of this frame's error lives on.
            turn = estimate.pose.rotation()
            passing = turn @ found.covariance @ turn.T * (1 - 2 / (len(self._keyframes) + 1))
            lasting = replace(estimate, covariance=estimate.covariance - passing)
            self._keyframes.append(_Keyframe.at(lasting, image, estimate.twist))
            while sum(len(keyframe.peaks.places) for keyframe in self._keyframes) > _MOST_PEAKS:
                self._keyframes.popleft()


def _velocity(since: Estimate, pose: Pose, stamp: float) -> Twist:
    return Twist.from_motion(since.pose.inverse() @ pose, stamp - since.stamp)
