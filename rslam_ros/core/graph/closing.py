"""Finding the loop closures of a new keyframe."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.atlas import Atlas
from rslam_ros.core.graph.rigid import places
from rslam_ros.core.graph.verification import Fix, verify, window_for
from rslam_ros.core.pose import Pose

# Lengths are in keyframe spacings.
_NEAR = 6.0
# Between keyframes that are known to each other better than this, a closure has little to add.
_WORTHWHILE = 0.03
_ATTEMPTS = 2
# How far off a closure may put the keyframe on its word alone: a floor, deviations, and a limit.
_EXPECTED_FLOOR, _EXPECTED_SIGMAS, _EXPECTED_MOST = 0.1, 4.0, 1.0
# Any other needs this many keyframes, among the latest, that agree so closely.
_WITNESSES, _MEMORY, _AGREEMENT = 3, 8, 0.6
# Place recognition looks this far from the estimate, at every so many keyframes that found nothing.
_RECOGNITION_FLOOR, _RECOGNITION_SIGMAS, _RECOGNITION_PERIOD = 8.0, 25.0, 3


@dataclass
class Closure:
    reference: int
    keyframe: int
    fix: Fix
    # Metres by which it disagreed with the graph.
    gap: float
    # Whether it stands on witnesses because the odometry did not expect it.
    surprising: bool
    # Its index in the atlas, once it is accepted.
    edge: int | None = None


class LoopFinder:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._recent: list[Closure] = []

    def close(self, keyframe: int, older: int, steadiness: float) -> list[Closure]:
        """Link the keyframe to those with an index under `older`. Returns all that were accepted now.

        Odometry of greater `steadiness`, from 1 up, gets fewer closures.
        """
        atlas = self._atlas
        self._recent = [each for each in self._recent if keyframe - each.keyframe < _MEMORY]
        distances = np.abs(places(atlas.poses[:older]) - places(atlas.poses[keyframe])) / atlas.spacing
        accepted: list[Closure] = []
        tried: list[int] = []
        doubts = atlas.doubts_from(keyframe)[:older]
        # A closure that is waiting for witnesses gets them as soon as may be.
        waiting = any(each.edge is None for each in self._recent)
        worthwhile = (_WORTHWHILE * atlas.spacing) ** 2 * (1 if waiting else steadiness)
        for _ in range(_ATTEMPTS):
            closure = self._by_prediction(keyframe, doubts, worthwhile, tried)
            if closure:
                accepted += self._consider(closure)
                if closure.edge is None:
                    break
                doubts = atlas.doubts_from(keyframe)[:older]
                worthwhile *= 2
        if keyframe % _RECOGNITION_PERIOD == 0 and not any(each.fix.convincing for each in self._recent):
            closure = self._by_recognition(keyframe, doubts, distances)
            accepted += self._consider(closure) if closure else []
        return accepted

    def _by_prediction(
        self, keyframe: int, doubts: Array, worthwhile: float, tried: list[int]
    ) -> Closure | None:
        """Near where the latest closure, which the graph may not have taken in yet, puts the keyframe."""
        atlas, place = self._atlas, self._atlas.places[keyframe]
        leads = [each for each in self._recent if each.edge is not None or each.fix.convincing]
        pose = self._implied(leads[-1], keyframe) if leads else atlas.pose(keyframe)
        remoteness = atlas.remoteness(place, pose)[: len(doubts)]
        gain = doubts / worthwhile
        remoteness[tried] = np.inf
        candidates = np.flatnonzero((remoteness < _NEAR) & (gain > 1) & np.isfinite(gain))
        if not len(candidates):
            return None
        reference = int(candidates[np.argmin(remoteness[candidates] - np.log(gain[candidates]))])
        tried.append(reference)
        guess, doubt = atlas.pose(reference).inverse() @ pose, float(doubts[reference])
        fix = verify(atlas.places[reference], place, guess, window_for(doubt, atlas.spacing), atlas.spacing)
        if fix is None:
            return None
        tolerance = _EXPECTED_FLOOR * atlas.spacing + _EXPECTED_SIGMAS * math.sqrt(doubt)
        expected = atlas.gap(guess, fix.pose) < min(tolerance, _EXPECTED_MOST * atlas.spacing)
        return self._closure(reference, keyframe, fix, not expected or bool(leads and leads[-1].edge is None))

    def _by_recognition(self, keyframe: int, doubts: Array, distances: Array) -> Closure | None:
        atlas, place = self._atlas, self._atlas.places[keyframe]
        reach = _RECOGNITION_FLOOR + _RECOGNITION_SIGMAS * np.sqrt(doubts) / atlas.spacing
        among = np.flatnonzero((distances < reach) & np.isfinite(doubts))
        if not len(among):
            return None
        for reference, guess in atlas.recognise(place, among):
            moved = atlas.pose(keyframe).inverse() @ atlas.pose(reference) @ guess
            if abs(moved.heading) * atlas.arm < reach[reference] * atlas.spacing:
                window = window_for(math.inf, atlas.spacing)
                fix = verify(atlas.places[reference], place, guess, window, atlas.spacing)
                return self._closure(reference, keyframe, fix, True) if fix and fix.convincing else None
        return None

    def _closure(self, reference: int, keyframe: int, fix: Fix, surprising: bool) -> Closure:
        atlas = self._atlas
        gap = atlas.gap(atlas.pose(keyframe), atlas.pose(reference) @ fix.pose)
        return Closure(reference, keyframe, fix, gap, surprising)

    def _consider(self, closure: Closure) -> list[Closure]:
        atlas, group = self._atlas, [closure]
        self._recent.append(closure)
        if closure.surprising:
            pose = self._implied(closure, closure.keyframe)
            group = [
                each
                for each in self._recent
                if not each.fix.blind
                and atlas.gap(self._implied(each, closure.keyframe), pose) < _AGREEMENT * atlas.spacing
            ]
            if len({each.keyframe for each in group if each.fix.convincing}) < _WITNESSES:
                return []
        fresh = [each for each in group if each.edge is None]
        for each in fresh:
            each.edge = atlas.link(
                each.reference, each.keyframe, each.fix.pose, each.fix.covariance, closure=True
            )
        return fresh

    def _implied(self, closure: Closure, keyframe: int) -> Pose:
        """The keyframe's pose if the closure is right, and the odometry since."""
        pose = self._atlas.pose
        return pose(closure.reference) @ closure.fix.pose @ pose(closure.keyframe).inverse() @ pose(keyframe)
