"""The mapping stage: observations and poses in, an occupancy map out."""

from __future__ import annotations

import math

import cv2
import numpy as np
from scipy.special import expit

from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.frame import Geometry
from rslam_ros.core.mapping.grid import Grid, check_area
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

_FINEST = 0.05
_HIT = math.log(0.9 / 0.1)


def derived_resolution(geometry: Geometry) -> float:
    """5 cm, doubled until the radar's reach is at most 500 cells and a range bin at most two."""
    wanted = max(geometry.range_max / 500, geometry.range_step / 2, _FINEST)
    return float(_FINEST * 2 ** math.ceil(math.log2(wanted / _FINEST)))


class Mapper:
    def __init__(self, config: MappingConfig) -> None:
        self.config = config
        self._grid: Grid | None = None

    def add(self, observation: Observation, radar_pose: Pose) -> None:
        """Enter what the upright radar saw from `radar_pose`, in the map frame."""
        geometry = observation.filtered.geometry
        if self._grid is None:
            self._grid = Grid(self.config.resolution or derived_resolution(geometry))
        seen = np.isfinite(observation.scan)
        if not seen.any():
            return
        ranges, angles = observation.scan[seen, None], geometry.angles[seen]
        points = radar_pose.apply(ranges * np.stack([np.cos(angles), np.sin(angles)], axis=1))
        cells = np.floor(np.vstack([radar_pose[:2], points]) / self._grid.resolution).astype(int)
        low, high = cells.min(axis=0), cells.max(axis=0) + 1
        check_area(low, high, self._grid.resolution)
        cells = (cells - low).astype(np.int32)
        marks = np.zeros((high - low)[::-1], np.float32)
        cv2.polylines(marks, [np.array([cells[0], end]) for end in cells[1:]], False, (-_HIT,))
        marks[cells[1:, 1], cells[1:, 0]] = _HIT
        self._grid.window(low, high)[...] += marks

    def occupancy(self) -> OccupancyMap:
        grid = self._grid
        if grid is None or not grid.values.size:
            return OccupancyMap(np.full((1, 1), 0.5, np.float32), self.config.resolution or _FINEST, (0, 0))
        x, y = grid.low * grid.resolution
        return OccupancyMap(expit(grid.values), grid.resolution, (float(x), float(y)))
