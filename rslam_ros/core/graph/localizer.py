"""The pose in a saved map, which stays as it is. Poses are the upright radar's."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.recognition import viewpoints
from rslam_ros.core.graph.rigid import carried
from rslam_ros.core.graph.verification import is_expected, verify, window_for
from rslam_ros.core.place import Place, PlaceMatch
from rslam_ros.core.pose import Pose

# Lengths are in keyframe spacings.
_FURTHEST_KEYFRAME = 20.0
# A far keyframe that faces the same way shares more echoes than a near one that faces aside.
_VIEW_LENGTH = 24.0
# How far the pose is still claimed on odometry alone.
_LONGEST_COAST = 8.0
_SAME_POSE = 2.0
# Deviations of a pose given by hand, and the least of a step, in spacings and radians.
_HINT_ERROR, _STEP_ERROR = np.array([2.0, 2.0, 0.25]), np.array([0.01, 0.01, 0.002])
# A hypothesis is claimed after this many convincing frames, with this support, this far ahead of any other.
_HITS, _SUPPORT, _LEAD = 2, 4.0, 1.5
_FADING = 0.75
_MOST_HYPOTHESES, _MOST_MISSES, _MOST_PAST_POSES = 4, 2, 50
# Each search tries so many keyframes as if the radar stood at them, and as many from other viewpoints.
_CANDIDATES = 2
# After this many frames of searching, the place counts as unknown, and only every so many are searched.
_UNKNOWN_AFTER, _SLOW_SEARCH = 8, 2


@dataclass
class Hypothesis:
    pose: Pose
    # In the radar's own axes.
    covariance: Array
    # The keyframe that was last matched.
    reference: int = 0
    support: float = 0.0
    hits: int = 0
    misses: int = 0
    # Spacings travelled since the last match.
    coasted: float = 0.0
    # Whether a person gave it, and no frame has borne it out yet.
    hinted: bool = False
    # The stamps and poses at which it matched before it was claimed.
    past_poses: deque[tuple[float, Pose]] = field(default_factory=lambda: deque(maxlen=_MOST_PAST_POSES))


class Localizer:
    """Looks `among` these keyframes. A pose is in the frame of the part that its reference belongs to."""

    def __init__(self, graph: PoseGraph, among: Array) -> None:
        self._graph, self._among = graph, among
        # The pose that is claimed, or was last, or that a person gave.
        self.belief: Hypothesis | None = None
        self._claimed = False
        self._rivals: list[Hypothesis] = []
        self._previous: Pose | None = None
        # The frame that was last looked at, with its pose by odometry.
        self._last_look: tuple[Place, Pose] | None = None
        self._searched = 0
        self._tried: tuple[deque[int], deque[int]] = deque(maxlen=3 * _CANDIDATES), deque(maxlen=_CANDIDATES)

    @property
    def status(self) -> str:
        return "localized" if self._claimed else "lost" if self._searched < _UNKNOWN_AFTER else "unknown"

    @property
    def has_candidates(self) -> bool:
        """Whether some pose waits for the next frames to confirm it."""
        return bool(self._rivals) or bool(self.belief and self.belief.hinted)

    def expect(self, pose: Pose, reference: int, covariance: Array) -> None:
        """Try this pose too. It needs the same evidence as any other."""
        self._rivals.append(Hypothesis(pose, covariance, reference))

    def suggest(self, pose: Pose) -> None:
        """Look at this pose in the map first, from the next frame on."""
        mapped = self._keyframes_of(self._graph.map_part)
        nearest = int(mapped[np.hypot(*(self._graph.poses[mapped, :2] - pose[:2]).T).argmin()])
        self.belief = Hypothesis(pose, self._variances(_HINT_ERROR), nearest, hinted=True)
        self._claimed, self._rivals, self._searched = False, [], 0

    def follow(self, estimate: Estimate) -> None:
        """Take every frame's odometry."""
        motion, self._previous = (self._previous or estimate.pose).inverse() @ estimate.pose, estimate.pose
        for hypothesis in filter(None, (self.belief, *self._rivals)):
            self._predict(hypothesis, motion, estimate)

    def look(self, place: Place, estimate: Estimate) -> Hypothesis | None:
        """Match the frame that was last followed. Returns the claimed pose, if there is one."""
        if not len(place.outline):
            self._claimed = False
            return None
        belief, before, self._last_look = self.belief, self._last_look, (place, estimate.pose)
        if belief:
            followed, hinted = self._claimed and estimate.tracking, belief.hinted
            match = self._match(belief, place, followed)
            self._claimed = bool(match and (match.convincing or hinted))
            if followed and not self._claimed and before and belief.coasted < _LONGEST_COAST:
                self._claimed = self._is_continuous(before[0], place, before[1].inverse() @ estimate.pose)
        if self._claimed:
            self._rivals, self._searched = [], 0
        else:
            self._search(place, estimate.stamp)
        return self.belief if self._claimed else None

    def _keyframes_of(self, part: int) -> Array:
        keyframes: Array = self._among[self._graph.parts[self._among] == part]
        return keyframes

    def _variances(self, errors: Array) -> Array:
        return np.diag((errors * (self._graph.spacing, self._graph.spacing, 1)) ** 2)

    def _predict(self, hypothesis: Hypothesis, motion: Pose, estimate: Estimate) -> None:
        axes, travel = motion.rotation(), math.hypot(motion.x, motion.y) / self._graph.spacing
        added = axes.T @ estimate.step_covariance @ axes + self._variances(_STEP_ERROR)
        hypothesis.pose, hypothesis.coasted = hypothesis.pose @ motion, hypothesis.coasted + travel
        hypothesis.covariance = carried(hypothesis.covariance, motion) + added
        hypothesis.support *= _FADING

    def _is_continuous(self, before: Place, place: Place, motion: Pose) -> bool:
        """Whether the radar drove here. Carried off, it may still find walls that fit by chance."""
        spacing = self._graph.spacing
        match = verify(before, place, motion, window_for(0, spacing), spacing)
        return match is not None and match.alike and self._graph.gap(motion, match.pose) < spacing

    def _match(self, hypothesis: Hypothesis, place: Place, followed: bool = False) -> PlaceMatch | None:
        """Correct it by a keyframe nearby. A weak match will do for one that was `followed` to here."""
        graph, uncertainty = self._graph, self._graph.uncertainty(hypothesis.covariance)
        remoteness = graph.remoteness(place, hypothesis.pose, _VIEW_LENGTH)
        own = self._keyframes_of(graph.parts[hypothesis.reference])
        for reference in own[
            np.argsort(remoteness[own], kind="stable")[: 1 + (followed or hypothesis.hinted)]
        ].tolist():
            if remoteness[reference] > _FURTHEST_KEYFRAME:
                break
            guess = graph.pose(reference).inverse() @ hypothesis.pose
            match = verify(
                graph.places[reference], place, guess, window_for(uncertainty, graph.spacing), graph.spacing
            )
            if match is None:
                continue
            expected = is_expected(match, graph.gap(guess, match.pose), uncertainty, graph.spacing)
            if match.convincing or (followed and expected) or (hypothesis.hinted and match.firm):
                self._correct(hypothesis, reference, match, expected)
                return match
        hypothesis.misses += 1
        return None

    def _correct(self, hypothesis: Hypothesis, reference: int, match: PlaceMatch, expected: bool) -> None:
        measured = self._graph.pose(reference) @ match.pose
        surprise, prior = np.array(hypothesis.pose.inverse() @ measured), hypothesis.covariance
        # Widened by the surprise, so that odometry which was wrong and sure of itself holds nothing back.
        prior = prior + np.diag(surprise**2)
        gain = prior @ np.linalg.inv(prior + match.covariance) if expected else np.eye(3)
        hypothesis.pose = hypothesis.pose @ Pose.from_array(gain @ surprise)
        # A keyframe's error is the same in every frame that matches it, so it does not average away.
        hypothesis.covariance = prior - gain @ prior if match.blind else match.covariance
        hypothesis.reference, hypothesis.misses, hypothesis.hinted = reference, 0, False
        hypothesis.support, hypothesis.hits = hypothesis.support + match.strength, hypothesis.hits + 1
        hypothesis.coasted = 0.0

    def _search(self, place: Place, stamp: float) -> None:
        for rival in self._rivals:
            self._match(rival, place)
        rivals = [rival for rival in self._rivals if rival.misses < _MOST_MISSES]
        if self._searched < _UNKNOWN_AFTER or self._searched % _SLOW_SEARCH == 0 or rivals:
            rivals += self._recognised(place, rivals)
        self._searched += 1
        self._rivals = []
        for rival in sorted(rivals, key=lambda each: -each.support):
            if len(self._rivals) < _MOST_HYPOTHESES and not self._is_among(rival.pose, self._rivals):
                self._rivals.append(rival)
        if self._rivals:
            best, *others = self._rivals
            needed = max([_SUPPORT, *(_LEAD * other.support for other in others)])
            if best.hits >= _HITS and not best.misses and best.support >= needed:
                self.belief, self._claimed, self._rivals, self._searched = best, True, [], 0
        for rival in self._rivals:
            if not rival.misses:
                rival.past_poses.append((stamp, rival.pose))

    def _recognised(self, place: Place, known: list[Hypothesis]) -> list[Hypothesis]:
        graph = self._graph
        found: list[Hypothesis] = []
        window = window_for(math.inf, graph.spacing)
        for origins, tried in zip(
            ([0j], viewpoints(self._searched, graph.spacing, len(self._among))), self._tried, strict=True
        ):
            seen = [each.pose for each in known + found]
            budget = _CANDIDATES
            for reference, guess in graph.recognise(place, self._among, origins):
                pose = graph.pose(reference) @ guess
                if reference in tried or any(
                    graph.gap(pose, each) < 2 * _SAME_POSE * graph.spacing for each in seen
                ):
                    continue
                seen.append(pose)
                tried.append(reference)
                match = verify(graph.places[reference], place, guess, window, graph.spacing)
                if match and match.convincing:
                    pose = graph.pose(reference) @ match.pose
                    found.append(Hypothesis(pose, match.covariance, reference, match.strength, hits=1))
                if not (budget := budget - 1):
                    break
            else:
                tried.clear()
        return found

    def _is_among(self, pose: Pose, others: list[Hypothesis]) -> bool:
        return any(self._graph.gap(pose, other.pose) < _SAME_POSE * self._graph.spacing for other in others)
