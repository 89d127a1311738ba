"""The whole chain in one object. The nodes run the same stages, so both give the same result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.errors import InputError
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.graph import stored
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.core.validation import FrameValidator


@dataclass(frozen=True, eq=False)
class MapChange:
    """What was done to the mapper: upright observations were added, then all views given new poses."""

    added: tuple[tuple[Observation, Pose], ...] = ()
    poses: Array | None = None
    # The map has taken in an untied part, or given way to one. A copy of it has to be made anew.
    whole: bool = False
    # A frame went into an untied part, which only the session shows.
    untied: bool = False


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
        # One for each part of the graph.
        self._mappers = {0: Mapper(config.mapping)}
        # By the latest step, or by `finish`.
        self.change = MapChange()
        self._localize, self._revision = localize and session is not None, 0
        self._map_part = 0
        if session is not None:
            self._restore(session)

    @property
    def mapper(self) -> Mapper:
        """The map's, without the untied parts. It may be another one after a step."""
        return self._mappers[self._map_part]

    def process(self, frame: AnyFrame, wheels: Pose | None = None) -> Track:
        """Take the next frame. After a SkippedFrame the pipeline is as it was, and can go on."""
        return self.step(preprocess(self.validator.admit(frame), self.config.preprocess), wheels)

    def step(self, observation: Observation, wheels: Pose | None = None) -> Track:
        """Take the next frame after preprocessing. `wheels` is as for `Tracker.step`."""
        self.change = MapChange()
        track = self.tracker.step(observation, wheels)
        if self._localize:
            return track
        whole, part, added = self._regroup(), self.tracker.part, track.odometry.tracking
        if added:
            if part not in self._mappers:
                self._mappers[part] = Mapper(self.mapper.config)
            self._mappers[part].add(track.observation, track.radar_pose)
        in_map = part == self._map_part
        views = ((track.observation, track.radar_pose),) if added and in_map else ()
        self.change = MapChange(views, self._correct(), whole, added and not in_map)
        return track

    def finish(self) -> None:
        """Bring the poses and the map to their best, as before saving. Frames may still follow."""
        self.tracker.finish()
        whole = self._regroup()
        self.change = MapChange((), self._correct(), whole)

    def state(self) -> dict[str, Array]:
        """A snapshot of what a session needs. An InputError if no frame has been tracked."""
        mappers = {self._section(part): self._mappers[part] for part in self._in_order(self._mappers)}
        inherited = np.concatenate([mapper.inherited for mapper in mappers.values()])
        stamps = np.concatenate([mapper.stamps for mapper in mappers.values()])
        sections = {"graph": self.tracker.state(inherited, stamps)}
        sections |= {section: mapper.state() for section, mapper in mappers.items()}
        return {
            f"{section}/{name}": values
            for section, arrays in sections.items()
            for name, values in arrays.items()
        }

    def _section(self, part: int) -> str:
        return "map" if part == self._map_part else f"untied/{part}"

    def _in_order(self, parts: Iterable[int]) -> list[int]:
        return sorted(parts, key=lambda part: (part != self._map_part, part))

    def _restore(self, session: Mapping[str, Array]) -> None:
        graph, anchors, settled = stored.unpack(_arrays_of(session, "graph"))
        self._map_part, self._mappers, views = graph.map_part, {}, 0
        for part in self._in_order(np.unique(graph.parts).tolist()):
            arrays = _arrays_of(session, self._section(part))
            # The views are numbered through all the parts, as their anchors are.
            arrays["inherited"] = views + np.arange(np.size(arrays.get("stamps", ())))
            self._mappers[part] = Mapper.restore(self.config.mapping, arrays)
            views += len(self._mappers[part].stamps)
        if views != len(anchors.keyframes):
            raise InputError(f"the stored graph is damaged: `view_keyframes` must have {views} entries")
        self.tracker.restore(graph, anchors, settled, localize=self._localize)
        if not settled:
            for mapper in self._mappers.values():
                self._move_views(mapper)

    def _regroup(self) -> bool:
        """Follow the graph's ties with the mappers. True if that changed which views the map has."""
        graph, before = self.tracker.graph, self._map_part
        if self._revision == self.tracker.revision:
            return False
        self._map_part, changed = graph.map_part, graph.map_part != before
        for part in [part for part in self._mappers if graph.parts[part] != part]:
            tied, into = self._mappers.pop(part), int(graph.parts[part])
            self._move_views(tied)
            self._mappers[into].adopt(tied)
            changed |= into == self._map_part
        return changed

    def _correct(self) -> Array | None:
        """Move the views with their keyframes, if those have moved. Returns the poses of the map's."""
        moved, self._revision = self._revision != self.tracker.revision, self.tracker.revision
        if not moved:
            return None
        return {part: self._move_views(mapper) for part, mapper in self._mappers.items()}[self._map_part]

    def _move_views(self, mapper: Mapper) -> Array:
        poses = self.tracker.view_poses(mapper.inherited, mapper.stamps)
        mapper.correct(poses)
        return poses


def _arrays_of(session: Mapping[str, Array], section: str) -> dict[str, Array]:
    prefix = f"{section}/"
    return {name.removeprefix(prefix): values for name, values in session.items() if name.startswith(prefix)}
