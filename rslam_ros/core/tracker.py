"""The pose stage: the robot in the odom and map frames, from observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.errors import InputError
from rslam_ros.core.estimators.base import Estimate
from rslam_ros.core.graph import stored
from rslam_ros.core.graph.atlas import Atlas
from rslam_ros.core.graph.builder import Builder
from rslam_ros.core.graph.localizer import Localizer
from rslam_ros.core.graph.place import Place, keyframe_spacing
from rslam_ros.core.graph.rigid import between, compose
from rslam_ros.core.graph.solver import accepted, optimise
from rslam_ros.core.graph.table import Table
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pose import Pose

# When mapping goes on from a pose given by hand, it is taken on trust after so many frames without a match.
_FRAMES_TO_TRUST = 5
_STAMPED = [("stamp", "<f8"), ("pose", "<f8", 3)]


@dataclass(frozen=True, eq=False)
class Track:
    """What is known at one frame. `pose` and `covariance` are base_link's, in the map frame."""

    pose: Pose
    covariance: Array
    # base_link in the odom frame, which never jumps.
    odometry: Estimate
    # The upright radar in the map frame, for the mapper.
    radar_pose: Pose
    # "mapping", or in a saved map "localized", "lost" (searching) or "unknown" (searched in vain).
    status: str = "mapping"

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
        self._wheels: Pose | None = None
        self._atlas: Atlas | None = None
        self._builder: Builder | None = None
        # There as long as the pose has to be found in a saved map.
        self._localizer: Localizer | None = None
        self._inherited = 0
        self._anchors = stored.Anchors(np.zeros(0, int), np.zeros((0, 3)))
        # The radar's poses as they were claimed, and those of frames that were borne out only afterwards.
        self._online, self._hindsight = Table(_STAMPED), Table(_STAMPED)

    def restore(self, state: Mapping[str, Array], views: int, *, localize: bool) -> bool:
        """Begin in a saved graph, whose map has so many views. Returns whether they have to be moved."""
        self._atlas, self._anchors, settled = stored.unpack(state, views)
        if not settled:
            self._atlas.poses[:] = optimise(self._atlas.poses, self._atlas.edges.rows)
        self._localizer, self._inherited = Localizer(self._atlas), len(self._atlas)
        self._builder = None if localize else Builder(self._atlas, self._background)
        return not settled

    def state(self, inherited: Array, stamps: Array) -> dict[str, Array]:
        """The graph, for a map of views: those `inherited` from a session, by index, then frames by stamp."""
        atlas, builder = self._atlas, self._builder
        if atlas is None or not len(atlas):
            raise InputError("there is no session to save before the first frame has been tracked")
        anchors = stored.Anchors(self._anchors.keyframes[inherited], self._anchors.offsets[inherited])
        if builder is None or self._localizer:
            return stored.pack(atlas, self._inherited, atlas.edges.rows, anchors, settled=True)
        keyframes = builder.history.keyframes(stamps)
        offsets = between(atlas.poses[keyframes], self.radar_poses(stamps))
        anchors = stored.Anchors(
            np.append(anchors.keyframes, keyframes), np.vstack([anchors.offsets, offsets])
        )
        return stored.pack(atlas, len(atlas), builder.edges(), anchors, builder.settled)

    def configure(self, config: Config) -> None:
        """Apply the settings that may change while running."""
        self.odometry.config = config

    def set_pose(self, pose: Pose) -> bool:
        """Look for base_link near this pose in the saved map. False if no pose is being looked for."""
        if not np.isfinite(pose).all() or max(map(abs, pose)) > 1e9:
            raise InputError(f"an initial pose must be finite, not {tuple(pose)}")
        if self._localizer:
            self._localizer.suggest(pose @ self.mount.pose)
        return self._localizer is not None

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """`wheels` is base_link's pose by wheel odometry at the observation's stamp, if there is any."""
        self._check_sensor(observation)
        hint = None
        if wheels is not None and self._wheels is not None:
            hint = self.mount.radar_motion(self._wheels.inverse() @ wheels)
        self._wheels = wheels
        upright = self.mount.upright(observation)
        odometry = self.odometry.step(upright, hint)
        if self._atlas is None:
            self._atlas = Atlas(keyframe_spacing(upright))
            self._builder = Builder(self._atlas, self._background)
        if self._builder:
            self._builder.step(upright, odometry, self.odometry.config.loop.enabled)
        radar, status = (
            self._localize(self._localizer, upright, odometry) if self._localizer else (odometry, "")
        )
        if self._builder and not self._localizer:
            pose, covariance = self._builder.correction @ odometry.pose, self._builder.covariance(odometry)
            radar, status = replace(odometry, pose=pose, covariance=covariance), "mapping"
        base = self.mount.base_estimate(radar)
        track = Track(base.pose, base.covariance, self.mount.base_estimate(odometry), radar.pose, status)
        if track.placed:
            self._online.append(track.stamp, radar.pose)
        return track

    def finish(self) -> None:
        """Solve the graph to the end. Frames may still follow."""
        if self._builder and not self._localizer:
            self._builder.finish()

    @property
    def revision(self) -> int:
        """Rises whenever earlier poses move."""
        return self._builder.revision if self._builder and not self._localizer else 0

    def trajectory(self, *, solve: bool = True) -> Array:
        """Every pose that is claimed, at its best: rows of stamp, x, y and heading. Nothing changes.

        Without `solve` it is quick, but leaves out the closures that the optimiser has not come to.
        """
        builder = self._builder
        if builder is None or self._localizer:
            rows = np.concatenate([self._online.rows, self._hindsight.rows])
            rows = rows[np.unique(rows["stamp"], return_index=True)[1]]
            return self._of_base(rows["stamp"], rows["pose"])
        stamps = builder.history.frames["stamp"]
        keyframes = builder.solution() if solve else builder.atlas.poses
        return self._of_base(stamps, builder.history.poses(keyframes, stamps))

    def online(self) -> Array:
        """The poses that were claimed, as they were at the time."""
        return self._of_base(self._online["stamp"], self._online["pose"])

    def radar_poses(self, stamps: Array) -> Array:
        """The upright radar's, in the map frame, at the stamps of frames that were mapped."""
        builder = self._builder
        return builder.history.poses(builder.atlas.poses, stamps) if builder else np.zeros((0, 3))

    def inherited_poses(self) -> Array:
        """Those of the views that came with the session."""
        return compose(self._keyframes()[self._anchors.keyframes], self._anchors.offsets)

    def keyframes(self) -> Array:
        """base_link's poses: rows of x, y and heading."""
        return compose(self._keyframes(), self.mount.pose.inverse())

    def links(self) -> Array:
        """The odometry edges, as rows of x0, y0, x1 and y1."""
        return self._lines(closures=False)

    def closures(self) -> Array:
        """The loop closures that the keyframes' poses agree with, in the same form."""
        return self._lines(closures=True)

    def _keyframes(self) -> Array:
        if self._atlas is None:
            return np.zeros((0, 3))
        return self._atlas.poses[: self._inherited if self._localizer else None]

    def _lines(self, *, closures: bool) -> Array:
        if self._atlas is None:
            return np.zeros((0, 4))
        edges, points = self._atlas.edges.rows, self.keyframes()[:, :2]
        edges = edges[accepted(self._atlas.poses, edges) if closures else ~edges["closure"]]
        edges = edges[np.maximum(edges["start"], edges["end"]) < len(points)]
        return np.hstack([points[edges["start"]], points[edges["end"]]])

    def _of_base(self, stamps: Array, radar_poses: Array) -> Array:
        return np.column_stack([stamps, compose(radar_poses, self.mount.pose.inverse())])

    def _check_sensor(self, observation: Observation) -> None:
        wideband = observation.intensity is None
        if self._atlas and self._localizer and self._atlas.places[0].wideband != wideband:
            kinds = ("coarse range bins", "range bins fine enough for echoes")
            raise InputError(
                f"the session was made by a radar with {kinds[not wideband]}, "
                f"and is of no use to one with {kinds[wideband]}"
            )

    def _localize(
        self, localizer: Localizer, upright: Observation, odometry: Estimate
    ) -> tuple[Estimate, str]:
        place = Place.seen(upright, odometry.twist)
        found, belief = localizer.step(place, odometry), localizer.belief
        if self._builder and belief and belief.hinted and belief.misses >= _FRAMES_TO_TRUST:
            found = belief
        if found is None:
            return odometry, localizer.status
        while found.trail:
            self._hindsight.append(*found.trail.popleft())
        if self._builder:
            self._builder.join(place, found.reference, found.pose, found.covariance)
            self._localizer = None
        axes = found.pose.rotation()
        return replace(odometry, pose=found.pose, covariance=axes @ found.covariance @ axes.T), "localized"
