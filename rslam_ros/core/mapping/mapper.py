"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.mapping import stored
from rslam_ros.core.mapping.change_detection import ChangeDetector
from rslam_ros.core.mapping.drawing import Drawing
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mapping.picture import picture
from rslam_ros.core.mapping.surfaces import Surfaces
from rslam_ros.core.mapping.views import MOST_DISTANCE, MOST_REACH, View, Viewpoint, Views
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.log_odds import LogOdds, scan_points

_FINEST = 0.05
# A place's side in cells, and its number of headings.
_PLACE, _PUBLISHED_PLACE = (5, 8), (2, 36)
_JOINED_VIEWS = 4
_SOON, _MOST_SKIPPED = 0.5, 2


def derived_resolution(geometry: Geometry) -> float:
    """5 cm, doubled until the radar's reach is at most 500 cells and a range bin at most half of one."""
    wanted = max(geometry.range_max / 500, geometry.range_step * 2, _FINEST)
    return float(_FINEST * 2 ** math.ceil(math.log2(wanted / _FINEST)))


class Mapper:
    """Keeps views, and draws them when asked. When and how often that is does not change the map."""

    def __init__(self, config: MappingConfig) -> None:
        self._asked, self._wild = config.resolution, 0
        self._begin(config, [])

    @classmethod
    def restore(cls, config: MappingConfig, state: Mapping[str, Array], inherit: bool = False) -> Mapper:
        """The mapper that gave `state`, or with `inherit` a new run's. `config` counts if it had no view."""
        mapper = cls(config)
        stored_config, views = stored.unpack(state, inherit)
        if views:
            mapper._asked = stored_config.resolution
            mapper._begin(stored_config, views)
        return mapper

    def state(self) -> dict[str, Array]:
        return stored.pack(self.config, self._views.all)

    @property
    def stamps(self) -> Array:
        """Those of the frames that the map is drawn from."""
        return np.array([view.stamp for view in self._views.all], float)

    @property
    def inherited(self) -> Array:
        """Each view's index in the session that it came with, or -1."""
        return np.array([view.inherited for view in self._views.all], int)

    @property
    def views(self) -> list[View]:
        return self._views.all

    def adopt(self, other: Mapper) -> None:
        """Take over the views of another mapper with the same settings, at the poses that they have there."""
        if not len(self._views):
            self._begin(other.config, [])
        for view in other.views:
            self._views.put(view)

    def add(self, observation: Observation, radar_pose: Pose) -> None:
        """Enter what the upright radar saw from `radar_pose`, in the map frame."""
        if not all(map(math.isfinite, radar_pose)):
            raise InputError(f"cannot map from the pose {tuple(radar_pose)}")
        geometry = observation.filtered.geometry
        if not len(self._views):
            self._begin(replace(self.config, resolution=self._resolution_for(geometry)), [])
        if max(map(abs, radar_pose)) >= self._views.limit:
            self._wild += 1
            return
        replaced = self._views.at(radar_pose)
        soon = replaced is not None and self._too_soon(replaced.age(observation.stamp))
        front_end, published = FRONT_ENDS[observation.kind], self.config.method == "published"
        if soon and front_end.dense:
            return
        first = geometry.angle_min
        span = first, first + math.tau if geometry.full_circle else geometry.angle_max
        viewpoint = Viewpoint(radar_pose, span, self._views.cell, self._views.latest(_JOINED_VIEWS), replaced)
        points = scan_points(observation) if published else front_end.map_points(observation, viewpoint)
        points = points[points["range"] < MOST_REACH * self._views.cell]
        view = View(observation.stamp, radar_pose, span, points)
        if not len(view.points):
            return
        view = self._views.put(view)
        if not (published or soon):
            self._changes.compare(view, replaced, observation.echoes if len(observation.echoes) else points)

    def correct(self, poses: Array) -> None:
        """Move the views to these radar poses: a row of x, y and heading for each."""
        poses = np.asarray(poses, float).reshape(-1, 3)
        if len(poses) != len(self._views) or not np.isfinite(poses).all():
            raise InputError(f"a correction needs a finite pose for each of the {len(self._views)} views")
        wild = np.abs(poses).max(axis=1) >= self._views.limit
        if wild.any():
            poses = np.where(wild[:, None], [view.pose for view in self._views.all], poses)
        self._wild += int(wild.sum())
        self._views.move(poses)

    def occupancy(self) -> OccupancyMap:
        """The map, cut to what is known. Only the blocks that have changed since the last call are drawn."""
        resolution, notes = self.config.resolution or _FINEST, []
        if 0 < self._asked < resolution:
            notes.append(
                f"the map has cells of {resolution:g} m, as {self._asked:g} m is too fine for this radar"
            )
        if self._wild:
            notes.append(
                f"the map ignored {self._wild} pose(s) over {self._views.limit / 1000:.0f} km from its origin"
            )
        self._drawing.update(self._views.all)
        return picture(self._drawing, resolution, notes)

    def _begin(self, config: MappingConfig, views: list[View]) -> None:
        self.config, published = config, config.method == "published"
        cell = self._cell(config.resolution or _FINEST)
        for view in views:
            if view.reach > MOST_REACH * cell or max(map(abs, view.pose)) > MOST_DISTANCE * cell:
                raise InputError(
                    f"the stored map is damaged: a point or pose is over the limit for {cell:g} m cells"
                )
        self._views = Views(cell, _PUBLISHED_PLACE if published else _PLACE, views)
        self._skipped = 0
        self._changes = ChangeDetector(self._views)
        self._drawing: Drawing = (LogOdds if published else Surfaces)(cell)

    def _cell(self, resolution: float) -> float:
        # A wide beam places no surface better than _FINEST, so finer cells are only subdivided.
        return resolution if self.config.method == "published" else max(resolution, _FINEST)

    def _resolution_for(self, geometry: Geometry) -> float:
        resolution = self.config.resolution or derived_resolution(geometry)
        while geometry.range_max >= MOST_REACH * self._cell(resolution):
            resolution *= 2
        return resolution

    def _too_soon(self, seconds: float) -> bool:
        """Whether a frame adds too little to the view that was taken at its place so many seconds ago."""
        soon = self.config.method != "published" and abs(seconds) < _SOON and self._skipped < _MOST_SKIPPED
        self._skipped = self._skipped + 1 if soon else 0
        return soon
