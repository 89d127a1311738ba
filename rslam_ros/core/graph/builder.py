"""Growing the graph from odometry: keyframes, their edges, and the correction that closures bring."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.drift import Drift
from rslam_ros.core.graph.dropouts import Dropout
from rslam_ros.core.graph.history import ADRIFT, History
from rslam_ros.core.graph.loop_closure import LoopFinder
from rslam_ros.core.graph.optimiser import Optimiser
from rslam_ros.core.graph.pose_graph import KEYFRAME_TURN, PoseGraph
from rslam_ros.core.graph.rigid import between, carried, compose
from rslam_ros.core.graph.solver import optimise
from rslam_ros.core.graph.verification import describe, verify, window_for
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose

# The latest keyframes are the odometry's business, unless it lost track after them.
_RECENT = 12
# Where this many keyframes stand within a spacing, a frame that matches one of them adds no other.
# Where there are too many, it adds none in any case.
_CROWD, _TOO_MANY = 5, 12
# In deviations of its match, how far off such a frame may be without telling the graph anything.
_NO_DRIFT = 2.0
# In keyframe spacings: how well the graph must know the crowd, and the least error of an odometry edge.
_FAMILIAR = 0.4
_LEAST_ERROR = np.array([0.003, 0.003, 0.0005])
_MOST_NOISE_OVER_DRIFT = 3.0
# An untied part becomes the map when it has this many times the map's keyframes.
_OUTGROWN = 3


@dataclass(frozen=True, eq=False)
class Link:
    """The pose of `keyframe` in the frame of `reference`, and its covariance in its own axes."""

    reference: int
    keyframe: int
    motion: Pose
    covariance: Array


class GraphBuilder:
    """Poses are the upright radar's. `correction` takes them from the odom frame to that of `part`."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        self.graph, self.history = graph, History()
        self.correction = Pose()
        # The part that grows.
        self.part = len(graph)
        # Rises whenever the keyframes move, or the parts change.
        self.revision = 0
        # Whether they are where solving the graph would put them.
        self.settled = True
        self._finder, self._optimiser = LoopFinder(graph), Optimiser(graph.spacing, background)
        self._inherited = self._first_after_break = len(graph)
        # The part that never moves when another is tied to it.
        self._home = graph.map_part
        self._previous: Pose | None = None
        # Of the latest frame relative to the last tie's keyframe, in the frame's axes.
        self._covariance: Array = np.zeros((3, 3))
        # When the running optimisation began: the last tie's keyframe, and the odom frame as seen from it.
        self._begun = 0, Pose()
        self._drift, self._heading_noise = Drift(), 0.0

    @property
    def in_map(self) -> bool:
        return self.part == self.graph.map_part

    def follow(self, estimate: Estimate, adrift: bool = False) -> None:
        """Take every frame's odometry, and then `extend`. A frame that is `adrift` is in no part yet."""
        previous, self._previous = self._previous, estimate.pose
        motion = (previous or estimate.pose).inverse() @ estimate.pose
        axes = motion.rotation()
        added = axes.T @ estimate.step_covariance @ axes
        if not estimate.tracking:
            self._note_break()
        elif estimate.blind_direction is None:
            # Estimators match against keyframes of their own, so error grows with motion and not with frames.
            added = added * min(self._progress(motion), 1)
        self._covariance = carried(self._covariance, motion) + added
        self._heading_noise += added[2, 2]
        uncertainty = self.graph.uncertainty(added)
        self._drift.add(motion, added, uncertainty)
        self.history.add(estimate, uncertainty, ADRIFT if adrift else self.part)
        self.settled &= not len(self.history.ties)
        solved = self._optimiser.tick(len(self.graph))
        if solved is not None:
            self._move(solved)

    def extend(self, observation: Observation, estimate: Estimate, close_loops: bool) -> None:
        if estimate.tracking:
            self.history.end_dropout(self.part)
        if estimate.tracking and self._has_left_last_tie(estimate.pose):
            place = describe(observation, estimate.twist)
            if not (close_loops and self._is_familiar(place, estimate.pose)):
                keyframe = self._add_keyframe(place, estimate.pose)
                older = max(keyframe - _RECENT, min(self._first_after_break, keyframe))
                if close_loops and older > 0:
                    self._optimiser.note(
                        self._finder.close(keyframe, older, estimate.stamp, self._noise_over_drift(estimate))
                    )
                self._promote()
        if self._optimiser.due(len(self.graph)):
            self._begin()
            self._optimiser.start(self.graph.poses.copy(), self.edges())

    def break_off(self, place: Place, estimate: Estimate, dropout: Dropout) -> Link:
        """Start a new part at the latest frame. Returns the odometry's link to it, which is not made."""
        graph, (reference, _, _) = self.graph, self.history.last_tie()
        self._note_break()
        self.part, pose = len(graph), self.correction @ estimate.pose
        keyframe = graph.add(place, pose, self.part)
        motion = graph.pose(reference).inverse() @ pose
        link = Link(reference, keyframe, motion, self._edge_covariance() + dropout.covariance)
        self.history.tie(keyframe, Pose())
        self.history.add_doubt(dropout.frames, graph.uncertainty(dropout.covariance))
        axes = pose.rotation()
        covariance = axes.T @ self._drift.covariance(estimate, self.correction) @ axes + dropout.covariance
        self._drift.restart(covariance, graph.uncertainty(covariance))
        self._covariance = np.zeros((3, 3))
        return link

    def join(self, place: Place, reference: int, pose: Pose, covariance: Array) -> None:
        """Tie this part to that of `reference`, in whose frame the latest frame is at `pose`."""
        history = self.history
        if history.ties["frame"][-1] != len(history.frames) - 1:
            self._add_keyframe(place, Pose.from_array(history.frames["odometry"][-1]))
        keyframe, offset, _ = history.last_tie()
        motion = self.graph.pose(reference).inverse() @ pose @ offset.inverse()
        self.tie(Link(reference, keyframe, motion, covariance))

    def tie(self, link: Link) -> None:
        """Make one part of this one, which has the link's `keyframe`, and that of its `reference`."""
        graph, other = self.graph, int(self.graph.parts[link.reference])
        shift = graph.pose(link.reference) @ link.motion @ graph.pose(link.keyframe).inverse()
        kept, moved = sorted((self.part, other), key=lambda p: (p != self._home, p != graph.map_part, p))
        disturbed = moved == self.part or not self.in_map
        if moved == self.part:
            self.correction = shift @ self.correction
        members = graph.parts == moved
        graph.poses[members] = compose(shift if moved == self.part else shift.inverse(), graph.poses[members])
        graph.parts[members] = self.part = kept
        graph.map_part = int(graph.parts[graph.map_part])
        graph.link(link.reference, link.keyframe, link.motion, link.covariance, closure=False)
        self._optimiser.cancel(solved=False)
        self.revision += 1
        if disturbed and self.in_map:
            self._restart_drift()
        self._promote()

    def corrected(self, estimate: Estimate) -> Estimate:
        covariance = self._drift.covariance(estimate, self.correction)
        return replace(estimate, pose=self.correction @ estimate.pose, covariance=covariance)

    def edges(self) -> Array:
        """A copy, up to date with the odometry."""
        edges = self.graph.edges.rows.copy()
        self.history.refresh(edges)
        return edges

    def solution(self) -> Array:
        """The keyframes' best poses. Nothing changes."""
        if self.settled:
            return self.graph.poses.copy()
        return optimise(self.graph.poses, self.edges(), trusted=self._optimiser.trusted())

    def finish(self) -> None:
        if not self.settled:
            self._begin()
            self._move(self.solution())
            self._optimiser.cancel(solved=True)
            self.settled = True

    def _note_break(self) -> None:
        self._first_after_break = len(self.graph)
        self._finder.note_break()

    def _promote(self) -> None:
        """A small first part must not hide a large later one. A saved map stays the map."""
        graph = self.graph
        if self.in_map or self._inherited:
            return
        if (graph.parts == self.part).sum() > _OUTGROWN * (graph.parts == graph.map_part).sum():
            graph.map_part = self.part
            self.revision += 1
            self._restart_drift()

    def _noise_over_drift(self, estimate: Estimate) -> float:
        """How many times less the odometry drifts than the errors of its steps add up to, within bounds."""
        ratio = self._heading_noise / (estimate.covariance[2, 2] + 1e-12)
        return float(np.clip(ratio, 1, _MOST_NOISE_OVER_DRIFT))

    def _progress(self, motion: Pose) -> float:
        return max(math.hypot(motion.x, motion.y) / self.graph.spacing, abs(motion.heading) / KEYFRAME_TURN)

    def _has_left_last_tie(self, odometry: Pose) -> bool:
        history = self.history
        return not len(history.ties) or self._progress(history.last_tie()[2].inverse() @ odometry) > 0.9

    def _is_familiar(self, place: Place, odometry: Pose) -> bool:
        """Tie the frame to a keyframe of a much visited place, so that the graph grows with the map alone."""
        graph, pose = self.graph, self.correction @ odometry
        if not len(self.history.ties):
            return False
        remoteness = graph.remoteness(place, pose)
        if (remoteness < 1).sum() < _CROWD:
            return False
        uncertainties = graph.uncertainties_from(self.history.last_tie()[0])
        crowd = np.flatnonzero((remoteness < 1) & (uncertainties < (_FAMILIAR * graph.spacing) ** 2))
        if len(crowd) < _CROWD:
            return False
        if self._optimiser.busy:
            # Its result would undo the tie. A later frame gets one.
            return True
        reference = int(crowd[remoteness[crowd].argmin()])
        guess = graph.pose(reference).inverse() @ pose
        match = verify(graph.places[reference], place, guess, window_for(0, graph.spacing), graph.spacing)
        overcrowded = len(crowd) >= _TOO_MANY
        if match and match.convincing:
            gap = graph.gap(guess, match.pose)
            # Drift that built up over new keyframes needs a closure, which spreads it over them.
            if gap**2 > _NO_DRIFT**2 * graph.uncertainty(match.covariance) and (
                not overcrowded or self.history.ends_anew
            ):
                return False
            guess, self._covariance = match.pose, match.covariance
        elif not overcrowded:
            return False
        self.history.tie(reference, guess)
        self._note_shortcut()
        self.correction = graph.pose(reference) @ guess @ odometry.inverse()
        return True

    def _add_keyframe(self, place: Place, odometry: Pose) -> int:
        graph, history, edge = self.graph, self.history, -1
        keyframe = graph.add(place, self.correction @ odometry, self.part)
        if len(history.ties):
            start, offset, tied = history.last_tie()
            motion = offset @ tied.inverse() @ odometry
            edge = graph.link(start, keyframe, motion, self._edge_covariance(), closure=False)
        history.tie(keyframe, Pose(), edge)
        self._covariance, self.settled = np.zeros((3, 3)), False
        return keyframe

    def _edge_covariance(self) -> Array:
        spacing = self.graph.spacing
        return np.asarray(self._covariance + np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2))

    def _begin(self) -> None:
        keyframe, offset, odometry = self.history.last_tie()
        self._begun = keyframe, offset @ odometry.inverse()

    def _move(self, solved: Array) -> None:
        """Keyframes that are newer than the solution move with the last one that it has."""
        poses, count, (keyframe, from_odometry) = self.graph.poses, len(solved), self._begun
        correction = Pose.from_array(solved[keyframe]) @ from_odometry
        poses[count:] = compose(correction, between(self.correction, poses[count:]))
        poses[:count], self.correction = solved, correction
        self._note_shortcut()
        self.revision += 1

    def _uncertainty_in_map(self) -> float:
        """Along the surest path from the map's origin; infinite if there is none."""
        path = self.graph.uncertainties_from(self.graph.map_part)[self.history.last_tie()[0]]
        return float(path) + self.graph.uncertainty(self._covariance)

    def _note_shortcut(self) -> None:
        self._drift.shorten(self._uncertainty_in_map())

    def _restart_drift(self) -> None:
        uncertainty = self._uncertainty_in_map()
        if not math.isfinite(uncertainty):
            uncertainty = self.graph.spacing**2
        self._drift.restart(np.diag([0.5, 0.5, self.graph.arm**-2]) * uncertainty, uncertainty)
