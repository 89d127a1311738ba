"""Growing the graph from odometry: keyframes, their edges, and the correction that closures bring."""

from __future__ import annotations

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.base import Estimate
from rslam_ros.core.graph.atlas import KEYFRAME_TURN, Atlas
from rslam_ros.core.graph.closing import LoopFinder
from rslam_ros.core.graph.history import History
from rslam_ros.core.graph.optimiser import Optimiser
from rslam_ros.core.graph.place import Place
from rslam_ros.core.graph.rigid import between, carried, compose
from rslam_ros.core.graph.solver import optimise
from rslam_ros.core.graph.verification import verify, window_for
from rslam_ros.core.observation import Observation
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


class Builder:
    """Poses are the upright radar's. `correction` takes them from the odom frame to the map frame."""

    def __init__(self, atlas: Atlas, background: bool) -> None:
        self.atlas, self.history = atlas, History()
        self.correction = Pose()
        # Rises whenever the keyframes move.
        self.revision = 0
        # Whether they are where solving the graph would put them.
        self.settled = True
        self._finder, self._optimiser = LoopFinder(atlas), Optimiser(atlas.spacing, background)
        self._inherited = self._first_after_break = len(atlas)
        self._previous: Pose | None = None
        # Of the latest frame relative to the last tie's keyframe, in the frame's axes.
        self._covariance: Array = np.zeros((3, 3))
        # When the running optimisation began: the last tie's keyframe, and the odom frame as seen from it.
        self._begun = 0, Pose()
        self._doubt_removed = self._heading_noise = 0.0

    def step(self, observation: Observation, estimate: Estimate, close_loops: bool) -> None:
        self._follow(estimate)
        solved = self._optimiser.tick(len(self.atlas))
        if solved is not None:
            self._move(solved)
        if estimate.tracking and self._has_left_last_tie(estimate.pose):
            place = Place.seen(observation, estimate.twist)
            if not (close_loops and self._is_familiar(place, estimate.pose)):
                keyframe = self._add_keyframe(place, estimate.pose)
                older = max(keyframe - _RECENT, min(self._first_after_break, keyframe))
                if close_loops and older > 0:
                    self._optimiser.note(self._finder.close(keyframe, older, self._steadiness(estimate)))
        if self._optimiser.due(len(self.atlas)):
            self._begin()
            self._optimiser.start(self.atlas.poses.copy(), self.edges())

    def join(self, place: Place, reference: int, pose: Pose, covariance: Array) -> None:
        """Attach what was built to the inherited keyframes: the latest frame is at `pose` in their map."""
        atlas, odometry = self.atlas, Pose.from_array(self.history.frames["odometry"][-1])
        ties = self.history.ties
        if not len(ties) or ties["frame"][-1] != len(self.history.frames) - 1:
            self._add_keyframe(place, odometry)
        keyframe, offset, _ = self.history.last_tie()
        shift = pose @ (atlas.pose(keyframe) @ offset).inverse()
        atlas.poses[self._inherited :] = compose(shift, atlas.poses[self._inherited :])
        motion = atlas.pose(reference).inverse() @ atlas.pose(keyframe)
        atlas.link(reference, keyframe, motion, covariance, closure=False)
        self.correction = shift @ self.correction
        self._optimiser.cancel(solved=False)
        self.revision += 1

    def covariance(self, estimate: Estimate) -> Array:
        """In the map frame: the odometry's, less the share of its doubt that closures have cut short."""
        turn, doubt = self.correction.rotation(), self.history.frames["doubt"][-1]
        share = 1 - self._doubt_removed / doubt if self._doubt_removed else 1.0
        covariance: Array = turn @ estimate.covariance @ turn.T * share
        return covariance

    def edges(self) -> Array:
        """A copy, up to date with the odometry."""
        edges = self.atlas.edges.rows.copy()
        self.history.refresh(edges)
        return edges

    def solution(self) -> Array:
        """The keyframes' best poses. Nothing changes."""
        if self.settled:
            return self.atlas.poses.copy()
        return optimise(self.atlas.poses, self.edges(), trusted=self._optimiser.trusted())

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
            self._first_after_break = len(self.atlas)
            self._finder.note_break()
        elif estimate.blind_direction is None:
            # Estimators match against keyframes of their own, so error grows with motion and not with frames.
            added = added * min(self._progress(motion), 1)
        self._covariance = carried(self._covariance, motion) + added
        self._heading_noise += added[2, 2]
        self.history.add(estimate, self.atlas.doubt(added))
        self.settled &= not len(self.history.ties)

    def _steadiness(self, estimate: Estimate) -> float:
        """How many times less the odometry drifts than the errors of its steps add up to, within bounds."""
        return float(np.clip(self._heading_noise / (estimate.covariance[2, 2] + 1e-12), 1, _MOST_STEADINESS))

    def _progress(self, motion: Pose) -> float:
        return max(math.hypot(motion.x, motion.y) / self.atlas.spacing, abs(motion.heading) / KEYFRAME_TURN)

    def _has_left_last_tie(self, odometry: Pose) -> bool:
        history = self.history
        return not len(history.ties) or self._progress(history.last_tie()[2].inverse() @ odometry) > 0.9

    def _is_familiar(self, place: Place, odometry: Pose) -> bool:
        """Tie the frame to a keyframe of a much visited place, so that the graph grows with the map alone."""
        atlas, pose = self.atlas, self.correction @ odometry
        if not len(self.history.ties):
            return False
        remoteness = atlas.remoteness(place, pose)
        if (remoteness < 1).sum() < _CROWD:
            return False
        doubts = atlas.doubts_from(self.history.last_tie()[0])
        crowd = np.flatnonzero((remoteness < 1) & (doubts < (_FAMILIAR * atlas.spacing) ** 2))
        if len(crowd) < _CROWD:
            return False
        if self._optimiser.busy:
            # Its result would undo the tie. A later frame gets one.
            return True
        reference = int(crowd[remoteness[crowd].argmin()])
        guess = atlas.pose(reference).inverse() @ pose
        fix = verify(atlas.places[reference], place, guess, window_for(0, atlas.spacing), atlas.spacing)
        crammed = len(crowd) >= _TOO_MANY
        if fix and fix.convincing:
            gap = atlas.gap(guess, fix.pose)
            # Drift that built up over new keyframes needs a closure, which spreads it over them.
            if gap**2 > _NO_DRIFT**2 * atlas.doubt(fix.covariance) and (
                not crammed or self.history.ends_anew
            ):
                return False
            guess, self._covariance = fix.pose, fix.covariance
        elif not crammed:
            return False
        self.history.tie(reference, guess)
        self._note_shortcut()
        self.correction = atlas.pose(reference) @ guess @ odometry.inverse()
        return True

    def _add_keyframe(self, place: Place, odometry: Pose) -> int:
        atlas, history, edge = self.atlas, self.history, -1
        keyframe = atlas.add(place, self.correction @ odometry)
        if len(history.ties):
            start, offset, tied = history.last_tie()
            covariance = self._covariance + np.diag((_LEAST_ERROR * (atlas.spacing, atlas.spacing, 1)) ** 2)
            edge = atlas.link(start, keyframe, offset @ tied.inverse() @ odometry, covariance, closure=False)
        history.tie(keyframe, Pose(), edge)
        self._covariance, self.settled = np.zeros((3, 3)), False
        return keyframe

    def _begin(self) -> None:
        keyframe, offset, odometry = self.history.last_tie()
        self._begun = keyframe, offset @ odometry.inverse()

    def _move(self, solved: Array) -> None:
        """Keyframes that are newer than the solution move with the last one that it has."""
        poses, count, (keyframe, from_odometry) = self.atlas.poses, len(solved), self._begun
        correction = Pose.from_array(solved[keyframe]) @ from_odometry
        poses[count:] = compose(correction, between(self.correction, poses[count:]))
        poses[:count], self.correction = solved, correction
        self._note_shortcut()
        self.revision += 1

    def _note_shortcut(self) -> None:
        history = self.history
        direct = self.atlas.doubts_from(self._inherited)[history.last_tie()[0]]
        direct += self.atlas.doubt(self._covariance)
        self._doubt_removed = max(float(history.frames["doubt"][-1] - direct), 0.0)
