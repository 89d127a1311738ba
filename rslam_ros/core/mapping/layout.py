"""What a map's settings and its radar decide once: the size of its cells, and how it is drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from rslam_ros.core.config import MappingConfig
from rslam_ros.core.frame import Geometry
from rslam_ros.core.mapping.density import Density
from rslam_ros.core.mapping.drawing import Drawing
from rslam_ros.core.mapping.surfaces import Surfaces
from rslam_ros.core.mapping.views import MOST_REACH
from rslam_ros.core.published.log_odds import LogOdds

# In metres: a wide beam places no surface better, and scattered echoes only half as well.
_FINEST, _FINEST_SCATTERED = 0.05, 0.1
_CELLS_IN_REACH = 500
# A place's side in cells, and its number of headings.
_PLACE, _PUBLISHED_PLACE = (5, 8), (2, 36)


def derived_resolution(geometry: Geometry, scattered: bool = False) -> float:
    """The finest, doubled until the radar reaches at most 500 cells and a cell is wider than a range bin."""
    finest, bins = (_FINEST_SCATTERED, 1.5) if scattered else (_FINEST, 2)
    return _doubled(finest, max(geometry.range_max / _CELLS_IN_REACH, bins * geometry.range_step))


@dataclass(frozen=True)
class Layout:
    config: MappingConfig
    # The reach in metres of a radar whose echoes are few and scattered, and 0 for any other.
    scatter_reach: float = 0.0

    def for_radar(self, geometry: Geometry, scattered: bool) -> Layout:
        resolution = self.config.resolution or derived_resolution(geometry, scattered)
        least = geometry.range_max / MOST_REACH
        if not scattered and least > Layout(replace(self.config, resolution=resolution)).cell:
            resolution = _doubled(resolution, least)
        return Layout(replace(self.config, resolution=resolution), geometry.range_max if scattered else 0.0)

    @property
    def published(self) -> bool:
        return self.config.method == "published"

    @property
    def resolution(self) -> float:
        return self.config.resolution or _FINEST

    @property
    def cell(self) -> float:
        """The side of the cells that are drawn. A finer resolution only subdivides them."""
        if self.scatter_reach:
            return max(self.resolution, _doubled(_FINEST_SCATTERED, self.scatter_reach / _CELLS_IN_REACH))
        return self.resolution if self.published else max(self.resolution, _FINEST)

    @property
    def place(self) -> tuple[int, int]:
        return _PUBLISHED_PLACE if self.published else _PLACE

    def drawing(self) -> Drawing:
        if self.published:
            return LogOdds(self.cell)
        return Density(self.cell, self.scatter_reach) if self.scatter_reach else Surfaces(self.cell)


def _doubled(length: float, least: float) -> float:
    return float(length * 2 ** math.ceil(math.log2(max(least / length, 1))))
