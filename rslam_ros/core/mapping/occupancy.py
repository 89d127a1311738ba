"""A finished map, as files, messages and figures take it."""

from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
# Nav2's thresholds.
FREE_BELOW, OCCUPIED_ABOVE = 0.196, 0.65


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`probability[row, column]` of an obstacle, float32, 0.5 where never seen.

    Rows run along y and columns along x, from `origin`, the outer corner of cell (0, 0), in metres.
    """

    probability: Array
    resolution: float
    origin: tuple[float, float]

    def trinary(self) -> Array:
        """int8 cells: UNKNOWN, FREE or OCCUPIED."""
        cells = np.full(self.probability.shape, UNKNOWN, np.int8)
        cells[self.probability < FREE_BELOW] = FREE
        cells[self.probability > OCCUPIED_ABOVE] = OCCUPIED
        return cells
