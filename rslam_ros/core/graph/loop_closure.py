"""Finding the loop closures of a new keyframe."""

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.graph.place_index import ScoreFilter
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.recognition import FURTHEST_VIEWPOINT, viewpoints
from rslam_ros.core.graph.verification import is_expected, verify, window_for
from rslam_ros.core.place import PlaceMatch, Window
from rslam_ros.core.pose import Pose

# Lengths are in keyframe spacings.
_NEAR = 6.0
# Between keyframes that are known to each other better than this, a closure has little to add.
_WORTHWHILE = 0.075
# Nor has it unless the graph's variance, or its squared error, is this many times the match's in position.
# The errors of neighbouring matches repeat, so on a short loop they would outvote better odometry.
_BETTER_THAN_THE_GRAPH = 32.0
_ATTEMPTS = 2
_EAGER, _EAGER_SHARE = 5, 0.25
# A closure that was not expected needs this many keyframes, among the latest, that agree so closely.
# It needs more if it is further off than this floor and these deviations of the odometry.
_CONFIRMATIONS, _CONFIRMATIONS_IF_FAR, _MEMORY, _AGREEMENT = 3, 5, 8, 0.6
_PLAUSIBLE_FLOOR, _PLAUSIBLE_SIGMAS = 8.0, 25.0
# Whatever its covariance says, odometry may be off by this share of the way. More is a look-alike place.
_WORST_DRIFT = 0.2
# Place recognition runs at every so many keyframes that found nothing.
_RECOGNITION_PERIOD = 5
_RANKED, _SEARCHES_AFTER_BREAK = 6, 16
# Matches for each second of the stamps, and how many can be saved up. Confirming a closure may overdraw.
_MATCH_RATE, _MOST_SAVED = 1.0, 6.0


@dataclass
class Closure:
    reference: int
    keyframe: int
    match: PlaceMatch
    # Metres by which it disagreed with the graph.
    gap: float
    # Whether it needs confirming because the odometry did not expect it.
    surprising: bool
    # Its index in the graph, once it is accepted.
    edge: int | None = None


