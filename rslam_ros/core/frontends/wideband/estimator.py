"""Predict, match the echoes with the local map, and smooth."""

import math
from dataclasses import replace

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.wideband.algebra import inverse
from rslam_ros.core.frontends.wideband.local_map import LocalMap
from rslam_ros.core.frontends.wideband.locate import is_sure, locate
from rslam_ros.core.frontends.wideband.matching import Match, refine_match
from rslam_ros.core.frontends.wideband.observation import WidebandObservation, wideband
from rslam_ros.core.frontends.wideband.outline import Alignment
from rslam_ros.core.frontends.wideband.prediction import Prediction, Predictor
from rslam_ros.core.frontends.wideband.seams import Seams
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.frontends.wideband.turning import settle_turn, step_between
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist, wrap

# Nearer than this to the last keyframe, in metres and radians, a frame leaves the map alone: no creep.
# Where the match is thin, keyframes come sooner, so that the next frame has fresh echoes to pair with.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 0.1, math.radians(6)
_DOUBTFUL_EVIDENCE, _AMPLE_EVIDENCE = 6.0, 80.0
# Where it is rich they come later, which halves the work. A moving radar's also tie its sweeps together.
_RICH_EVIDENCE, _SPARSE_DISTANCE, _SPARSE_MOVING, _SPARSE_TURN = 110.0, 0.42, 0.25, math.radians(15)
# After a prediction this good, in metres, the next is tried with no search. It must pair nearly as much.
_STEADY, _NEARLY = 0.005, 0.8
_GOOD_SHARE, _OUTLINE_QUALITY = 0.6, 0.5
# After a gap the radar may be anywhere, and a room's walls fit in several ways: a match must pair this share.
_SHARE_AFTER_GAP = 0.3


