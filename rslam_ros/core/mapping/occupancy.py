"""A finished map, as files, messages and figures take it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
# Nav2's thresholds.
FREE_BELOW, OCCUPIED_ABOVE = 0.196, 0.65
# In one picture.
MOST_CELLS = 32_000_000
# A published grid grows by this many cells, and this share of its size, more than it has to.
_STEP_CELLS, _STEP_SHARE = 64, 0.125


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`probability[row, column]` of an obstacle, float32, 0.5 where never seen.

    Rows run along y and columns along x, from `origin`, the outer corner of cell (0, 0), in metres.
    `note` tells the user if the picture is coarser than was asked for, or leaves something out.
    """

    probability: Array
    resolution: float
    origin: tuple[float, float]
    note: str = ""

    def trinary(self) -> Array:
        """int8 cells: UNKNOWN, FREE or OCCUPIED."""
        cells = np.full(self.probability.shape, UNKNOWN, np.int8)
        cells[self.probability < FREE_BELOW] = FREE
        cells[self.probability > OCCUPIED_ABOVE] = OCCUPIED
        return cells

    def grown_from(self, last: OccupancyMap | None) -> OccupancyMap:
        """With unknown cells around it, so that a series of maps changes its size only now and then.

        `last` is what this returned for the map before. Its frame is kept for as long as the map fits in it.
        """
        size = np.array(self.probability.shape[::-1])
        # Cells to add before the first and after the last, in x and in y.
        spare = np.full((2, 2), -1)
        if last is not None and last.resolution == self.resolution:
            before = np.rint(np.subtract(self.origin, last.origin) / self.resolution).astype(int)
            spare = np.array([before, np.array(last.probability.shape[::-1]) - size - before])
        step = _STEP_CELLS + (_STEP_SHARE * size).astype(int)
        # A frame that a correction has left far too large is given up as well.
        spare = np.where((spare < 0) | (spare > size + 2 * step), step, spare)
        if (size + spare.sum(axis=0)).prod() > MOST_CELLS:
            return self
        x, y = np.round(self.origin - spare[0] * self.resolution, 9).tolist()
        padded = np.pad(self.probability, spare.T[::-1], constant_values=0.5)
        return replace(self, probability=padded, origin=(x, y))
