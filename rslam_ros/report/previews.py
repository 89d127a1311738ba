"""What the radar saw, kept small for the report's slider however long the recording is."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation

_MOST_VIEWS = 300
_MOST_POINTS = 800
# Cells are merged on a grid of this many squares to the radar's reach.
_SQUARES = 300
_SPAN_DB = 40


class ScanPreviews:
    """Every frame's strongest cells while there are few frames; then every second frame's, and so on."""

    def __init__(self) -> None:
        # By stamp: rows of x and y in base_link, and a level from 0 (40 dB down) to 1 (the frame's peak).
        self.points: dict[float, Array] = {}
        self._seen = 0
        self._stride = 1

    def add(self, observation: Observation, mount: Mount) -> None:
        """Take the next observation of the upright radar."""
        if len(self.points) == _MOST_VIEWS:
            self.points = dict(list(self.points.items())[::2])
            self._stride *= 2
        if self._seen % self._stride == 0:
            self.points[observation.stamp] = _points(observation, mount)
        self._seen += 1


def _points(observation: Observation, mount: Mount) -> Array:
    cells = observation.filtered
    geometry = cells.geometry
    order = np.argsort(-cells.values)
    angles = geometry.angles
    directions = np.column_stack([np.cos(angles), np.sin(angles)])[cells.rows[order]]
    places = directions * (geometry.range_min + geometry.range_step * cells.columns[order])[:, None]
    squares = np.floor(places * (_SQUARES / geometry.range_max)).astype(int) @ (4 * _SQUARES, 1)
    kept = np.sort(np.unique(squares, return_index=True)[1])[:_MOST_POINTS]
    levels = 1 + 20 * np.log10(np.maximum(cells.values[order[kept]], 1e-9)) / _SPAN_DB
    return np.column_stack([mount.pose.apply(places[kept]), levels.clip(0, 1)]).astype(np.float32)
