"""What is done with a frame once odometry has it: map, localise in a saved map, or go on with one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.graph.builder import GraphBuilder
from rslam_ros.core.graph.localizer import Hypothesis, Localizer
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.table import Table
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose

STAMPED = [("stamp", "<f8"), ("pose", "<f8", 3)]
# When mapping goes on from a pose given by hand, it is taken on trust after so many frames without a match.
_FRAMES_TO_TRUST = 5


class Mode:
    """Poses are the upright radar's. As it stands, this is a new map that waits for its first frame."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        self.graph, self._background = graph, background
        # As `Track.status`.
        self.status = "mapping"

    def step(self, observation: Observation, odometry: Estimate, loops: bool) -> tuple[Mode, Estimate]:
        """The mode from here on, and the estimate in the map frame; it means nothing unless placed."""
        graph = PoseGraph(FRONT_ENDS[observation.kind].keyframe_spacing(observation))
        return Mapping(GraphBuilder(graph, self._background)).step(observation, odometry, loops)

    def check(self, observation: Observation) -> None:
        """An InputError if this radar is of no use here."""

    def suggest(self, pose: Pose) -> bool:
        """Look for the radar near this pose. False if no pose is being looked for."""
        return False

    def finish(self) -> None:
        """Solve the graph to the end."""

    @property
    def revision(self) -> int:
        """Rises whenever earlier poses move."""
        return 0

    def keyframes(self) -> Array:
        """The poses of those that have their place in the map, which are the first."""
        return self.graph.poses

    def constraints(self) -> tuple[Array, bool]:
        """The edges to store, and whether the keyframes are where solving those would put them."""
        return self.graph.edges.rows, True

    def trajectory(self, online: Array, solve: bool) -> tuple[Array, Array]:
        """The stamps and the best poses, given the STAMPED ones that were claimed at the time."""
        return online["stamp"], online["pose"]

    def anchored(self, stamps: Array) -> tuple[Array, Array]:
        """For frames that were mapped: the keyframes that they move with, and their own poses."""
        return np.zeros(0, int), np.zeros((0, 3))


class Mapping(Mode):
    def __init__(self, builder: GraphBuilder) -> None:
        super().__init__(builder.graph, False)
        self._builder = builder

    def step(self, observation: Observation, odometry: Estimate, loops: bool) -> tuple[Mode, Estimate]:
        self._builder.step(observation, odometry, loops)
        return self, self._builder.corrected(odometry)

    def finish(self) -> None:
        self._builder.finish()

    @property
    def revision(self) -> int:
        return self._builder.revision

    def constraints(self) -> tuple[Array, bool]:
        return self._builder.edges(), self._builder.settled

    def trajectory(self, online: Array, solve: bool) -> tuple[Array, Array]:
        history = self._builder.history
        keyframes = self._builder.solution() if solve else self.graph.poses
        return history.frames["stamp"], history.poses(keyframes, history.frames["stamp"])

    def anchored(self, stamps: Array) -> tuple[Array, Array]:
        history = self._builder.history
        return history.keyframes(stamps), history.poses(self.graph.poses, stamps)


class Localizing(Mode):
    """The saved graph stays as it is."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        super().__init__(graph, background)
        self._localizer, self._saved, self.status = Localizer(graph), len(graph), "lost"
        # The poses of frames that were confirmed only afterwards.
        self._hindsight = Table(STAMPED)

    def step(self, observation: Observation, odometry: Estimate, loops: bool) -> tuple[Mode, Estimate]:
        _, found = self._localize(observation, odometry)
        if found is None:
            return self, odometry
        while found.past_poses:
            self._hindsight.append(*found.past_poses.popleft())
        axes = found.pose.rotation()
        return self, replace(odometry, pose=found.pose, covariance=axes @ found.covariance @ axes.T)

    def check(self, observation: Observation) -> None:
        saved, given = FRONT_ENDS[self.graph.places[0].kind], FRONT_ENDS[observation.kind]
        if saved is not given:
            raise InputError(
                f"the session was made by a radar with {saved.description}, "
                f"and is of no use to one with {given.description}"
            )

    def suggest(self, pose: Pose) -> bool:
        self._localizer.suggest(pose)
        return True

    def keyframes(self) -> Array:
        return self.graph.poses[: self._saved]

    def trajectory(self, online: Array, solve: bool) -> tuple[Array, Array]:
        rows = np.concatenate([online, self._hindsight.rows])
        return super().trajectory(rows[np.unique(rows["stamp"], return_index=True)[1]], solve)

    def _localize(self, observation: Observation, odometry: Estimate) -> tuple[Place, Hypothesis | None]:
        place = FRONT_ENDS[observation.kind].describe(observation, odometry.twist)
        found, self.status = self._localizer.step(place, odometry), self._localizer.status
        return place, found


class Resuming(Localizing):
    """New keyframes are built beside the saved ones, and join them once the place is recognised."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        super().__init__(graph, background)
        self._builder = GraphBuilder(graph, background)

    def step(self, observation: Observation, odometry: Estimate, loops: bool) -> tuple[Mode, Estimate]:
        self._builder.step(observation, odometry, loops)
        place, found = self._localize(observation, odometry)
        belief = self._localizer.belief
        if belief and belief.hinted and belief.misses >= _FRAMES_TO_TRUST:
            found = belief
        if found is None:
            return self, odometry
        self._builder.join(place, found.reference, found.pose, found.covariance)
        return Mapping(self._builder), self._builder.corrected(odometry)
