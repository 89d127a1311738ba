"""The search of the whole map for the radar's pose. It keeps rival hypotheses until one is clearly best."""

import math
from collections import deque
from collections.abc import Iterator

from rslam_ros.core.graph.hypothesis import Hypothesis
from rslam_ros.core.graph.matcher import Matcher
from rslam_ros.core.graph.place_index import ScoreFilter
from rslam_ros.core.graph.pose_graph import Candidate, PoseGraph
from rslam_ros.core.graph.recognition import viewpoints
from rslam_ros.core.graph.verification import verify, window_for
from rslam_ros.core.pose import Pose

# In keyframe spacings.
_SAME_POSE = 2.0
# A hypothesis wins with this many hits and this support, this far ahead of any other.
_HITS, _SUPPORT, _LEAD = 2, 4.0, 1.5
_FADING = 0.75
_MOST_HYPOTHESES, _MOST_MISSES, _MOST_MISSES_IF_FAST = 4, 2, 5
# A round tries so many keyframes as if the radar stood at them, and as many from viewpoints around it.
_CANDIDATES = 2


class Search:
    def __init__(self, graph: PoseGraph) -> None:
        self._graph = graph
        self.rivals: list[Hypothesis] = []
        self.rounds = 0
        self._tried: tuple[deque[int], deque[int]] = deque(maxlen=3 * _CANDIDATES), deque(maxlen=_CANDIDATES)
        self._tried_from, self._filter = Pose(), ScoreFilter()

    @property
    def has_candidates(self) -> bool:
        return any(not rival.misses for rival in self.rivals)

    def round(self, matcher: Matcher, sparing: bool) -> Iterator[None]:
        """Pauses after each match, and `matcher` may then be given a later frame. Call `winner` at the end.

        If `sparing`, a fast radar's candidates are matched only when they look more alike than usual.
        """
        self.rounds += 1
        for rival in list(self.rivals):
            rival.support *= _FADING
            matcher.match(rival)
            yield
        most = _MOST_MISSES_IF_FAST if matcher.fast else _MOST_MISSES
        self.rivals = [rival for rival in self.rivals if rival.misses < most]
        yield from self._recognise(matcher, sparing)

    def winner(self, stamp: float) -> Hypothesis | None:
        ranked, self.rivals = sorted(self.rivals, key=lambda each: -each.support), []
        for rival in ranked:
            distinct = not self._is_among(rival.pose, [each.pose for each in self.rivals], _SAME_POSE)
            if distinct and len(self.rivals) < _MOST_HYPOTHESES:
                self.rivals.append(rival)
        if self.rivals:
            (best, *others), parts = self.rivals, self._graph.parts
            # Two parts may well hold the same place, so only those in one part compete.
            others = [other for other in others if parts[other.reference] == parts[best.reference]]
            needed = max([_SUPPORT, *(_LEAD * other.support for other in others)])
            if best.hits >= _HITS and not best.misses and best.support >= needed:
                return best
        for rival in self.rivals:
            if not rival.misses:
                rival.past_poses.append((stamp, rival.pose))
        return None

    def _recognise(self, matcher: Matcher, sparing: bool) -> Iterator[None]:
        graph = self._graph
        if graph.gap(self._tried_from, matcher.odometry.pose) > graph.spacing:
            # What did not match from elsewhere may match from here.
            self._tried_from = matcher.odometry.pose
            for tried in self._tried:
                tried.clear()
        nearby = viewpoints(self.rounds, graph.spacing, len(matcher.among), few=matcher.fast)
        groups = [[0j, *nearby]] if matcher.fast else [[0j], nearby]
        for origins, tried in zip(groups, self._tried, strict=False):
            seen: list[Pose] = []
            ranked_for = None
            for _ in range(_CANDIDATES):
                if ranked_for is not matcher.place:
                    ranked_for, ranked = matcher.place, graph.recognise(matcher.place, matcher.among, origins)
                candidate = self._first_new(ranked, tried, seen)
                if candidate is None:
                    tried.clear()
                    break
                if (
                    matcher.fast
                    and not (self.has_candidates or self._filter.passes(candidate.score))
                    and sparing
                ):
                    return
                tried.append(candidate.reference)
                seen.append(graph.pose(candidate.reference) @ candidate.guess)
                self._try(matcher, candidate)
                # The next frames bring new candidates so soon that it is no use going down this list.
                if matcher.fast and not self.has_candidates:
                    return
                yield

    def _first_new(self, ranked: list[Candidate], tried: deque[int], seen: list[Pose]) -> Candidate | None:
        known = [*seen, *(rival.pose for rival in self.rivals)]
        for candidate in ranked:
            pose = self._graph.pose(candidate.reference) @ candidate.guess
            if candidate.reference not in tried and not self._is_among(pose, known, 2 * _SAME_POSE):
                return candidate
        return None

    def _try(self, matcher: Matcher, candidate: Candidate) -> None:
        graph, (reference, guess, _) = self._graph, candidate
        window = window_for(math.inf, graph.spacing)
        match = verify(graph.places[reference], matcher.place, guess, window, graph.spacing)
        if match and not match.blind:
            pose = graph.pose(reference) @ match.pose
            self.rivals.append(Hypothesis(pose, match.covariance, reference))
            self.rivals[-1].correct(reference, pose, match, expected=False)

    def _is_among(self, pose: Pose, others: list[Pose], spacings: float) -> bool:
        return any(self._graph.gap(pose, other) < spacings * self._graph.spacing for other in others)
