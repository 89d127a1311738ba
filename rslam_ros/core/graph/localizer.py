"""The pose among keyframes that stay as they are. Poses are the upright radar's."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.hypothesis import Hypothesis, variances
from rslam_ros.core.graph.place_index import ScoreFilter
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.recognition import viewpoints
from rslam_ros.core.graph.verification import is_expected, verify, window_for
from rslam_ros.core.place import Place, PlaceMatch
from rslam_ros.core.pose import Pose

# Lengths are in keyframe spacings.
_FURTHEST_KEYFRAME = 20.0
# A far keyframe that faces the same way shares more echoes than a near one that faces aside.
_VIEW_LENGTH = 24.0
# How far the pose is still claimed on odometry alone, and how far a weak match still brings it back.
_LONGEST_COAST, _LONGEST_FOLLOWED = 20.0, 60.0
# A pose with little evidence so far coasts less.
_COAST_FOR_A_HIT = 4.0
_SAME_POSE = 2.0
# Deviations of a pose given by hand, in spacings and radians.
_HINT_ERROR = np.array([2.0, 2.0, 0.25])
# A hypothesis is claimed with this many hits and this support, this far ahead of any other.
_HITS, _SUPPORT, _LEAD = 2, 4.0, 1.5
_FADING = 0.75
# The misses that end a hypothesis. With a fast radar, they try the nearest keyframes in turn.
_MOST_HYPOTHESES, _MOST_MISSES, _MOST_MISSES_IF_FAST, _NEAREST = 4, 2, 5, 3
# A round of the search tries so many keyframes as if the radar stood at them, and as many from nearby.
_CANDIDATES = 2
# After this many frames and seconds of searching the place counts as unknown, and the search slows down.
_UNKNOWN_AFTER, _UNKNOWN_AFTER_SECONDS = 8, 1.0
# Work is rationed by the stamps and never by a clock, so that every machine gives the same poses.
# A frame gets one match for each such stretch of its period. The frames of a fast radar differ little, so
# it has only some matched: so far apart with a pose, and in an unknown place.
_SECONDS_FOR_A_MATCH, _SECONDS_WITH_A_POSE, _SECONDS_IF_UNKNOWN = 0.05, 0.32, 0.08
# The odometry may have jumped between frames this far apart, or where its quality falls to this share.
_SLOW_SECONDS, _QUALITY_DROP = 0.18, 0.6


class Localizer:
    """Looks `among` these keyframes. Call `follow` at every frame, and `look` at those that are `due`."""

    def __init__(self, graph: PoseGraph, among: Array) -> None:
        self._graph, self._among = graph, among
        # The pose that is claimed, or was last, or that a person gave.
        self.belief: Hypothesis | None = None
        self._claimed = self._doubted = False
        self._rivals: list[Hypothesis] = []
        self._latest: Estimate | None = None
        self._period, self._usual_quality = math.inf, 0.0
        # The frame that was last looked at.
        self._looked: tuple[Place, Estimate] | None = None
        # The last such frame up to which the odometry was not in doubt.
        self._trusted: tuple[Place, Estimate] | None = None
        self._rounds = 0
        self._tried: tuple[deque[int], deque[int]] = deque(maxlen=3 * _CANDIDATES), deque(maxlen=_CANDIDATES)
        self._tried_from, self._filter = Pose(), ScoreFilter()
        self._looks, self._searched_seconds = 0, 0.0
        self._round: Iterator[bool] = self._search()

    @property
    def found(self) -> Hypothesis | None:
        """The claimed pose, if there is one."""
        return self.belief if self._claimed else None

    @property
    def status(self) -> str:
        unknown = self._looks >= _UNKNOWN_AFTER and self._searched_seconds >= _UNKNOWN_AFTER_SECONDS
        return "localized" if self._claimed else "unknown" if unknown else "lost"

    @property
    def has_candidates(self) -> bool:
        """Whether some pose waits for the next frames to confirm it."""
        return any(not rival.misses for rival in self._rivals) or bool(self.belief and self.belief.hinted)

    @property
    def due(self) -> bool:
        if not (self._looked and self._latest) or self.status == "lost":
            return True
        waited = self._latest.stamp - self._looked[1].stamp
        if self._claimed:
            return self._doubted or waited >= _SECONDS_WITH_A_POSE
        return self.has_candidates or waited >= _SECONDS_IF_UNKNOWN

    def expect(self, pose: Pose, reference: int, covariance: Array) -> None:
        """Try this pose too. It needs the same evidence as any other."""
        self._rivals.append(Hypothesis(pose, covariance, reference))

    def suggest(self, pose: Pose) -> None:
        """Look at this pose in the map first, from the next frame on."""
        mapped = self._keyframes_of(self._graph.map_part)
        nearest = int(mapped[np.hypot(*(self._graph.poses[mapped, :2] - pose[:2]).T).argmin()])
        self.belief = Hypothesis(pose, variances(_HINT_ERROR, self._graph.spacing), nearest, hinted=True)
        self._claimed = False
        self._begin_search()

    def follow(self, estimate: Estimate) -> None:
        before, self._latest = self._latest, estimate
        if before is None:
            return
        motion, self._period = before.pose.inverse() @ estimate.pose, estimate.stamp - before.stamp
        for hypothesis in filter(None, (self.belief, *self._rivals)):
            hypothesis.predict(motion, estimate, self._graph.spacing)
        dropped = not estimate.tracking or estimate.quality < _QUALITY_DROP * self._usual_quality
        self._doubted |= dropped or not self._fast
        self._usual_quality += (estimate.quality - self._usual_quality) / 4
        self._searched_seconds += 0 if self._claimed else self._period

    def look(self, place: Place) -> None:
        """Match the frame that was last followed."""
        assert self._latest
        if not len(place.outline):
            self._claimed, self._doubted = False, True
            return
        belief, self._looked = self.belief, (place, self._latest)
        budget = max(round(min(self._period, 1) / _SECONDS_FOR_A_MATCH), 1)
        if belief and belief.followed and (self._claimed or self._doubted):
            self._keep_up(belief, attempts=min(budget, 2))
            budget -= 1
        else:
            self._doubted = False
        if not self._doubted:
            self._trusted = self._looked
        if self._claimed:
            self._begin_search()
            return
        self._looks += 1
        for _ in range(budget):
            if next(self._round, True):
                self._round = self._search()
                break

    @property
    def _fast(self) -> bool:
        return self._period < _SLOW_SECONDS

    @property
    def _place(self) -> Place:
        assert self._looked
        return self._looked[0]

    def _begin_search(self) -> None:
        self._rivals, self._looks, self._searched_seconds, self._round = [], 0, 0.0, self._search()

    def _keyframes_of(self, part: int) -> Array:
        keyframes: Array = self._among[self._graph.parts[self._among] == part]
        return keyframes

    def _keep_up(self, belief: Hypothesis, attempts: int) -> None:
        latest, trusted = self._latest, self._trusted
        assert latest and trusted
        match = self._match(belief, attempts)
        convinced = bool(match and match.convincing)
        self._doubted = self._doubted and not (convinced or self._is_continuous(*trusted))
        # One poor frame of a fast radar settles nothing.
        if self._doubted and not (self._fast and latest.stamp - trusted[1].stamp < 2 * _SECONDS_WITH_A_POSE):
            belief.followed = self._doubted = False
        longest = min(_COAST_FOR_A_HIT * max(belief.hits, _HITS), _LONGEST_COAST)
        coasting = belief.followed and not self._doubted and belief.coasted < longest
        self._claimed = convinced or (coasting and latest.tracking)

    def _is_continuous(self, before: Place, odometry: Estimate) -> bool:
        """Whether the radar drove here. Carried off, it may still find walls that fit by chance."""
        assert self._latest
        spacing, motion = self._graph.spacing, odometry.pose.inverse() @ self._latest.pose
        match = verify(before, self._place, motion, window_for(0, spacing), spacing)
        return match is not None and match.similar and self._graph.gap(motion, match.pose) < spacing

    def _nearest(self, hypothesis: Hypothesis, count: int) -> list[int]:
        own = self._keyframes_of(self._graph.parts[hypothesis.reference])
        remoteness = self._graph.remoteness(self._place, hypothesis.pose, _VIEW_LENGTH)[own]
        order = np.argsort(remoteness, kind="stable")[:count]
        return list(own[order[remoteness[order] <= _FURTHEST_KEYFRAME]].tolist())

    def _match(self, hypothesis: Hypothesis, attempts: int = 1) -> PlaceMatch | None:
        """Correct it by a keyframe nearby. A weak match will do where it was expected."""
        graph, uncertainty = self._graph, self._graph.uncertainty(hypothesis.covariance)
        window = window_for(uncertainty, graph.spacing)
        nearest = self._nearest(hypothesis, _NEAREST)
        for reference in np.roll(nearest, -hypothesis.misses if self._fast else 0)[:attempts].tolist():
            guess = graph.pose(reference).inverse() @ hypothesis.pose
            match = verify(graph.places[reference], self._place, guess, window, graph.spacing)
            if match is None:
                continue
            own = 0.0 if match.blind else graph.uncertainty(match.covariance)
            expected = is_expected(match, graph.gap(guess, match.pose), uncertainty, graph.spacing, own)
            known = hypothesis.followed or hypothesis.hits > 0
            if match.likely or (known and expected) or (hypothesis.hinted and match.firm):
                hypothesis.correct(reference, graph.pose(reference) @ match.pose, match, expected)
                return match
        hypothesis.misses += 1
        return None

    def _is_worth_matching(self, belief: Hypothesis) -> bool:
        near = bool(self._nearest(belief, 1))
        return near and (belief.followed or not self._fast or self._rounds % _NEAREST == 0)

    def _search(self) -> Iterator[bool]:
        """One round, which pauses after each match, and so may be spread over several frames."""
        belief = self.belief
        if belief and belief.coasted >= _LONGEST_FOLLOWED:
            belief.followed = False
        if belief and (belief.hinted or self._is_worth_matching(belief)):
            trusted = belief.hinted or belief.followed
            match = self._match(belief, attempts=1 + belief.hinted)
            if match and (match.convincing or (trusted and not match.blind)):
                self._claim(belief)
                return
            yield False
        for rival in list(self._rivals):
            rival.support *= _FADING
            self._match(rival)
            yield False
        most = _MOST_MISSES_IF_FAST if self._fast else _MOST_MISSES
        self._rivals = [rival for rival in self._rivals if rival.misses < most]
        yield from self._recognise()
        self._decide()

    def _recognise(self) -> Iterator[bool]:
        graph = self._graph
        assert self._latest
        self._rounds += 1
        if graph.gap(self._tried_from, self._latest.pose) > graph.spacing:
            # What did not match from elsewhere may match from here.
            self._tried_from = self._latest.pose
            for tried in self._tried:
                tried.clear()
        nearby = viewpoints(self._rounds, graph.spacing, len(self._among), few=self._fast)
        # The frames of a fast radar bring new candidates so soon that it is no use going down the list.
        groups = [[0j, *nearby]] if self._fast else [[0j], nearby]
        for origins, tried in zip(groups, self._tried, strict=False):
            seen: list[Pose] = []
            ranked_for = None
            for _ in range(_CANDIDATES):
                if ranked_for is not self._place:
                    ranked_for, candidates = self._place, graph.recognise(self._place, self._among, origins)
                known = [*seen, *(rival.pose for rival in self._rivals)]
                for reference, guess, score in candidates:  # noqa: B007
                    pose = graph.pose(reference) @ guess
                    if reference not in tried and not self._is_among(pose, known, 2 * _SAME_POSE):
                        break
                else:
                    tried.clear()
                    break
                idle = self._fast and not self.has_candidates
                if idle and not self._filter.passes(score) and self.status == "unknown":
                    return
                tried.append(reference)
                seen.append(pose)
                self._try(reference, guess)
                if self._fast and not self.has_candidates:
                    return
                yield False

    def _try(self, reference: int, guess: Pose) -> None:
        graph = self._graph
        window = window_for(math.inf, graph.spacing)
        match = verify(graph.places[reference], self._place, guess, window, graph.spacing)
        if match and not match.blind:
            pose = graph.pose(reference) @ match.pose
            self._rivals.append(Hypothesis(pose, match.covariance, reference))
            self._rivals[-1].correct(reference, pose, match, expected=False)

    def _decide(self) -> None:
        assert self._latest
        ranked, self._rivals = sorted(self._rivals, key=lambda each: -each.support), []
        for rival in ranked[: 2 * _MOST_HYPOTHESES]:
            if not self._is_among(rival.pose, [each.pose for each in self._rivals], _SAME_POSE):
                self._rivals.append(rival)
        del self._rivals[_MOST_HYPOTHESES:]
        if self._rivals:
            (best, *others), parts = self._rivals, self._graph.parts
            # Two parts may well hold the same place, so only those in one part compete.
            others = [other for other in others if parts[other.reference] == parts[best.reference]]
            needed = max([_SUPPORT, *(_LEAD * other.support for other in others)])
            if best.hits >= _HITS and not best.misses and best.support >= needed:
                self._claim(best)
        for rival in self._rivals:
            if not rival.misses:
                rival.past_poses.append((self._latest.stamp, rival.pose))

    def _claim(self, hypothesis: Hypothesis) -> None:
        self.belief, hypothesis.followed, self._claimed = hypothesis, True, True
        self._rivals, self._looks, self._searched_seconds = [], 0, 0.0
        self._doubted, self._trusted = False, self._looked

    def _is_among(self, pose: Pose, others: list[Pose], spacings: float) -> bool:
        return any(self._graph.gap(pose, other) < spacings * self._graph.spacing for other in others)
