"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.mapping import stored
from rslam_ros.core.mapping.change_detection import ChangeDetector
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mapping.surfaces import Surfaces
from rslam_ros.core.mapping.views import View, Viewpoint, Views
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
        self._begin(config, [])

    @classmethod
    def restore(cls, config: MappingConfig, state: Mapping[str, Array], inherit: bool = False) -> Mapper:
        """The mapper that gave `state`, or with `inherit` a new run's. `config` counts if it had no view."""
        mapper = cls(config)
        stored_config, views = stored.unpack(state, inherit)
        if views:
            mapper._begin(stored_config, views)
        return mapper

    def state(self) -> dict[str, Array]:
        return stored.pack(self.config, self._views.all)

    @property
    def stamps(self) -> Array:
        """Those of the frames that the map is drawn from."""
        return self._views.stamps

    @property
    def inherited(self) -> Array:
        """Each view's index in the session that it came with, or -1."""
        return np.array([view.inherited for view in self._views.all], int)

    @property
    def views(self) -> list[View]:
        return list(self._views.all)

    def adopt(self, other: Mapper) -> None:
        """Take over the views of another mapper with the same settings, at the poses that they have there."""
        if not self.config.resolution:
            self._begin(other.config, [])
        for view in other.views:
            self._views.put(view)

    def add(self, observation: Observation, radar_pose: Pose) -> None:
        """Enter what the upright radar saw from `radar_pose`, in the map frame."""
        if not np.isfinite(radar_pose).all():
            raise InputError(f"cannot map from the pose {tuple(radar_pose)}")
        geometry = observation.filtered.geometry
        if not self.config.resolution:
            self._begin(replace(self.config, resolution=derived_resolution(geometry)), [])
        replaced = next((self._views.all[index] for index in self._views.at(radar_pose)), None)
        soon = replaced is not None and self._too_soon(replaced.age(observation.stamp))
        front_end, published = FRONT_ENDS[observation.kind], self.config.method == "published"
        if soon and front_end.dense:
            return
        first = geometry.angle_min
        span = first, first + math.tau if geometry.full_circle else geometry.angle_max
        viewpoint = Viewpoint(radar_pose, span, self._views.cell, self._views.all[-_JOINED_VIEWS:], replaced)
        points = scan_points(observation) if published else front_end.map_points(observation, viewpoint)
        view = View(observation.stamp, radar_pose, span, points)
        if not len(view.points):
            return
        view = self._views.put(view)
        if not (published or soon):
            self._changes.compare(view, replaced, observation.echoes if len(observation.echoes) else points)

    def correct(self, poses: Array) -> None:
        """Move the views to these radar poses: a row of x, y and heading for each."""
        poses = np.asarray(poses, float).reshape(-1, 3)
        if len(poses) != len(self._views.all) or not np.isfinite(poses).all():
            raise InputError(f"a correction needs a finite pose for each of the {len(self._views.all)} views")
        self._views.move(poses)

    def occupancy(self) -> OccupancyMap:
        """The map, cut to what is known. Only what has changed since the last call is drawn again."""
        resolution = self.config.resolution or _FINEST
        if self._views.all:
            self._update_drawing()
            low, high = (corner.astype(int) for corner in self._views.box())
            drawn, cell = self._drawing.probability(low, high), self._views.cell
            left, bottom, width, height = cv2.boundingRect((drawn != 0.5).view(np.uint8))
            if width:
                known = np.pad(drawn[bottom : bottom + height, left : left + width], 1, constant_values=0.5)
                x, y = (low + np.array([left, bottom]) - 1) * cell
                return OccupancyMap(_finer(known, cell / resolution), resolution, (float(x), float(y)))
        return OccupancyMap(np.full((1, 1), 0.5, np.float32), resolution, (0, 0))

    def _begin(self, config: MappingConfig, views: list[View]) -> None:
        self.config = config
        resolution = config.resolution or _FINEST
        if config.method == "published":
            self._views = Views(resolution, resolution, _PUBLISHED_PLACE, views)
        else:
            # A wide beam places no surface better than this, so finer cells are only subdivided.
            self._views = Views(max(resolution, _FINEST), resolution, _PLACE, views)
        self._skipped = 0
        self._changes = ChangeDetector(self._views)
        self._drawing = self._blank_drawing()
        self._drawn: set[View] = set()

    def _too_soon(self, seconds: float) -> bool:
        """Whether a frame adds too little to the view that was taken at its place so many seconds ago."""
        soon = self.config.method != "published" and abs(seconds) < _SOON and self._skipped < _MOST_SKIPPED
        self._skipped = self._skipped + 1 if soon else 0
        return soon

    def _blank_drawing(self) -> LogOdds | Surfaces:
        return (LogOdds if self.config.method == "published" else Surfaces)(self._views.cell)

    def _update_drawing(self) -> None:
        views = self._views.all
        gone = list(self._drawn.difference(views))
        if 2 * len(gone) > len(self._drawn):
            self._drawing, self._drawn, gone = self._blank_drawing(), set(), []
        self._drawing.update(gone, [view for view in views if view not in self._drawn])
        self._drawn = set(views)


def _finer(image: Array, factor: float) -> Array:
    if factor == 1:
        return image
    rows, columns = ((np.arange(round(size * factor)) + 0.5) / factor for size in image.shape)
    finer: Array = image[
        np.ix_(rows.astype(int).clip(0, len(image) - 1), columns.astype(int).clip(0, image.shape[1] - 1))
    ]
    return finer
