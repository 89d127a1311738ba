"""Matching the frame in hand with the keyframes near a hypothesis."""

from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.hypothesis import Hypothesis
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.verification import is_expected, verify, window_for
from rslam_ros.core.place import Place, PlaceMatch

# Lengths are in keyframe spacings.
_FURTHEST_KEYFRAME = 20.0
# A far keyframe that faces the same way shares more echoes than a near one that faces aside.
_VIEW_LENGTH = 24.0
# A fast radar has time for one match in a frame, so after a miss it tries these nearest keyframes in turn.
_NEAREST = 3


@dataclass
class Matcher:
    """`place` and `odometry` are the frame's. It is `fast` if it differs little from the one before."""

    graph: PoseGraph
    among: Array
    place: Place
    odometry: Estimate
    fast: bool

    def nearest(self, hypothesis: Hypothesis, count: int) -> list[int]:
        own = self.among[self.graph.parts[self.among] == self.graph.parts[hypothesis.reference]]
        remoteness = self.graph.remoteness(self.place, hypothesis.pose, _VIEW_LENGTH)[own]
        order = np.argsort(remoteness, kind="stable")[:count]
        return list(own[order[remoteness[order] <= _FURTHEST_KEYFRAME]].tolist())

    def match(self, hypothesis: Hypothesis, attempts: int = 1) -> PlaceMatch | None:
        """Correct it by a keyframe nearby. A weak match will do where it was expected."""
        graph, uncertainty = self.graph, self.graph.uncertainty(hypothesis.covariance)
        window = window_for(uncertainty, graph.spacing)
        nearest = self.nearest(hypothesis, _NEAREST)
        for reference in np.roll(nearest, -hypothesis.misses if self.fast else 0)[:attempts].tolist():
            guess = graph.pose(reference).inverse() @ hypothesis.pose
            match = verify(graph.places[reference], self.place, guess, window, graph.spacing)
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
