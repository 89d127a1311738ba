"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.mapping import stored
from rslam_ros.core.mapping.change_detection import ChangeDetector
from rslam_ros.core.mapping.density import accumulated
from rslam_ros.core.mapping.layout import Layout
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mapping.picture import picture
from rslam_ros.core.mapping.views import MOST_REACH, View, Viewpoint, Views
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.core.published.log_odds import scan_points

_JOINED_VIEWS = 4
# A frame is skipped if it follows the last view by less than all of these: seconds, cells and radians.
_SOON, _NEAR, _TURN = 0.24, 1.5, 0.15
# Seconds between the frames of one place, if one says enough. A parked radar watches for changes.
_PASSING, _PARKED = 0.5, 0.14


class Mapper:
    """Keeps views, and draws them when asked. When and how often that is does not change the map."""

    def __init__(self, config: MappingConfig) -> None:
        self._asked, self._wild = config.resolution, 0
        self._begin(Layout(config), [])

    @classmethod
    def restore(cls, config: MappingConfig, state: Mapping[str, Array], inherit: bool = False) -> Mapper:
        """The mapper that gave `state`, or with `inherit` a new run's. `config` counts if it had no view."""
        mapper = cls(config)
        layout, views = stored.unpack(state, inherit)
        if views:
            mapper._asked = layout.resolution
            mapper._begin(layout, views)
        return mapper

    def state(self) -> dict[str, Array]:
        return stored.pack(self._layout, self._views.all)

    @property
    def config(self) -> MappingConfig:
        return self._layout.config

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
            self._begin(other._layout, [])
        for view in other.views:
            self._views.put(view)

    def add(self, observation: Observation, radar_pose: Pose) -> None:
        """Enter what the upright radar saw from `radar_pose`, in the map frame."""
        if not all(map(math.isfinite, radar_pose)):
            raise InputError(f"cannot map from the pose {tuple(radar_pose)}")
        geometry, front_end = observation.filtered.geometry, FRONT_ENDS[observation.kind]
        published = self._layout.published
        scattered = not (published or front_end.dense)
        # The second is a map that was stored before such radars had a drawing of their own.
        if not len(self._views) or (scattered and not self._layout.scatter_reach):
            self._begin(self._layout.for_radar(geometry, scattered), self._views.all)
        if max(map(abs, radar_pose)) >= self._views.limit:
            self._wild += 1
            return
        replaced = self._views.at(radar_pose)
        if not published and self._too_soon(observation.stamp, radar_pose, None if scattered else replaced):
            return
        first = geometry.angle_min
        span = first, first + math.tau if geometry.full_circle else geometry.angle_max
        viewpoint = Viewpoint(radar_pose, span, self._views.cell, self._views.latest(_JOINED_VIEWS), replaced)
        points = scan_points(observation) if published else front_end.map_points(observation, viewpoint)
        points = points.compress(points["range"] < MOST_REACH * self._views.cell)
        if not len(points):
            return
        view = View(observation.stamp, radar_pose, span, points)
        if scattered:
            view = View(view.stamp, radar_pose, span, accumulated(view, replaced, self._views.cell))
        view = self._views.put(view)
        # Scattered echoes flicker with every step, so only a parked radar can tell that one has gone.
        if not published and (not scattered or self._parked(radar_pose, replaced)):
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
        resolution, limit, notes = self._layout.resolution, self._views.limit / 1000, []
        if 0 < self._asked < resolution:
            notes.append(f"the map's cell is {resolution:g} m: {self._asked:g} m is too fine for this radar")
        if self._wild:
            notes.append(f"the map ignored {self._wild} pose(s) over {limit:.0f} km from its origin")
        self._drawing.update(self._views.all)
        return picture(self._drawing, resolution, notes)

    def _begin(self, layout: Layout, views: list[View]) -> None:
        self._layout, self._drawing = layout, layout.drawing()
        self._views = Views(layout.cell, layout.place, views)
        self._changes = ChangeDetector(self._views)

    def _too_soon(self, stamp: float, pose: Pose, enough: View | None) -> bool:
        """Whether a frame adds too little to the last view, or to one that is `enough` for its place."""
        if enough is not None:
            return abs(enough.age(stamp)) < (_PARKED if self._parked(pose, enough) else _PASSING)
        return any(
            abs(last.age(stamp)) < _SOON
            and abs(last.origin - complex(pose.x, pose.y)) < _NEAR * self._views.cell
            and abs(wrap(last.pose.heading - pose.heading)) < _TURN
            for last in self._views.latest(1)
        )

    def _parked(self, pose: Pose, before: View | None) -> bool:
        return before is not None and abs(before.origin - complex(pose.x, pose.y)) < self._views.cell / 2
