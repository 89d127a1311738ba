"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.mapping import stored
from rslam_ros.core.mapping.echo_points import echo_points, slide_points
from rslam_ros.core.mapping.forgetting import Forgetting
from rslam_ros.core.mapping.intensity_points import intensity_points
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mapping.published import LogOdds, scan_points
from rslam_ros.core.mapping.surfaces import Surfaces
from rslam_ros.core.mapping.views import View, Views
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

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
    def restore(cls, config: MappingConfig, state: Mapping[str, Array]) -> Mapper:
        """The mapper that gave `state`. `config` counts only if it held no view."""
        mapper = cls(config)
        stored_config, views = stored.unpack(state)
        if views:
            mapper._begin(stored_config, views)
        return mapper

    def state(self) -> dict[str, Array]:
        return stored.pack(self.config, self._views.all)

    @property
    def stamps(self) -> Array:
        """Those of the frames that the map is drawn from."""
        return self._views.stamps

    def add(self, observation: Observation, radar_pose: Pose) -> None:
        """Enter what the upright radar saw from `radar_pose`, in the map frame."""
        if not np.isfinite(radar_pose).all():
            raise InputError(f"cannot map from the pose {tuple(radar_pose)}")
        geometry = observation.filtered.geometry
        if not self.config.resolution:
            self._begin(replace(self.config, resolution=derived_resolution(geometry)), [])
        replaced = next((self._views.all[index] for index in self._views.at(radar_pose)), None)
        soon = replaced is not None and self._too_soon(observation.stamp - replaced.stamp)
        # A coarse radar's frames each hold too few peaks to spare any.
        if soon and observation.intensity is None:
            return
        first = geometry.angle_min
        span = first, first + math.tau if geometry.full_circle else geometry.angle_max
        view = View(
            observation.stamp, radar_pose, span, self._points(observation, radar_pose, span, replaced)
        )
        if not len(view.points):
            return
        view = self._views.put(view)
        if self.config.method != "published" and not soon:
            returns = observation.echoes if observation.intensity is None else view.points
            self._forgetting.compare(view, replaced, returns)

    def correct(self, stamps: Array, poses: Array) -> None:
        """Move the frames with these stamps to these radar poses (rows of x, y and heading); others stay."""
        stamps, poses = np.asarray(stamps, float), np.asarray(poses, float).reshape(-1, 3)
        if stamps.shape != (len(poses),) or not np.isfinite(poses).all():
            raise InputError(f"a correction needs a finite pose for each of its {stamps.size} stamps")
        if len(stamps):
            self._views.move(stamps, poses)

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
        self._forgetting = Forgetting(self._views)
        self._drawing = self._blank_drawing()
        self._drawn: set[View] = set()

    def _too_soon(self, seconds: float) -> bool:
        """Whether a frame adds too little to the view that was taken at its place so many seconds ago."""
        soon = self.config.method != "published" and abs(seconds) < _SOON and self._skipped < _MOST_SKIPPED
        self._skipped = self._skipped + 1 if soon else 0
        return soon

    def _points(
        self, observation: Observation, pose: Pose, span: tuple[float, float], replaced: View | None
    ) -> Array:
        cell, earlier = self._views.cell, self._views.all[-_JOINED_VIEWS:]
        if self.config.method == "published":
            return scan_points(observation)
        if observation.intensity is not None:
            return intensity_points(
                observation.intensity, pose, earlier[-1] if earlier else None, replaced, cell
            )
        points = echo_points(observation, span, cell)
        return np.concatenate([points, slide_points(points, pose, earlier, cell)])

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