class LoopFinder:
    def __init__(self, graph: PoseGraph) -> None:
        self._graph = graph
        self._recent: list[Closure] = []
        self._streak = self._searches_left = 0
        self._filter, self._budget, self._stamp = ScoreFilter(), _MOST_SAVED, -math.inf
        # The least uncertainty that is worth a closure, going by the latest match.
        self._worth_closing = 0.0

    def note_break(self) -> None:
        """The odometry has lost track, so what came before says nothing about the next keyframes."""
        self._recent, self._searches_left = [], _SEARCHES_AFTER_BREAK

    def close(self, keyframe: int, older: int, stamp: float, noise_over_drift: float) -> list[Closure]:
        """Link the keyframe to those with an index under `older`. Returns all that were accepted now.

        Odometry that drifts less than its noise suggests, by a factor from 1 up, gets fewer closures.
        """
        self._budget = min(self._budget + _MATCH_RATE * (stamp - self._stamp), _MOST_SAVED)
        self._stamp = stamp
        self._recent = [each for each in self._recent if keyframe - each.keyframe < _MEMORY]
        self._streak *= bool(self._recent)
        # The first closures of a return say most, and one that waits for confirmation needs it soon.
        eager = self._streak < _EAGER or any(
            each.edge is None and each.match.convincing for each in self._recent
        )
        accepted = self._by_prediction(keyframe, older, _EAGER_SHARE if eager else noise_over_drift)
        due = self._searches_left or keyframe % _RECOGNITION_PERIOD == 0
        if due and not any(each.match.convincing for each in self._recent):
            accepted += self._by_recognition(keyframe, older)
        self._streak += len(accepted)
        self._searches_left = 0 if accepted else max(self._searches_left - 1, 0)
        return accepted

    def _by_prediction(self, keyframe: int, older: int, threshold_factor: float) -> list[Closure]:
        """Near where the latest closure, which the graph may not have taken in yet, puts the keyframe."""
        graph, place = self._graph, self._graph.places[keyframe]
        leads = [each for each in self._recent if each.edge is not None or each.match.convincing]
        pose = self._implied(leads[-1], keyframe) if leads else graph.pose(keyframe)
        unconfirmed = bool(leads and leads[-1].edge is None)
        if self._budget < 1 and not (unconfirmed or self._searches_left):
            return []
        remoteness = graph.remoteness(place, pose)[:older]
        near = np.flatnonzero(remoteness < (FURTHEST_VIEWPOINT if unconfirmed else _NEAR))
        accepted: list[Closure] = []
        for attempt in range(_ATTEMPTS if len(near) else 0):
            if attempt and self._budget < 1:
                break
            if accepted or not attempt:
                uncertainties = graph.uncertainties_from(keyframe)
            gains = uncertainties[near] / (
                threshold_factor * (attempt + 1) * (_WORTHWHILE * graph.spacing) ** 2
            )
            useful = (gains > 1) & np.isfinite(gains)
            if not useful.any():
                break
            near = near[useful]
            reference = int(near[np.argmin(remoteness[near] - np.log(gains[useful]))])
            near, uncertainty = near[near != reference], float(uncertainties[reference])
            guess, window = graph.pose(reference).inverse() @ pose, window_for(uncertainty, graph.spacing)
            match = self._verify(reference, keyframe, guess, window)
            if match:
                surprising = unconfirmed or not is_expected(
                    match, graph.gap(guess, match.pose), uncertainty, graph.spacing
                )
                surprising |= uncertainty < self._worth_closing
                closure = self._closure(reference, keyframe, match, surprising)
                if max(uncertainty, closure.gap**2) < self._worth_closing:
                    # It only shows that the odometry has not slipped, and that need not be asked again soon.
                    self._budget = min(self._budget, 0)
                    break
                accepted += self._consider(closure)
                if surprising or match.blind:
                    break
        return accepted

    def _by_recognition(self, keyframe: int, older: int) -> list[Closure]:
        """Over the whole of the keyframe's part. After a break, from other viewpoints too."""
        graph, after_break = self._graph, bool(self._searches_left)
        among = np.flatnonzero(graph.parts[:older] == graph.parts[keyframe])
        if not len(among):
            return []
        origins = [0j, *(viewpoints(keyframe, graph.spacing, len(among)) if after_break else ())]
        candidates = graph.recognise(graph.places[keyframe], among, origins)[:_RANKED]
        if not (candidates and (after_break or self._filter.passes(candidates[0].score))):
            return []
        uncertainties, possible = graph.uncertainties_from(keyframe), []
        for reference, guess, _ in candidates:
            driven = (keyframe - reference) * graph.spacing
            gap = graph.gap(graph.pose(keyframe), graph.pose(reference) @ guess)
            if gap < _NEAR * graph.spacing and uncertainties[reference] < self._worth_closing:
                # The graph knows well enough that the radar is here.
                return []
            if gap < self._plausible_gap(uncertainties[reference]) + _WORST_DRIFT * driven:
                possible.append((reference, guess))
        for reference, guess in possible[: 1 + after_break]:
            match = self._verify(reference, keyframe, guess, window_for(math.inf, graph.spacing))
            if match and match.convincing:
                return self._consider(self._closure(reference, keyframe, match, surprising=True))
        return []

    def _plausible_gap(self, uncertainty: float) -> float:
        """How far off the graph may have two keyframes, if the odometry's covariance is roughly right."""
        return _PLAUSIBLE_FLOOR * self._graph.spacing + _PLAUSIBLE_SIGMAS * math.sqrt(uncertainty)

    def _verify(self, reference: int, keyframe: int, guess: Pose, window: Window) -> PlaceMatch | None:
        graph, self._budget = self._graph, max(self._budget - 1, -_MOST_SAVED)
        match = verify(graph.places[reference], graph.places[keyframe], guess, window, graph.spacing)
        if match:
            self._worth_closing = _BETTER_THAN_THE_GRAPH * float(
                np.linalg.eigvalsh(match.covariance[:2, :2])[0]
            )
        return match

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
            far = closure.gap > self._plausible_gap(
                graph.uncertainties_from(closure.keyframe)[closure.reference]
            )
            confirmations = len({each.keyframe for each in group if each.match.convincing})
            if confirmations < (_CONFIRMATIONS_IF_FAR if far else _CONFIRMATIONS):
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
