"""A grid of cells that grows to hold whatever is written to it."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError

MOST_CELLS = 64_000_000
_MARGIN = 64


def check_area(low: Array, high: Array, resolution: float) -> None:
    """Refuse a box of cells, from `low` to `high` in (column, row), that is too large for a map."""
    width, height = np.asarray(high, float) - low
    if not width * height <= MOST_CELLS:
        raise InputError(
            f"a map of {width * resolution:.0f} m × {height * resolution:.0f} m in {resolution:g} m cells "
            f"is over the limit of {MOST_CELLS:,} cells; raise mapping.resolution"
        )


def cells_of(places: Array, resolution: float) -> Array:
    """The (column, row) of each x + jy."""
    return np.floor(np.column_stack([places.real, places.imag]) / resolution).astype(int)


class Grid:
    """`values[row, column]`, zero at first. Cell (column, row) = (0, 0) has its corner at the origin."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.values = np.zeros((0, 0), dtype)
        self.low = np.zeros(2, int)

    def window(self, low: Array, high: Array) -> Array:
        """A writable view of the cells from `low` up to `high`, in (column, row)."""
        own_high = self.low + self.values.shape[::-1]
        if not self.values.size:
            self.low = own_high = low
        if (low < self.low).any() or (high > own_high).any():
            new_low = np.where(low < self.low, low - _MARGIN, self.low)
            new_high = np.where(high > own_high, high + _MARGIN, own_high)
            old, old_low = self.values, self.low
            self.values, self.low = np.zeros((new_high - new_low)[::-1], old.dtype), new_low
            self.window(old_low, own_high)[...] = old
        (left, bottom), (right, top) = low - self.low, high - self.low
        return self.values[bottom:top, left:right]
