"""Breaks in tracking, and the search that ties the parts of the graph together again."""

import copy
import math

import numpy as np

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.builder import GraphBuilder, Link
from rslam_ros.core.graph.dropouts import Dropout, DropoutDetector
from rslam_ros.core.graph.localizer import Localizer
from rslam_ros.core.graph.verification import describe, verify, window_for
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import PlaceMatch
from rslam_ros.core.pose import Pose

# A pose given by hand is taken on trust after so many frames without a match.
_FRAMES_TO_TRUST = 5
# Once the first search has failed, it goes on at every so many keyframes, and untied also by the clock.
_KEYFRAMES_BETWEEN_SEARCHES, _SECONDS_BETWEEN_SEARCHES = 3, 1.0


class Reconnector:
    """Feeds the builder. It looks for the radar in the graph's other parts, while there are any."""

    def __init__(self, builder: GraphBuilder) -> None:
        self._builder, self._graph, self._dropouts = builder, builder.graph, DropoutDetector()
        self._dropout: Dropout | None = None
        # The odometry across a short dropout. It ties the parts if the search finds nothing better.
        self._fallback: Link | None = None
        self._searched_at = -math.inf, 0
        # Whether the latest frame ended a long dropout at a pose that could not be confirmed.
        self.broke = False
        self._begin_search()

    @property
    def status(self) -> str:
        """That of the search, as `Track.status`."""
        return self._localizer.status if self._localizer else "lost"

    @property
    def tied(self) -> bool:
        return self._dropout is None and self._builder.in_map

    def step(self, observation: Observation, odometry: Estimate, loops: bool, wheels: bool) -> Estimate:
        """The estimate in the map frame. Unless `tied`, that is a guess."""
        builder, dropout = self._builder, self._dropouts.step(odometry, wheels)
        if dropout and dropout.short and not (loops and odometry.tracking):
            dropout = None
        self._dropout = None if odometry.tracking else dropout
        self.broke = False
        builder.follow(odometry, adrift=self._dropout is not None)
        if dropout and odometry.tracking:
            self._cross(dropout, observation, odometry)
        builder.extend(observation, odometry, loops)
        if self._localizer:
            self._search(self._localizer, observation, odometry)
        estimate = builder.corrected(odometry)
        if self._dropout:
            estimate.covariance[:] += self._dropout.covariance
        return estimate

    def dropout_before(self, odometry: Estimate) -> Dropout | None:
        """The one that this frame would end if it came next. Nothing changes."""
        return copy.deepcopy(self._dropouts).step(odometry, wheels=False)

    def suggest(self, pose: Pose) -> bool:
        """Look for the radar near this pose in the map. False if it is in the map already."""
        if self._localizer is None or self._builder.in_map:
            return False
        self._localizer.suggest(pose)
        self._fallback = None
        return True

    def fall_back(self) -> None:
        """Stop waiting for a better tie than the odometry across a short dropout."""
        if self._fallback:
            self._builder.tie(self._fallback)
            self._begin_search()

    def _cross(self, dropout: Dropout, observation: Observation, odometry: Estimate) -> None:
        """Start a new part, unless the frame is where the odometry says that it is."""
        self.fall_back()
        match = self._confirmation(observation, odometry)
        if match and match.convincing:
            return
        link = self._builder.break_off(describe(observation, odometry.twist), odometry, dropout)
        self._begin_search()
        # A corridor looks the same all along, so there a match can agree with the odometry and prove nothing.
        self._fallback = link if dropout.short or (match and match.similar) else None
        self.broke = self._fallback is None
        assert self._localizer
        self._localizer.expect(self._graph.pose(link.keyframe), link.reference, dropout.covariance)

    def _confirmation(self, observation: Observation, odometry: Estimate) -> PlaceMatch | None:
        graph, place = self._graph, describe(observation, odometry.twist)
        pose = self._builder.correction @ odometry.pose
        remoteness = np.where(graph.parts == self._builder.part, graph.remoteness(place, pose), np.inf)
        reference = int(remoteness.argmin())
        if not np.isfinite(remoteness[reference]):
            return None
        guess = graph.pose(reference).inverse() @ pose
        match = verify(graph.places[reference], place, guess, window_for(0, graph.spacing), graph.spacing)
        return match if match and graph.gap(guess, match.pose) < graph.spacing else None

    def _begin_search(self) -> None:
        others = np.flatnonzero(self._graph.parts != self._builder.part)
        self._localizer, self._fallback = Localizer(self._graph, others) if len(others) else None, None

    def _search(self, localizer: Localizer, observation: Observation, odometry: Estimate) -> None:
        localizer.follow(odometry)
        if not (odometry.tracking and localizer.due and self._is_due(localizer, odometry.stamp)):
            return
        place, self._searched_at = describe(observation, odometry.twist), (odometry.stamp, len(self._graph))
        localizer.look(place)
        found, belief = localizer.found, localizer.belief
        if belief and belief.hinted and belief.misses >= _FRAMES_TO_TRUST:
            found = belief
        if found:
            self._builder.join(place, found.reference, found.pose, found.covariance)
            self._begin_search()
        elif localizer.status == "unknown":
            self.fall_back()

    def _is_due(self, localizer: Localizer, stamp: float) -> bool:
        last_stamp, keyframes = self._searched_at
        if len(self._graph) - keyframes >= _KEYFRAMES_BETWEEN_SEARCHES or localizer.has_candidates:
            return True
        waited = stamp - last_stamp >= _SECONDS_BETWEEN_SEARCHES
        return not self._builder.in_map and (waited or localizer.status == "lost")
