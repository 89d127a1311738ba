"""Finding the loop closures of a new keyframe."""

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.recognition import FURTHEST_VIEWPOINT, viewpoints
from rslam_ros.core.graph.rigid import places
from rslam_ros.core.graph.verification import is_expected, verify, window_for
from rslam_ros.core.place import PlaceMatch
from rslam_ros.core.pose import Pose

# Lengths are in keyframe spacings.
_NEAR = 6.0
# Between keyframes that are known to each other better than this, a closure has little to add.
_WORTHWHILE = 0.075
_ATTEMPTS = 2
_EAGER, _EAGER_SHARE = 5, 0.25
# A closure that was not expected needs this many keyframes, among the latest, that agree so closely.
_WITNESSES, _MEMORY, _AGREEMENT = 3, 8, 0.6
# Place recognition looks this far from the estimate, at every so many keyframes that found nothing.
_RECOGNITION_FLOOR, _RECOGNITION_SIGMAS, _RECOGNITION_PERIOD = 8.0, 25.0, 5
_RANKED, _SEARCHES_AFTER_BREAK = 6, 16


@dataclass
class Closure:
    reference: int
    keyframe: int
    match: PlaceMatch
    # Metres by which it disagreed with the graph.
    gap: float
    # Whether it stands on witnesses because the odometry did not expect it.
    surprising: bool
    # Its index in the graph, once it is accepted.
    edge: int | None = None


class LoopFinder:
    def __init__(self, graph: PoseGraph) -> None:
        self._graph = graph
        self._recent: list[Closure] = []
        self._streak = self._searches_left = 0

    def note_break(self) -> None:
        """The odometry has lost track, so what came before says nothing about the next keyframes."""
        self._recent, self._searches_left = [], _SEARCHES_AFTER_BREAK

    def close(self, keyframe: int, older: int, steadiness: float) -> list[Closure]:
        """Link the keyframe to those with an index under `older`. Returns all that were accepted now.

        Odometry of greater `steadiness`, from 1 up, gets fewer closures.
        """
        self._recent = [each for each in self._recent if keyframe - each.keyframe < _MEMORY]
        self._streak *= bool(self._recent)
        # The first closures of a return say most, and one that waits for witnesses needs them soon.
        eager = self._streak < _EAGER or any(
            each.edge is None and each.match.convincing for each in self._recent
        )
        accepted = self._by_prediction(keyframe, older, _EAGER_SHARE if eager else steadiness)
        due = self._searches_left or keyframe % _RECOGNITION_PERIOD == 0
        if due and not any(each.match.convincing for each in self._recent):
            accepted += self._by_recognition(keyframe, older)
        self._streak += len(accepted)
        self._searches_left = 0 if accepted else max(self._searches_left - 1, 0)
        return accepted

    def _by_prediction(self, keyframe: int, older: int, reluctance: float) -> list[Closure]:
        """Near where the latest closure, which the graph may not have taken in yet, puts the keyframe."""
        graph, place = self._graph, self._graph.places[keyframe]
        leads = [each for each in self._recent if each.edge is not None or each.match.convincing]
        pose = self._implied(leads[-1], keyframe) if leads else graph.pose(keyframe)
        unconfirmed = bool(leads and leads[-1].edge is None)
        remoteness = graph.remoteness(place, pose)[:older]
        near = np.flatnonzero(remoteness < (FURTHEST_VIEWPOINT if unconfirmed else _NEAR))
        accepted: list[Closure] = []
        for attempt in range(_ATTEMPTS if len(near) else 0):
            if accepted or not attempt:
                uncertainties = graph.uncertainties_from(keyframe)
            gains = uncertainties[near] / (reluctance * (attempt + 1) * (_WORTHWHILE * graph.spacing) ** 2)
            useful = (gains > 1) & np.isfinite(gains)
            if not useful.any():
                break
            near = near[useful]
            reference = int(near[np.argmin(remoteness[near] - np.log(gains[useful]))])
            near, uncertainty = near[near != reference], float(uncertainties[reference])
            guess, window = graph.pose(reference).inverse() @ pose, window_for(uncertainty, graph.spacing)
            match = verify(graph.places[reference], place, guess, window, graph.spacing)
            if match:
                surprising = unconfirmed or not is_expected(
                    match, graph.gap(guess, match.pose), uncertainty, graph.spacing
                )
                accepted += self._consider(self._closure(reference, keyframe, match, surprising))
                if surprising or match.blind:
                    break
        return accepted

    def _by_recognition(self, keyframe: int, older: int) -> list[Closure]:
        """Among the keyframes within the uncertainty. After a break, from other viewpoints too."""
        graph, place = self._graph, self._graph.places[keyframe]
        uncertainties = graph.uncertainties_from(keyframe)[:older]
        reach = _RECOGNITION_FLOOR * graph.spacing + _RECOGNITION_SIGMAS * np.sqrt(uncertainties)
        distances = np.abs(places(graph.poses[:older]) - places(graph.poses[keyframe]))
        among = np.flatnonzero((distances < reach) & np.isfinite(uncertainties))
        if not len(among):
            return []
        origins = [0j, *(viewpoints(keyframe, graph.spacing, len(among)) if self._searches_left else ())]
        possible = [
            (reference, guess)
            for reference, guess in graph.recognise(place, among, origins)[:_RANKED]
            if abs((graph.pose(keyframe).inverse() @ graph.pose(reference) @ guess).heading) * graph.arm
            < reach[reference]
        ]
        for reference, guess in possible[: 2 if self._searches_left else 1]:
            match = verify(
                graph.places[reference], place, guess, window_for(math.inf, graph.spacing), graph.spacing
            )
            if match and match.convincing:
                return self._consider(self._closure(reference, keyframe, match, surprising=True))
        return []

    def _closure(self, reference: int, keyframe: int, match: PlaceMatch, surprising: bool) -> Closure:
        graph = self._graph
        gap = graph.gap(graph.pose(keyframe), graph.pose(reference) @ match.pose)
        return Closure(reference, keyframe, match, gap, surprising)

    def _consider(self, closure: Closure) -> list[Closure]:
        graph, group = self._graph, [closure]
        self._recent.append(closure)
        if closure.surprising:
            pose = self._implied(closure, closure.keyframe)
            group = [
                each
                for each in self._recent
                if each.match.firm
                and graph.gap(self._implied(each, closure.keyframe), pose) < _AGREEMENT * graph.spacing
            ]
            if len({each.keyframe for each in group if each.match.convincing}) < _WITNESSES:
                return []
        fresh = [each for each in group if each.edge is None]
        for each in fresh:
            each.edge = graph.link(
                each.reference, each.keyframe, each.match.pose, each.match.covariance, closure=True
            )
        return fresh

    def _implied(self, closure: Closure, keyframe: int) -> Pose:
        """The keyframe's pose if the closure is right, and the odometry since."""
        pose = self._graph.pose
        return (
            pose(closure.reference) @ closure.match.pose @ pose(closure.keyframe).inverse() @ pose(keyframe)
        )
