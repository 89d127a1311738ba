"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.mapping import stored
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mapping.published import LogOdds, scan_points
from rslam_ros.core.mapping.views import View, Views
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

_FINEST = 0.05
# A place's side in cells, and its number of headings.
_PLACES = {"auto": (5, 8), "published": (2, 36)}


def derived_resolution(geometry: Geometry) -> float:
    """5 cm, doubled until the radar's reach is at most 500 cells and a range bin at most two."""
    wanted = max(geometry.range_max / 500, geometry.range_step / 2, _FINEST)
    return float(_FINEST * 2 ** math.ceil(math.log2(wanted / _FINEST)))


class Mapper:
    """Keeps views, and draws them when asked. The map depends on the views alone, not on when it was drawn."""

    def __init__(self, config: MappingConfig) -> None:
        self._begin(config, [])

    @classmethod
    def restore(cls, config: MappingConfig, state: Mapping[str, Array], stamp_shift: float = 0.0) -> Mapper:
        """The mapper that gave `state`, with `stamp_shift` added to its stamps. An empty one takes `config`."""
        mapper = cls(config)
        stored_config, views = stored.unpack(state, stamp_shift)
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
        span = (
            geometry.angle_min,
            geometry.angle_min + math.tau if geometry.full_circle else geometry.angle_max,
        )
        points = scan_points(observation)
        if len(points):
            self._views.put(View(observation.stamp, radar_pose, span, points))

    def correct(self, stamps: Array, poses: Array) -> None:
        """Move the frames with these stamps to these radar poses (rows of x, y and heading); others stay."""
        stamps, poses = np.asarray(stamps, float), np.asarray(poses, float).reshape(-1, 3)
        if stamps.shape != (len(poses),) or not np.isfinite(poses).all():
            raise InputError(f"a correction needs a finite pose for each of its {stamps.size} stamps")
        if len(stamps):
            self._views.move(stamps, poses)

    def occupancy(self) -> OccupancyMap:
        views, resolution = self._views.all, self._views.resolution
        if not views:
            return OccupancyMap(np.full((1, 1), 0.5, np.float32), resolution, (0, 0))
        gone = list(self._drawn.difference(views))
        if 2 * len(gone) > len(self._drawn):
            self._clear()
            gone = []
        self._drawing.update(gone, [view for view in views if view not in self._drawn])
        self._drawn = set(views)
        low, high = (corner.astype(int) for corner in self._views.box())
        x, y = low * resolution
        return OccupancyMap(self._drawing.probability(low, high), resolution, (float(x), float(y)))

    def _begin(self, config: MappingConfig, views: list[View]) -> None:
        self.config = config
        self._views = Views(config.resolution or _FINEST, *_PLACES[config.method], views)
        self._clear()

    def _clear(self) -> None:
        self._drawing = LogOdds(self._views.resolution)
        self._drawn: set[View] = set()