class LandmarkEstimator:
    def __init__(self) -> None:
        self._map: LocalMap | None = None
        # Started at a frame that matched nothing. It takes over if the next frame matches only it.
        self._spare_map: LocalMap | None = None
        self._predictor, self._seams = Predictor(), Seams()
        self._share_after_keyframe = 0.0
        self._doubted = False
        # The last match's share if the next pose can be predicted well, and else 0.
        self._steady_share = 0.0

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        observation = wideband(observation)
        prediction = self._predictor.predict(observation, hint, gyro)
        for local_map in filter(None, (self._map, self._spare_map)):
            local_map.expect(*prediction.step)
        estimate, sweep = self._correct(prediction, observation)
        estimate = self._seams.mended(self._predictor.accept(estimate, sweep), sweep)
        return replace(estimate, seen=observation.corrected(sweep)) if sweep else estimate

    def _correct(
        self, prediction: Prediction, observation: WidebandObservation
    ) -> tuple[Estimate, Sweep | None]:
        predicted, distinct = prediction.estimate, observation.distinct
        steady_share, self._steady_share = self._steady_share, 0.0
        if not len(observation.echoes):
            return predicted, prediction.sweep
        if self._map and steady_share and not prediction.after_gap:
            match = refine_match(
                self._map.landmarks, distinct, prediction.guess, prediction.sweep, prediction.spread
            )
            if match and is_sure(match) and match.share > _NEARLY * steady_share:
                return self._track(prediction, observation, match, None)
        for local_map in filter(None, (self._map, self._spare_map)):
            match, alignment = self._locate(local_map, prediction, observation)
            if match or alignment:
                if local_map is self._spare_map:
                    self._predictor.start_again()
                self._map, self._spare_map = local_map, None
                return self._track(prediction, observation, match, alignment)
        if not len(distinct):
            return predicted, prediction.sweep
        started = LocalMap(observation, prediction.measured(None), predicted.pose, predicted.covariance)
        if self._map is not None:
            self._spare_map = started
            return predicted, prediction.sweep
        self._map = started
        return replace(predicted, quality=1.0, tracking=True), prediction.sweep

    def _locate(
        self, local_map: LocalMap, prediction: Prediction, observation: WidebandObservation
    ) -> tuple[Match | None, Alignment | None]:
        guess, sweep, spare = prediction.estimate.pose, prediction.sweep, local_map is self._spare_map
        if sweep and local_map.young and not (prediction.after_gap and not spare):
            sweep = settle_turn(local_map, observation, sweep)
            assert local_map.sweep
            if prediction.by_walk:
                seconds = observation.stamp - local_map.observation.stamp
                guess = local_map.expect_motion(step_between(local_map.sweep, sweep, seconds))
        at_rest = local_map.pose if spare else prediction.at_rest
        match, alignment = locate(local_map, observation, sweep, guess, at_rest, prediction.vague)
        if not (prediction.after_silence if spare else prediction.after_gap):
            return match, alignment
        if match and local_map.vouches_for(match.pose):
            return match, alignment
        believed = match is not None and is_sure(match) and match.share > _SHARE_AFTER_GAP
        return (match if believed else None), None

    def _track(
        self,
        prediction: Prediction,
        observation: WidebandObservation,
        match: Match | None,
        alignment: Alignment | None,
    ) -> tuple[Estimate, Sweep | None]:
        stamp, local_map, last = observation.stamp, self._map, self._predictor.last_tracked
        assert local_map and last
        if match and alignment and alignment.blind is not None:
            # Two blind directions that differ by noise would cross, and seem to fix the pose.
            alignment = None
        step = local_map.step_prior(alignment)
        match = match or Match.unpaired(Pose.from_array(local_map.pose + step.change), prediction.sweep)
        if alignment:
            match = replace(match, blind=alignment.blind)
        surprise = prediction.estimate.pose.inverse() @ match.pose
        steady = match.sweep or math.hypot(surprise.x, surprise.y, surprise.heading / 3) < _STEADY
        self._steady_share = match.share if steady else 0.0
        offset = local_map.pose.inverse() @ match.pose
        revised: tuple[tuple[float, Pose], ...] = ()
        if self._is_keyframe(offset, match, local_map.settled) or local_map.young:
            local_map.add_keyframe(observation, prediction.measured(match.sweep), match, step)
            pose, covariance, revised = local_map.pose, local_map.covariance, local_map.earlier_poses()
            step_covariance, sweep = local_map.step_covariance, local_map.sweep
        else:
            pose, lever, sweep = match.pose, local_map.pose.lever(offset), match.sweep
            local_map.add_follower(stamp, pose)
            step_covariance = inverse(match.information + step.information)
            step_covariance += step.covariance_along(match.blind)
            covariance = lever @ local_map.covariance @ lever.T + step_covariance
        before = dict(revised).get(last.stamp, last.pose)
        turn = before.rotation()
        overlap = _OUTLINE_QUALITY * alignment.overlap if alignment else 0
        estimate = Estimate(
            stamp,
            pose,
            covariance,
            Twist.from_motion(before.inverse() @ pose, stamp - last.stamp),
            turn.T @ step_covariance @ turn,
            quality=max(min(1.0, match.share / _GOOD_SHARE), overlap),
            tracking=True,
            blind_direction=_blind_direction(match),
            revised=revised,
        )
        return estimate, sweep

    def _is_keyframe(self, offset: Pose, match: Match, settled: bool) -> bool:
        distance, turn = math.hypot(offset.x, offset.y), abs(offset.heading)
        progress = max(distance / _KEYFRAME_DISTANCE, turn / _KEYFRAME_TURN)
        self._share_after_keyframe = self._share_after_keyframe or match.share
        due = progress > min(max(match.evidence / _AMPLE_EVIDENCE, 0.4), 1)
        if settled and match.evidence > _RICH_EVIDENCE and match.blind is None:
            due = distance > (_SPARSE_MOVING if match.sweep else _SPARSE_DISTANCE) or turn > _SPARSE_TURN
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
