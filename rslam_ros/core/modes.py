"""What is done with a frame once odometry has it: map, localise in a saved map, or go on with one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.graph.builder import GraphBuilder
from rslam_ros.core.graph.dropouts import Dropout
from rslam_ros.core.graph.history import ADRIFT
from rslam_ros.core.graph.localizer import Localizer
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.reconnection import Reconnector
from rslam_ros.core.graph.table import Table
from rslam_ros.core.graph.verification import describe
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

STAMPED = [("stamp", "<f8"), ("pose", "<f8", 3)]


class Mode:
    """Poses are the upright radar's. As it stands, this is a new map that waits for its first frame."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        self.graph, self._background, self._saved = graph, background, len(graph) > 0
        # As in `Track`.
        self.status, self.tied = "mapping", True
        # Whether the odometry's own map may be wrong since the latest frame.
        self.broke = False

    def step(
        self, observation: Observation, odometry: Estimate, loops: bool, wheels: bool
    ) -> tuple[Mode, Estimate]:
        """The mode from here on, and the estimate in the map frame; it means nothing unless placed."""
        graph = PoseGraph(FRONT_ENDS[observation.kind].keyframe_spacing(observation))
        return Mapping(graph, self._background).step(observation, odometry, loops, wheels)

    def check(self, observation: Observation) -> None:
        """An InputError if this radar is of no use here."""
        if not self._saved:
            return
        saved, given = FRONT_ENDS[self.graph.places[0].kind], FRONT_ENDS[observation.kind]
        if saved is not given:
            raise InputError(
                f"the session was made by a radar with {saved.description}, "
                f"and is of no use to one with {given.description}"
            )

    def suggest(self, pose: Pose) -> bool:
        """Look for the radar near this pose. False if no pose is being looked for."""
        return False

    def dropout_before(self, odometry: Estimate) -> Dropout | None:
        """The one that this frame would end if it came next, without wheels."""
        return None

    def finish(self) -> None:
        """Solve the graph to the end."""

    @property
    def revision(self) -> int:
        """Rises whenever earlier poses move."""
        return 0

    @property
    def part(self) -> int:
        """That of the graph which the frames are added to."""
        return self.graph.map_part

    def untied_stamps(self) -> Array:
        return np.zeros(0)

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
    """In a saved graph the new keyframes start a part, and no pose is claimed until that is tied."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        super().__init__(graph, background)
        self._builder = GraphBuilder(graph, background)
        self._reconnector = Reconnector(self._builder)
        self.status = "lost" if self._saved else "mapping"
        # The stamp from which on there is a pose in the map, or at least a guess.
        self._placed_at = math.inf

    def step(
        self, observation: Observation, odometry: Estimate, loops: bool, wheels: bool
    ) -> tuple[Mode, Estimate]:
        estimate = self._reconnector.step(observation, odometry, loops, wheels)
        self.broke = self._reconnector.broke
        if self.status == "mapping" or self._builder.in_map:
            self.status, self.tied = "mapping", self._reconnector.tied
            self._placed_at = min(self._placed_at, odometry.stamp)
        else:
            self.status = self._reconnector.status
        return self, estimate

    def suggest(self, pose: Pose) -> bool:
        return self._reconnector.suggest(pose)

    def dropout_before(self, odometry: Estimate) -> Dropout | None:
        return self._reconnector.dropout_before(odometry)

    def finish(self) -> None:
        self._reconnector.fall_back()
        self._builder.finish()

    @property
    def part(self) -> int:
        return self._builder.part

    def untied_stamps(self) -> Array:
        stamps = self._builder.history.frames["stamp"]
        return np.asarray(stamps[self._untied() & (stamps >= self._placed_at)])

    @property
    def revision(self) -> int:
        return self._builder.revision

    def constraints(self) -> tuple[Array, bool]:
        return self._builder.edges(), self._builder.settled

    def trajectory(self, online: Array, solve: bool) -> tuple[Array, Array]:
        history = self._builder.history
        stamps = history.frames["stamp"][~self._untied() | (history.frames["stamp"] >= self._placed_at)]
        return stamps, history.poses(self._builder.solution() if solve else self.graph.poses, stamps)

    def anchored(self, stamps: Array) -> tuple[Array, Array]:
        history = self._builder.history
        return history.keyframes(stamps), history.poses(self.graph.poses, stamps)

    def _untied(self) -> Array:
        """For each frame."""
        parts, graph = self._builder.history.frames["part"], self.graph
        # A part has no keyframe until one of its frames has been tracked.
        merged = np.append(graph.parts, len(graph))[parts]
        return np.asarray((parts == ADRIFT) | (merged != graph.map_part))


class Localizing(Mode):
    """The saved graph stays as it is."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        super().__init__(graph, background)
        self._localizer, self.status = Localizer(graph, np.flatnonzero(graph.parts == graph.map_part)), "lost"
        # The poses of frames that were confirmed only afterwards.
        self._confirmed_later = Table(STAMPED)

    def step(
        self, observation: Observation, odometry: Estimate, loops: bool, wheels: bool
    ) -> tuple[Mode, Estimate]:
        self._localizer.follow(odometry)
        if self._localizer.due:
            self._localizer.look(describe(observation, odometry.twist))
        found, self.status = self._localizer.found, self._localizer.status
        if found is None:
            return self, odometry
        while found.past_poses:
            self._confirmed_later.append(*found.past_poses.popleft())
        axes = found.pose.rotation()
        return self, replace(odometry, pose=found.pose, covariance=axes @ found.covariance @ axes.T)

    def suggest(self, pose: Pose) -> bool:
        self._localizer.suggest(pose)
        return True

    def trajectory(self, online: Array, solve: bool) -> tuple[Array, Array]:
        rows = np.concatenate([online, self._confirmed_later.rows])
        return super().trajectory(rows[np.unique(rows["stamp"], return_index=True)[1]], solve)
