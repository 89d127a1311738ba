"""Predict, match the echoes with the local map, and smooth."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.wideband.local_map import LocalMap
from rslam_ros.core.frontends.wideband.locate import confirm, locate
from rslam_ros.core.frontends.wideband.matching import Match
from rslam_ros.core.frontends.wideband.outline import Alignment
from rslam_ros.core.frontends.wideband.selection import distinct_of
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.motion_model import predict_motion
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap

# Nearer than this to the last keyframe, in metres and radians, a frame leaves the map alone: no creep.
# Where the match is thin, keyframes come sooner, so that the next frame has fresh echoes to pair with.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 0.1, math.radians(6)
_DOUBTFUL_EVIDENCE, _AMPLE_EVIDENCE = 6.0, 80.0
# After a prediction this good, in metres, the next is tried with no search. It must pair nearly as much.
_STEADY, _NEARLY = 0.005, 0.85
_GOOD_SHARE, _OUTLINE_QUALITY = 0.6, 0.5
# The error of a prediction for each second, in metres and radians: without wheels, and with them at rest.
_DRIFT_RATE = np.array([0.4, 0.4, 0.4])
_WHEEL_FLOOR = np.array([0.005, 0.005, 0.01])


class LandmarkEstimator:
    def __init__(self) -> None:
        self._map: LocalMap | None = None
        # Started at a frame that matched nothing. It takes over if the next frame matches only it.
        self._spare_map: LocalMap | None = None
        self._last: Estimate | None = None
        self._last_tracked: Estimate | None = None
        self._share_after_keyframe = 0.0
        self._doubted = False
        # The last match's share if its pose was well predicted, and else 0.
        self._steady_share = 0.0

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        estimate = self._predict(observation.stamp, hint)
        estimate = self._correct(estimate, distinct_of(observation), observation.echoes)
        if estimate.tracking:
            self._last_tracked = estimate
        self._last = estimate
        return estimate

    def _predict(self, stamp: float, hint: Pose | None) -> Estimate:
        last = self._last
        if last is None:
            return Estimate(stamp, Pose(), np.zeros((3, 3)), Twist(), np.zeros((3, 3)), 0.0, tracking=False)
        seconds = stamp - last.stamp
        floor = _WHEEL_FLOOR * min(seconds, 1)
        motion, twist, sigmas = predict_motion(last.twist, seconds, hint, _DRIFT_RATE * seconds, floor)
        pose, lever = last.pose @ motion, last.pose.lever(motion)
        for local_map in filter(None, (self._map, self._spare_map)):
            local_map.expect(np.array([pose.x - last.pose.x, pose.y - last.pose.y, motion.heading]), sigmas)
        noise = np.diag(sigmas**2)
        covariance = lever @ last.covariance @ lever.T + noise
        return Estimate(stamp, pose, covariance, twist, noise, 0.0, tracking=False)

    def _correct(self, prediction: Estimate, distinct: Array, echoes: Array) -> Estimate:
        if self._map and self._steady_share:
            match = confirm(self._map, distinct, prediction.pose)
            if match and match.share > _NEARLY * self._steady_share:
                return self._track(prediction, distinct, echoes, match, None)
        self._steady_share = 0.0
        last = self._last or prediction
        vague = not last.tracking or last.twist == Twist()
        for local_map in filter(None, (self._map, self._spare_map)):
            at_rest = (self._last_tracked or last).pose if local_map is self._map else local_map.pose
            match, alignment = locate(local_map, distinct, echoes, prediction.pose, at_rest, vague)
            if match or alignment:
                if local_map is self._spare_map:
                    self._last_tracked = None
                self._map, self._spare_map = local_map, None
                return self._track(prediction, distinct, echoes, match, alignment)
        if not len(distinct):
            return prediction
        started = LocalMap(prediction.stamp, distinct, echoes, prediction.pose, prediction.covariance)
        if self._map is not None:
            self._spare_map = started
            return prediction
        self._map = started
        return replace(prediction, quality=1.0, tracking=True)

    def _track(
        self,
        prediction: Estimate,
        distinct: Array,
        echoes: Array,
        match: Match | None,
        alignment: Alignment | None,
    ) -> Estimate:
        stamp, local_map, last = prediction.stamp, self._map, self._last_tracked or self._last
        assert local_map and last
        if match and alignment and alignment.blind is not None:
            # Two blind directions that differ by noise would cross, and seem to fix the pose.
            alignment = None
        step = local_map.step_prior(alignment)
        match = match or Match.unpaired(Pose.from_array(local_map.pose + step.change))
        if alignment:
            match = replace(match, blind=alignment.blind)
        surprise = prediction.pose.inverse() @ match.pose
        steady = math.hypot(surprise.x, surprise.y, surprise.heading / 3) < _STEADY
        self._steady_share = match.share if steady else 0.0
        offset = local_map.pose.inverse() @ match.pose
        revised: tuple[tuple[float, Pose], ...] = ()
        if self._is_keyframe(offset, match):
            local_map.add_keyframe(stamp, distinct, echoes, match, step)
            pose, covariance, revised = local_map.pose, local_map.covariance, local_map.earlier_poses()
            step_covariance = local_map.step_covariance
        else:
            pose, lever = match.pose, local_map.pose.lever(offset)
            local_map.add_follower(stamp, pose)
            step_covariance = np.linalg.inv(match.information + step.information)
            step_covariance += step.covariance_along(match.blind)
            covariance = lever @ local_map.covariance @ lever.T + step_covariance
        before = dict(revised).get(last.stamp, last.pose)
        turn = before.rotation()
        return Estimate(
            stamp,
            pose,
            covariance,
            Twist.from_motion(before.inverse() @ pose, stamp - last.stamp),
            turn.T @ step_covariance @ turn,
            quality=max(
                min(1.0, match.share / _GOOD_SHARE), _OUTLINE_QUALITY * alignment.overlap if alignment else 0
            ),
            tracking=True,
            blind_direction=_blind_direction(match),
            revised=revised,
        )

    def _is_keyframe(self, offset: Pose, match: Match) -> bool:
        distance, turn = math.hypot(offset.x, offset.y), abs(offset.heading)
        progress = max(distance / _KEYFRAME_DISTANCE, turn / _KEYFRAME_TURN)
        self._share_after_keyframe = self._share_after_keyframe or match.share
        due = progress > min(max(match.evidence / _AMPLE_EVIDENCE, 0.4), 1)
        due |= match.share < self._share_after_keyframe / 2
        # One doubtful match is kept out of the map, since the next frame may well find the map again.
        self._doubted = due and match.evidence < _DOUBTFUL_EVIDENCE and not self._doubted
        if not due or self._doubted:
            return False
        self._share_after_keyframe = 0.0
        return True


def _blind_direction(match: Match) -> float | None:
    """From the radar's forward axis, within a quarter turn."""
    blind = match.blind
    return None if blind is None else wrap(2 * (math.atan2(blind[1], blind[0]) - match.pose.heading)) / 2
