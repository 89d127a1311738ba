"""Predict, match the echoes with the local map, and smooth."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.base import Estimate
from rslam_ros.core.estimators.landmarks.local_map import LocalMap
from rslam_ros.core.estimators.landmarks.matching import Match, match_echoes
from rslam_ros.core.estimators.landmarks.search import Window
from rslam_ros.core.estimators.landmarks.selection import distinct_echoes
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap

_USUAL_WINDOW, _WIDE_WINDOW = Window(0.7, math.radians(32)), Window(1.6, math.radians(75))
# Nearer than this to the last keyframe, in metres and radians, a frame leaves the map alone: no creep.
# Where the match is thin, keyframes come sooner, so that the next frame has fresh echoes to pair with.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 0.1, math.radians(6)
_LEAST_EVIDENCE, _AMPLE_EVIDENCE = 0.0, 80.0
_GOOD_SHARE = 0.6
# The error of a prediction: for each second in metres and radians, and by wheels as a share of the motion.
_DRIFT_RATE = np.array([0.4, 0.4, 0.4])
_WHEEL_ERROR, _WHEEL_FLOOR = 0.05, np.array([0.005, 0.005, 0.01])


class LandmarkEstimator:
    def __init__(self) -> None:
        self._map: LocalMap | None = None
        # Started at a frame that matched nothing. It takes over if the next frame matches only it.
        self._spare_map: LocalMap | None = None
        self._last: Estimate | None = None
        self._last_tracked: Estimate | None = None
        # What prediction alone says of the change of pose since the last keyframe, and of its error.
        self._expected_step, self._step_sigmas = np.zeros((2, 3))
        self._share_after_keyframe = 0.0

    def step(self, observation: Observation, hint: Pose | None = None) -> Estimate:
        echoes = distinct_echoes(observation.echoes)
        estimate = self._predict(observation.stamp, hint)
        if len(echoes):
            estimate = self._correct(estimate, echoes)
        if estimate.tracking:
            self._last_tracked = estimate
        self._last = estimate
        return estimate

    def _predict(self, stamp: float, hint: Pose | None) -> Estimate:
        last = self._last
        if last is None:
            return Estimate(stamp, Pose(), np.zeros((3, 3)), Twist(), np.zeros((3, 3)), 0.0, tracking=False)
        seconds = stamp - last.stamp
        if hint is None:
            motion, twist, sigmas = last.twist.over(seconds), last.twist, _DRIFT_RATE * seconds
        else:
            motion, twist = hint, Twist.from_motion(hint, seconds)
            sigmas = _WHEEL_ERROR * (math.hypot(hint.x, hint.y) + np.array([0, 0, abs(hint.heading)]))
            sigmas += _WHEEL_FLOOR * min(seconds, 1)
        pose, lever = last.pose @ motion, last.pose.lever(motion)
        self._expected_step += (pose.x - last.pose.x, pose.y - last.pose.y, motion.heading)
        self._step_sigmas += sigmas
        noise = np.diag(sigmas**2)
        return Estimate(
            stamp, pose, lever @ last.covariance @ lever.T + noise, twist, noise, 0.0, tracking=False
        )

    def _correct(self, prediction: Estimate, echoes: Array) -> Estimate:
        for local_map in filter(None, (self._map, self._spare_map)):
            for window in (_USUAL_WINDOW, _WIDE_WINDOW):
                match = match_echoes(local_map.landmarks, echoes, prediction.pose, window)
                if match is not None and match.evidence > _LEAST_EVIDENCE:
                    if local_map is self._spare_map:
                        self._last_tracked = None
                    self._map, self._spare_map = local_map, None
                    return self._track(prediction, echoes, local_map, match)
        started = LocalMap(prediction.stamp, echoes, prediction.pose, prediction.covariance)
        if self._map is not None:
            self._spare_map = started
            return prediction
        self._map = started
        self._expected_step, self._step_sigmas = np.zeros((2, 3))
        return replace(prediction, quality=1.0, tracking=True)

    def _track(self, prediction: Estimate, echoes: Array, local_map: LocalMap, match: Match) -> Estimate:
        stamp, last = prediction.stamp, self._last_tracked or self._last
        assert last is not None
        offset = local_map.pose.inverse() @ match.pose
        progress = max(
            math.hypot(offset.x, offset.y) / _KEYFRAME_DISTANCE, abs(offset.heading) / _KEYFRAME_TURN
        )
        moved = progress > min(max(match.evidence / _AMPLE_EVIDENCE, 0.4), 1)
        self._share_after_keyframe = self._share_after_keyframe or match.share
        own_covariance = np.linalg.inv(match.information + np.diag(self._step_sigmas**-2.0))
        revised: tuple[tuple[float, Pose], ...] = ()
        if moved or match.share < self._share_after_keyframe / 2:
            local_map.add_keyframe(stamp, echoes, match, self._expected_step, self._step_sigmas)
            self._expected_step, self._step_sigmas = np.zeros((2, 3))
            self._share_after_keyframe = 0.0
            pose, covariance, revised = local_map.pose, local_map.covariance, local_map.earlier_poses()
            step_covariance = local_map.step_covariance
        else:
            pose, lever = match.pose, local_map.pose.lever(offset)
            local_map.add_follower(stamp, pose)
            covariance, step_covariance = (
                lever @ local_map.covariance @ lever.T + own_covariance,
                own_covariance,
            )
        before = dict(revised).get(last.stamp, last.pose)
        turn = before.rotation()
        return Estimate(
            stamp,
            pose,
            covariance,
            Twist.from_motion(before.inverse() @ pose, stamp - last.stamp),
            turn.T @ step_covariance @ turn,
            quality=min(1.0, match.share / _GOOD_SHARE),
            tracking=True,
            blind_direction=_blind_direction(match),
            revised=revised,
        )


def _blind_direction(match: Match) -> float | None:
    """From the radar's forward axis, within a quarter turn."""
    if match.blind is None:
        return None
    return wrap(2 * (math.atan2(match.blind[1], match.blind[0]) - match.pose.heading)) / 2
