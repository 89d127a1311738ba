"""The whole chain in one object. The nodes run the same stages, so both give the same result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame
from rslam_ros.core.intake import Intake
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose
from rslam_ros.core.preprocess import preprocess
from rslam_ros.core.tracker import Track, Tracker

# A session's views are numbered from here on in place of their stamps, which a new recording may repeat.
_FIRST_INHERITED, _LAST_INHERITED = -2e9, -1e9
# Of the frames before a continued session is recognised, at most so many are kept for the map, evenly spread.
_MOST_UNPLACED = 128


@dataclass(frozen=True, eq=False)
class MapChange:
    """What was done to the mapper: upright observations were added, then frames moved to other poses."""

    added: tuple[tuple[Observation, Pose], ...] = ()
    stamps: Array = field(default_factory=lambda: np.zeros(0))
    poses: Array = field(default_factory=lambda: np.zeros((0, 3)))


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
        self.intake = Intake()
        self.tracker = Tracker(config, mount or Mount.from_config(config.mount), background=background)
        self.mapper = Mapper(config.mapping)
        # By the latest step, or by `finish`.
        self.change = MapChange()
        self._localize, self._revision = localize and session is not None, 0
        self._unplaced: list[Observation] = []
        self._unplaced_count, self._unplaced_stride = 0, 1
        if session is not None:
            self._restore(session)

    def process(self, frame: Frame) -> tuple[Observation, Track]:
        """Take the next frame. After a SkippedFrame the pipeline is as it was, and can go on."""
        observation = preprocess(self.intake.admit(frame), self.config.preprocess)
        return observation, self.step(observation)

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """Take the next frame after preprocessing. `wheels` is as for `Tracker.step`."""
        self.change = MapChange()
        track = self.tracker.step(observation, wheels)
        upright = self.tracker.mount.upright(observation)
        if track.status == "mapping":
            added = self._now_placed() + [(upright, track.radar_pose)] * track.odometry.tracking
            for each in added:
                self.mapper.add(*each)
            self.change = MapChange(tuple(added), *self._correct())
        elif track.odometry.tracking and not self._localize:
            self._keep_unplaced(upright)
        return track

    def finish(self) -> None:
        """Bring the poses and the map to their best, as before saving. Frames may still follow."""
        self.tracker.finish()
        self.change = MapChange((), *self._correct())

    def state(self) -> dict[str, Array]:
        """A snapshot of what a session needs. An InputError if no frame has been tracked."""
        mapped = self.mapper.state()
        inherited, stamps = _split(mapped["stamps"])
        parts = {"graph": self.tracker.state(inherited, stamps), "map": mapped}
        return {f"{part}/{name}": values for part, arrays in parts.items() for name, values in arrays.items()}

    def _restore(self, session: Mapping[str, Array]) -> None:
        graph, mapped = (
            {name.removeprefix(prefix): values for name, values in session.items() if name.startswith(prefix)}
            for prefix in ("graph/", "map/")
        )
        stamps = mapped.get("stamps")
        # Damaged ones are left for the mapper to name.
        if stamps is not None and stamps.ndim == 1 and np.isfinite(stamps).all():
            mapped["stamps"] = _FIRST_INHERITED + np.arange(len(stamps))
        self.mapper = Mapper.restore(self.config.mapping, mapped)
        if self.tracker.restore(graph, len(mapped["stamps"]), localize=self._localize):
            self.mapper.correct(mapped["stamps"], self.tracker.inherited_poses())

    def _correct(self) -> tuple[Array, Array]:
        if self._revision == self.tracker.revision:
            return np.zeros(0), np.zeros((0, 3))
        self._revision, stamps = self.tracker.revision, self.mapper.stamps
        inherited, own = _split(stamps)
        poses = np.vstack([self.tracker.inherited_poses()[inherited], self.tracker.radar_poses(own)])
        self.mapper.correct(stamps, poses)
        return stamps, poses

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
        poses = self.tracker.radar_poses(np.array([each.stamp for each in waiting]))
        return list(zip(waiting, map(Pose.from_array, poses), strict=True))


def _split(stamps: Array) -> tuple[Array, Array]:
    """The numbers of the inherited views, which come first, and the stamps of the others."""
    inherited = stamps < _LAST_INHERITED
    return (stamps[inherited] - _FIRST_INHERITED).astype(int), stamps[~inherited]
