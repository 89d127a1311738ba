"""The pose stage: the robot in the odom and map frames, from observations."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph import stored
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.rigid import between, compose
from rslam_ros.core.graph.solver import accepted, optimise
from rslam_ros.core.graph.table import Table
from rslam_ros.core.modes import STAMPED, Localizing, Mapping, Mode
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pose import Pose


@dataclass(frozen=True, eq=False)
class Track:
    """What is known at one frame. `pose` and `covariance` are base_link's, in the map frame."""

    pose: Pose
    covariance: Array
    # base_link in the odom frame, which never jumps.
    odometry: Estimate
    # What the upright radar saw, and from where in the map frame.
    observation: Observation
    radar_pose: Pose
    # "mapping", or in a saved map "localized", "lost" (searching) or "unknown" (searched in vain).
    status: str = "mapping"
    # False after a break in tracking, until the frames since then are tied to the map: the pose is a guess.
    tied: bool = True

    @property
    def stamp(self) -> float:
        return self.odometry.stamp

    @property
    def placed(self) -> bool:
        """If not, no pose in the map is claimed, and only `odometry` means anything."""
        return self.status in ("mapping", "localized")


class Tracker:
    """With `background`, a frame never waits for the optimiser, and the result depends a little on timing."""

    def __init__(self, config: Config, mount: Mount, *, background: bool = False) -> None:
        self.mount = mount
        self.odometry = Odometry(config, mount.pose)
        self._background = background
        self._mode = Mode(PoseGraph(math.nan), background)
        self._wheels: Pose | None = None
        self._last: Track | None = None
        self._anchors = stored.Anchors(np.zeros(0, int), np.zeros((0, 3)))
        # The radar's poses as they were claimed.
        self._online = Table(STAMPED)

    def restore(self, graph: PoseGraph, anchors: stored.Anchors, settled: bool, *, localize: bool) -> None:
        """Begin in a saved graph. Unless it was `settled`, its views have to be moved."""
        self._anchors = anchors
        if not settled:
            graph.poses[:] = optimise(graph.poses, graph.edges.rows)
        self._mode = (Localizing if localize else Mapping)(graph, self._background)

    def state(self, inherited: Array, stamps: Array) -> dict[str, Array]:
        """The graph, for a map whose views are given as for `view_poses`."""
        mode = self._mode
        if not len(mode.graph):
            raise InputError("there is no session to save before the first frame has been tracked")
        anchors = stored.Anchors(np.zeros(len(stamps), int), np.zeros((len(stamps), 3)))
        saved, (own, poses) = inherited >= 0, mode.anchored(stamps[inherited < 0])
        anchors.keyframes[saved] = self._anchors.keyframes[inherited[saved]]
        anchors.offsets[saved] = self._anchors.offsets[inherited[saved]]
        anchors.keyframes[~saved], anchors.offsets[~saved] = own, between(mode.graph.poses[own], poses)
        edges, settled = mode.constraints()
        return stored.pack(mode.graph, edges, anchors, settled)

    def configure(self, config: Config) -> None:
        """Apply the settings that may change while running."""
        self.odometry.config = config

    def set_pose(self, pose: Pose) -> bool:
        """Look for base_link near this pose in the map. False if no pose is being looked for."""
        if not np.isfinite(pose).all() or max(map(abs, pose)) > 1e9:
            raise InputError(f"an initial pose must be finite, not {tuple(pose)}")
        return self._mode.suggest(pose @ self.mount.pose)

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """`wheels` is base_link's pose by wheel odometry at the observation's stamp, if there is any."""
        if self._last and observation.stamp <= self._last.stamp:
            raise SkippedFrame("late", f"the frame at {observation.stamp:.6f} came after a later one")
        self._mode.check(observation)
        upright, odometry, hint = self._odometry(observation, wheels, restart=self._mode.broke)
        mode, radar = self._mode.step(upright, odometry, self.odometry.config.loop.enabled, hint is not None)
        base, own = self.mount.base_estimate(radar), self.mount.base_estimate(odometry)
        track = Track(base.pose, base.covariance, own, upright, radar.pose, mode.status, mode.tied)
        self._mode, self._last = mode, track
        if track.placed:
            self._online.append(track.stamp, radar.pose)
        return track

    def preview(self, frames: Iterable[tuple[Observation, Pose | None]]) -> Track:
        """What odometry alone makes of one or more observations, each with its wheels. Nothing changes."""
        trial, last = copy.copy(self), self._last
        assert last
        trial.odometry = copy.deepcopy(self.odometry)
        for observation, wheels in frames:
            upright, odometry, hint = trial._odometry(observation, wheels, restart=False)
        own = self.mount.base_estimate(odometry)
        correction = last.pose @ last.odometry.pose.inverse()
        pose, turn = correction @ own.pose, correction.rotation()
        status = "mapping" if last.status == "mapping" else "lost"
        covariance, tied = turn @ own.covariance @ turn.T, last.tied
        dropout = self._mode.dropout_before(own) if status == "mapping" and hint is None else None
        if dropout and not dropout.short:
            covariance, tied = covariance + dropout.covariance, False
        return Track(pose, covariance, own, upright, pose @ self.mount.pose, status, tied)

    def finish(self) -> None:
        """Solve the graph to the end. Frames may still follow."""
        self._mode.finish()

    @property
    def revision(self) -> int:
        """Rises whenever earlier poses move."""
        return self._mode.revision

    def trajectory(self, *, solve: bool = True) -> Array:
        """Every pose that is claimed, at its best: rows of stamp, x, y and heading. Nothing changes.

        Without `solve` it is quick, but leaves out the closures that the optimiser has not come to.
        """
        return self._of_base(*self._mode.trajectory(self._online.rows, solve))

    def online(self) -> Array:
        """The poses that were claimed, as they were at the time."""
        return self._of_base(self._online["stamp"], self._online["pose"])

    def untied_stamps(self) -> Array:
        """Those of the trajectory's poses that are guesses, because nothing ties them to the map yet."""
        return self._mode.untied_stamps()

    @property
    def part(self) -> int:
        """That of the graph which the frames are added to. See `PoseGraph`."""
        return self._mode.part

    @property
    def graph(self) -> PoseGraph:
        return self._mode.graph

    def view_poses(self, inherited: Array, stamps: Array) -> Array:
        """The upright radar's, for views: by their index if `inherited` from a session, and else by stamp."""
        saved, poses = inherited[inherited >= 0], np.zeros((len(stamps), 3))
        keyframes, offsets = self._anchors.keyframes[saved], self._anchors.offsets[saved]
        poses[inherited >= 0] = compose(self.graph.poses[keyframes], offsets)
        poses[inherited < 0] = self._mode.anchored(stamps[inherited < 0])[1]
        return poses

    def keyframes(self) -> Array:
        """base_link's poses at those of the map: rows of x, y and heading."""
        graph = self.graph
        return compose(graph.poses[graph.parts == graph.map_part], self.mount.pose.inverse())

    def links(self) -> Array:
        """The odometry edges, as rows of x0, y0, x1 and y1."""
        return self._lines(closures=False)

    def closures(self) -> Array:
        """The loop closures that the keyframes' poses agree with, in the same form."""
        return self._lines(closures=True)

    def _odometry(
        self, observation: Observation, wheels: Pose | None, *, restart: bool
    ) -> tuple[Observation, Estimate, Pose | None]:
        """What the upright radar saw, its odometry, and its motion by the wheels."""
        upright, hint = (
            self.mount.upright(observation, self.odometry.config.points),
            self._wheel_motion(wheels),
        )
        if restart:
            # The estimator's own map may hold a false match.
            self.odometry.restart()
        odometry = self.odometry.step(upright, hint)
        return (
            odometry.seen or upright,
            replace(odometry, seen=None),
            hint if self.odometry.wheels.trusted else None,
        )

    def _wheel_motion(self, wheels: Pose | None) -> Pose | None:
        """The radar's, since the previous frame."""
        before, self._wheels = self._wheels, wheels
        return (
            None if before is None or wheels is None else self.mount.radar_motion(before.inverse() @ wheels)
        )

    def _lines(self, *, closures: bool) -> Array:
        graph, points = self.graph, compose(self.graph.poses, self.mount.pose.inverse())[:, :2]
        edges = graph.edges.rows
        edges = edges[accepted(graph.poses, edges) if closures else ~edges["closure"]]
        edges = edges[graph.parts[edges["start"]] == graph.map_part]
        return np.hstack([points[edges["start"]], points[edges["end"]]])

    def _of_base(self, stamps: Array, radar_poses: Array) -> Array:
        return np.column_stack([stamps, compose(radar_poses, self.mount.pose.inverse())])
