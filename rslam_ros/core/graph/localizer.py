"""The pose among keyframes that stay as they are. Poses are the upright radar's."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.hypothesis import Hypothesis, variances
from rslam_ros.core.graph.matcher import Matcher
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.search import Search
from rslam_ros.core.graph.verification import verify, window_for
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose

# In keyframe spacings: how far the pose is still claimed on odometry alone, and how far a weak match still
# brings it back. With little evidence so far it coasts less.
_LONGEST_COAST, _LONGEST_FOLLOWED, _SHORTEST_COAST, _COAST_FOR_A_HIT = 20.0, 60.0, 8.0, 4.0
# Deviations of a pose given by hand, in spacings and radians.
_HINT_ERROR = np.array([2.0, 2.0, 0.25])
# A fast radar tries a pose that it has lost only in every so many rounds of the search.
_ROUNDS_FOR_A_LOST_POSE = 3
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
        self._search = Search(graph)
        self._latest: Estimate | None = None
        self._period, self._usual_quality = math.inf, 0.0
        # Holds the frame that was last looked at.
        self._matcher: Matcher | None = None
        # The last such frame up to which the odometry was not in doubt.
        self._trusted: tuple[Place, Estimate] | None = None
        self._looks, self._searched_seconds = 0, 0.0
        self._round: Iterator[None] | None = None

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
        return self._search.has_candidates or bool(self.belief and self.belief.hinted)

    @property
    def due(self) -> bool:
        if not (self._matcher and self._latest) or self.status == "lost":
            return True
        waited = self._latest.stamp - self._matcher.odometry.stamp
        if self._claimed:
            return self._doubted or waited >= _SECONDS_WITH_A_POSE
        return self.has_candidates or waited >= _SECONDS_IF_UNKNOWN

    def expect(self, pose: Pose, reference: int, covariance: Array) -> None:
        """Try this pose too. It needs the same evidence as any other."""
        self._search.rivals.append(Hypothesis(pose, covariance, reference))

    def suggest(self, pose: Pose) -> None:
        """Look at this pose in the map first, from the next frame on."""
        mapped = np.flatnonzero(self._graph.parts == self._graph.map_part)
        nearest = int(mapped[np.hypot(*(self._graph.poses[mapped, :2] - pose[:2]).T).argmin()])
        self.belief = Hypothesis(pose, variances(_HINT_ERROR, self._graph.spacing), nearest, hinted=True)
        self._claimed = False
        self._begin_search()

    def follow(self, estimate: Estimate) -> None:
        before, self._latest = self._latest, estimate
        if before is None:
            return
        motion, self._period = before.pose.inverse() @ estimate.pose, estimate.stamp - before.stamp
        for hypothesis in filter(None, (self.belief, *self._search.rivals)):
            hypothesis.predict(motion, estimate, self._graph.spacing)
        dropped = not estimate.tracking or estimate.quality < _QUALITY_DROP * self._usual_quality
        self._doubted |= dropped or self._period >= _SLOW_SECONDS
        self._usual_quality += (estimate.quality - self._usual_quality) / 4
        self._searched_seconds += 0 if self._claimed else self._period

    def look(self, place: Place) -> None:
        """Match the frame that was last followed."""
        odometry, belief, fast = self._latest, self.belief, self._period < _SLOW_SECONDS
        assert odometry
        if not len(place.outline):
            self._claimed, self._doubted = False, True
            return
        matcher = self._matcher = self._matcher or Matcher(self._graph, self._among, place, odometry, fast)
        matcher.place, matcher.odometry, matcher.fast = place, odometry, fast
        budget = max(round(min(self._period, 1) / _SECONDS_FOR_A_MATCH), 1)
        if belief and belief.followed and (self._claimed or self._doubted):
            self._keep_up(matcher, belief, attempts=min(budget, 2))
            budget -= 1
        else:
            self._doubted = False
        if not self._claimed:
            self._looks += 1
            self._round = self._round or self._search_round(matcher)
            if len(list(islice(self._round, budget))) < budget:
                self._round = None
        if self._claimed:
            self._doubted = False
            self._begin_search()
        if not self._doubted:
            self._trusted = place, odometry

    def _begin_search(self) -> None:
        self._search.rivals, self._looks, self._searched_seconds, self._round = [], 0, 0.0, None

    def _keep_up(self, matcher: Matcher, belief: Hypothesis, attempts: int) -> None:
        assert self._trusted
        match = matcher.match(belief, attempts)
        convinced = bool(match and match.convincing)
        self._doubted = self._doubted and not (convinced or self._is_continuous(matcher, *self._trusted))
        # One poor frame of a fast radar settles nothing.
        patient = matcher.fast and matcher.odometry.stamp - self._trusted[1].stamp < 2 * _SECONDS_WITH_A_POSE
        if self._doubted and not patient:
            belief.followed = self._doubted = False
        longest = min(max(_COAST_FOR_A_HIT * belief.hits, _SHORTEST_COAST), _LONGEST_COAST)
        coasting = belief.followed and not self._doubted and belief.coasted < longest
        self._claimed = convinced or (coasting and matcher.odometry.tracking)

    def _is_continuous(self, matcher: Matcher, before: Place, odometry: Estimate) -> bool:
        """Whether the radar drove here. Carried off, it may still find walls that fit by chance."""
        spacing, motion = self._graph.spacing, odometry.pose.inverse() @ matcher.odometry.pose
        match = verify(before, matcher.place, motion, window_for(0, spacing), spacing)
        return match is not None and match.similar and self._graph.gap(motion, match.pose) < spacing

    def _search_round(self, matcher: Matcher) -> Iterator[None]:
        """Pauses after each match, so that it can be spread over several frames."""
        belief = self.belief
        if belief and self._is_worth_matching(matcher, belief):
            trusted = belief.hinted or (belief.followed and belief.coasted < _LONGEST_FOLLOWED)
            belief.followed &= trusted
            match = matcher.match(belief, attempts=1 + belief.hinted)
            if match and (match.convincing or (trusted and not match.blind)):
                belief.followed = self._claimed = True
                return
            yield
        yield from self._search.round(matcher, sparing=self.status == "unknown")
        if winner := self._search.winner(matcher.odometry.stamp):
            self.belief, winner.followed, self._claimed = winner, True, True

    def _is_worth_matching(self, matcher: Matcher, belief: Hypothesis) -> bool:
        turn = belief.followed or not matcher.fast or self._search.rounds % _ROUNDS_FOR_A_LOST_POSE == 0
        return belief.hinted or (turn and bool(matcher.nearest(belief, 1)))
