"""Growing the graph from odometry: keyframes, their edges, and the correction that closures bring."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.graph.history import History
from rslam_ros.core.graph.loop_closure import LoopFinder
from rslam_ros.core.graph.optimiser import Optimiser
from rslam_ros.core.graph.pose_graph import KEYFRAME_TURN, PoseGraph
from rslam_ros.core.graph.rigid import between, carried, compose
from rslam_ros.core.graph.solver import optimise
from rslam_ros.core.graph.verification import verify, window_for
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
_MOST_STEADINESS = 3.0


class GraphBuilder:
    """Poses are the upright radar's. `correction` takes them from the odom frame to the map frame."""

    def __init__(self, graph: PoseGraph, background: bool) -> None:
        self.graph, self.history = graph, History()
        self.correction = Pose()
        # Rises whenever the keyframes move.
        self.revision = 0
        # Whether they are where solving the graph would put them.
        self.settled = True
        self._finder, self._optimiser = LoopFinder(graph), Optimiser(graph.spacing, background)
        self._inherited = self._first_after_break = len(graph)
        self._previous: Pose | None = None
        # Of the latest frame relative to the last tie's keyframe, in the frame's axes.
        self._covariance: Array = np.zeros((3, 3))
        # When the running optimisation began: the last tie's keyframe, and the odom frame as seen from it.
        self._begun = 0, Pose()
        self._uncertainty_removed = self._heading_noise = 0.0

    def step(self, observation: Observation, estimate: Estimate, close_loops: bool) -> None:
        self._follow(estimate)
        solved = self._optimiser.tick(len(self.graph))
        if solved is not None:
            self._move(solved)
        if estimate.tracking and self._has_left_last_tie(estimate.pose):
            place = FRONT_ENDS[observation.kind].describe(observation, estimate.twist)
            if not (close_loops and self._is_familiar(place, estimate.pose)):
                keyframe = self._add_keyframe(place, estimate.pose)
                older = max(keyframe - _RECENT, min(self._first_after_break, keyframe))
                if close_loops and older > 0:
                    self._optimiser.note(self._finder.close(keyframe, older, self._steadiness(estimate)))
        if self._optimiser.due(len(self.graph)):
            self._begin()
            self._optimiser.start(self.graph.poses.copy(), self.edges())

    def join(self, place: Place, reference: int, pose: Pose, covariance: Array) -> None:
        """Attach what was built to the inherited keyframes: the latest frame is at `pose` in their map."""
        graph, odometry = self.graph, Pose.from_array(self.history.frames["odometry"][-1])
        ties = self.history.ties
        if not len(ties) or ties["frame"][-1] != len(self.history.frames) - 1:
            self._add_keyframe(place, odometry)
        keyframe, offset, _ = self.history.last_tie()
        shift = pose @ (graph.pose(keyframe) @ offset).inverse()
        graph.poses[self._inherited :] = compose(shift, graph.poses[self._inherited :])
        motion = graph.pose(reference).inverse() @ graph.pose(keyframe)
        graph.link(reference, keyframe, motion, covariance, closure=False)
        self.correction = shift @ self.correction
        self._optimiser.cancel(solved=False)
        self.revision += 1

    def corrected(self, estimate: Estimate) -> Estimate:
        """In the map frame. The covariance is the odometry's, less the share that closures have removed."""
        turn, uncertainty = self.correction.rotation(), self.history.frames["uncertainty"][-1]
        share = 1 - self._uncertainty_removed / uncertainty if self._uncertainty_removed else 1.0
        covariance = turn @ estimate.covariance @ turn.T * share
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

    def _follow(self, estimate: Estimate) -> None:
        previous, self._previous = self._previous, estimate.pose
        motion = (previous or estimate.pose).inverse() @ estimate.pose
        axes = motion.rotation()
        added = axes.T @ estimate.step_covariance @ axes
        if not estimate.tracking:
            self._first_after_break = len(self.graph)
            self._finder.note_break()
        elif estimate.blind_direction is None:
            # Estimators match against keyframes of their own, so error grows with motion and not with frames.
            added = added * min(self._progress(motion), 1)
        self._covariance = carried(self._covariance, motion) + added
        self._heading_noise += added[2, 2]
        self.history.add(estimate, self.graph.uncertainty(added))
        self.settled &= not len(self.history.ties)

    def _steadiness(self, estimate: Estimate) -> float:
        """How many times less the odometry drifts than the errors of its steps add up to, within bounds."""
        return float(np.clip(self._heading_noise / (estimate.covariance[2, 2] + 1e-12), 1, _MOST_STEADINESS))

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
        crammed = len(crowd) >= _TOO_MANY
        if match and match.convincing:
            gap = graph.gap(guess, match.pose)
            # Drift that built up over new keyframes needs a closure, which spreads it over them.
            if gap**2 > _NO_DRIFT**2 * graph.uncertainty(match.covariance) and (
                not crammed or self.history.ends_anew
            ):
                return False
            guess, self._covariance = match.pose, match.covariance
        elif not crammed:
            return False
        self.history.tie(reference, guess)
        self._note_shortcut()
        self.correction = graph.pose(reference) @ guess @ odometry.inverse()
        return True

    def _add_keyframe(self, place: Place, odometry: Pose) -> int:
        graph, history, edge = self.graph, self.history, -1
        keyframe = graph.add(place, self.correction @ odometry)
        if len(history.ties):
            start, offset, tied = history.last_tie()
            covariance = self._covariance + np.diag((_LEAST_ERROR * (graph.spacing, graph.spacing, 1)) ** 2)
            edge = graph.link(start, keyframe, offset @ tied.inverse() @ odometry, covariance, closure=False)
        history.tie(keyframe, Pose(), edge)
        self._covariance, self.settled = np.zeros((3, 3)), False
        return keyframe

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

    def _note_shortcut(self) -> None:
        history = self.history
        direct = self.graph.uncertainties_from(self._inherited)[history.last_tie()[0]]
        direct += self.graph.uncertainty(self._covariance)
        self._uncertainty_removed = max(float(history.frames["uncertainty"][-1] - direct), 0.0)
