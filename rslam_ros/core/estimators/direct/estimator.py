"""Predict, register the frame against the last keyframes, and keep it if the radar has moved on."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace

from rslam_ros.core.config.direct import DirectConfig
from rslam_ros.core.estimators.base import Estimate
from rslam_ros.core.estimators.direct.alignment import Motion, Registration, climb, likeness
from rslam_ros.core.estimators.direct.blind import blind_direction
from rslam_ros.core.estimators.direct.boresight import Boresight
from rslam_ros.core.estimators.direct.image import Peaks, PolarImage, polar_image
from rslam_ros.core.estimators.direct.search import search
from rslam_ros.core.estimators.reckoning import Reckoning
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist

_MOST_KEYFRAMES, _MOST_PEAKS = 50, 2000
# A frame nearer than this to the last keyframe, in widths of a peak, adds nothing to the map: no creep.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 1.0, 0.5
_GOOD = 0.45
# A likeness below this share of the recent ones may be a wrong summit.
_DOUBTFUL = 0.5
# A pose away from the prediction must be this much more alike.
_RIVAL_MARGIN = 0.25
# Before the speed is known, the search covers this share of the radar's reach for each second.
_REACH_A_SECOND = 0.8
_TURN_A_SECOND = 1.0
_WIDEST_REACH, _WIDEST_TURN = 0.2, 0.8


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
        self._reckoning: Reckoning | None = None
        self._keyframes: deque[_Keyframe] = deque(maxlen=_MOST_KEYFRAMES)
        # The newest frame that matched nothing. It starts a new map if the next one matches only it.
        self._spare: tuple[PolarImage, Estimate] | None = None
        self._usual_score = 0.0
        self._origin = Pose()

    def step(self, observation: Observation, hint: Pose | None = None) -> Estimate:
        image = polar_image(observation)
        followed = False
        if self._reckoning is None:
            self._reckoning = Reckoning(observation.stamp, image.usable)
        else:
            predicted = self._reckoning.predict(observation.stamp, hint)
            followed = image.usable and self._follow(self._reckoning, image, predicted, hint is not None)
            if not followed:
                self._reckoning.coast()
        middle = self._reckoning.last
        if image.usable:
            self._spare = None if followed else (image, middle)
        at_stamp = replace(middle, pose=self._origin @ middle.pose @ middle.twist.over(-image.delay))
        return self._boresight.corrected(at_stamp, image, hint)

    def _follow(self, reckoning: Reckoning, image: PolarImage, predicted: Estimate, wheels: bool) -> bool:
        last = reckoning.last

        def motion(pose: Pose) -> Twist:
            if not (image.geometry.row_time_step and last.tracking and reckoning.knows_speed):
                return predicted.twist
            return Twist.from_motion(last.pose.inverse() @ pose, predicted.stamp - last.stamp)

        expected = wheels or (last.tracking and (reckoning.knows_speed or last.blind_direction is not None))
        found = self._locate(image, list(self._keyframes), predicted, motion, expected)
        if found is None and self._spare is not None:
            earlier, estimate = self._spare
            start = _Keyframe.at(estimate, earlier, predicted.twist)
            found = self._locate(image, [start], predicted, motion, False)
            if found is not None:
                # Only now is it known how the radar moved during that earlier sweep.
                twist = Twist.from_motion(
                    estimate.pose.inverse() @ found.pose, predicted.stamp - estimate.stamp
                )
                if not self._keyframes:
                    self._origin = twist.over(earlier.delay)
                self._keyframes.clear()
                self._keyframes.append(_Keyframe.at(estimate, earlier, twist))
        if found is None:
            return False
        self._accept(reckoning, image, found)
        return True

    def _locate(
        self,
        image: PolarImage,
        keyframes: list[_Keyframe],
        predicted: Estimate,
        motion: Motion,
        expected: bool,
    ) -> Registration | None:
        if not keyframes:
            return None
        newest, local_map = keyframes[-1], Peaks.joined([keyframe.placed for keyframe in keyframes])
        pose, fit = climb(image, local_map, predicted.pose, motion)
        score = likeness(image, newest.placed, pose, motion(pose))
        if not expected or score <= _DOUBTFUL * self._usual_score:
            anchor = newest.estimate
            seconds = predicted.stamp - anchor.stamp
            reach = min(_REACH_A_SECOND * seconds, _WIDEST_REACH) * image.geometry.range_max
            rival, offset = search(
                image,
                newest.peaks,
                anchor.pose.inverse() @ predicted.pose,
                reach,
                min(_TURN_A_SECOND * seconds, _WIDEST_TURN),
                lambda offset: motion(anchor.pose @ offset),
            )
            if rival > max(score, 0) + _RIVAL_MARGIN:
                pose, fit = climb(image, local_map, anchor.pose @ offset, motion)
                score = rival
        if score <= 0:
            return None
        blind = blind_direction(image, newest.placed, pose, motion(pose))
        return Registration(pose, fit.covariance(), score, blind)

    def _accept(self, reckoning: Reckoning, image: PolarImage, found: Registration) -> None:
        self._usual_score += (found.score - self._usual_score) / 4
        anchor = self._keyframes[-1].estimate
        quality = min(found.score / _GOOD, 1.0)
        estimate = reckoning.correct(anchor, found.pose, found.covariance, quality, found.blind)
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
