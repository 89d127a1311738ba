"""The whole chain in one object. The nodes run the same stages, so both give the same result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.core.validation import FrameValidator

# Of the frames before a continued session is recognised, at most so many are kept for the map, evenly spread.
_MOST_UNPLACED = 128


@dataclass(frozen=True, eq=False)
class MapChange:
    """What was done to the mapper: upright observations were added, then all views given new poses."""

    added: tuple[tuple[Observation, Pose], ...] = ()
    poses: Array | None = None


class Pipeline:
    """With a `session`, as `state` gave it, mapping goes on in that map, or with `localize` only tracking."""

    def __init__(
        self,
        config: Config,
        mount: Mount | None = None,
        *,
        session: Mapping[str, Array] | None = None,
        localize: bool = False,
        background: bool = False,
    ) -> None:
        self.config = config
        self.validator = FrameValidator()
        self.tracker = Tracker(config, mount or Mount.from_config(config.mount), background=background)
        self.mapper = Mapper(config.mapping)
        # By the latest step, or by `finish`.
        self.change = MapChange()
        self._localize, self._revision = localize and session is not None, 0
        self._unplaced: list[Observation] = []
        self._unplaced_count, self._unplaced_stride = 0, 1
        if session is not None:
            self._restore(session)

    def process(self, frame: AnyFrame, wheels: Pose | None = None) -> Track:
        """Take the next frame. After a SkippedFrame the pipeline is as it was, and can go on."""
        return self.step(preprocess(self.validator.admit(frame), self.config.preprocess), wheels)

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """Take the next frame after preprocessing. `wheels` is as for `Tracker.step`."""
        self.change = MapChange()
        track = self.tracker.step(observation, wheels)
        if track.status == "mapping":
            added = self._now_placed() + [(track.observation, track.radar_pose)] * track.odometry.tracking
            for each in added:
                self.mapper.add(*each)
            self.change = MapChange(tuple(added), self._correct())
        elif track.odometry.tracking and not self._localize:
            self._keep_unplaced(track.observation)
        return track

    def finish(self) -> None:
        """Bring the poses and the map to their best, as before saving. Frames may still follow."""
        self.tracker.finish()
        self.change = MapChange((), self._correct())

    def state(self) -> dict[str, Array]:
        """A snapshot of what a session needs. An InputError if no frame has been tracked."""
        mapper = self.mapper
        parts = {"graph": self.tracker.state(mapper.inherited, mapper.stamps), "map": mapper.state()}
        return {f"{part}/{name}": values for part, arrays in parts.items() for name, values in arrays.items()}

    def _restore(self, session: Mapping[str, Array]) -> None:
        graph, mapped = (
            {name.removeprefix(prefix): values for name, values in session.items() if name.startswith(prefix)}
            for prefix in ("graph/", "map/")
        )
        self.mapper = Mapper.restore(self.config.mapping, mapped, inherit=True)
        if self.tracker.restore(graph, len(self.mapper.stamps), localize=self._localize):
            self._move_views()

    def _correct(self) -> Array | None:
        moved, self._revision = self._revision != self.tracker.revision, self.tracker.revision
        return self._move_views() if moved else None

    def _move_views(self) -> Array:
        poses = self.tracker.view_poses(self.mapper.inherited, self.mapper.stamps)
        self.mapper.correct(poses)
        return poses

    def _keep_unplaced(self, upright: Observation) -> None:
        if len(self._unplaced) == _MOST_UNPLACED:
            self._unplaced, self._unplaced_stride = self._unplaced[::2], 2 * self._unplaced_stride
        if self._unplaced_count % self._unplaced_stride == 0:
            self._unplaced.append(upright)
        self._unplaced_count += 1

    def _now_placed(self) -> list[tuple[Observation, Pose]]:
        if not self._unplaced:
            return []
        waiting, self._unplaced = self._unplaced, []
        poses = self.tracker.view_poses(np.full(len(waiting), -1), np.array([each.stamp for each in waiting]))
        return list(zip(waiting, map(Pose.from_array, poses), strict=True))
