"""A grid of cells that grows to hold whatever is written to it."""

import cv2
import numpy as np
from numpy.typing import DTypeLike

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError

MOST_CELLS = 32_000_000
_MARGIN = 64


def check_area(size: Array, resolution: float) -> None:
    """Refuse a width and height in metres that are too large for a map."""
    width, height = size
    if not width * height <= MOST_CELLS * resolution**2:
        raise InputError(
            f"a map of {width:.0f} m × {height:.0f} m in {resolution:g} m cells "
            f"is over the limit of {MOST_CELLS:,} cells; raise mapping.resolution"
        )


def cells_of(places: Array, resolution: float) -> Array:
    """The (column, row) of each x + jy."""
    cells: Array = np.floor(np.column_stack([places.real, places.imag]) / resolution).astype(int)
    return cells


class Grid:
    """`values[row, column]`, zero at first. Cell (column, row) = (0, 0) has its corner at the origin."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.values = np.zeros((0, 0), dtype)
        self.low = np.zeros(2, int)

    def window(self, low: Array, high: Array) -> Array:
        """A writable view of the cells from `low` up to `high`, in (column, row)."""
        (left, bottom), (right, top) = (low - self.low).tolist(), (high - self.low).tolist()
        rows, columns = self.values.shape
        if left < 0 or bottom < 0 or right > columns or top > rows:
            self._grow(low, high)
            return self.window(low, high)
        return self.values[bottom:top, left:right]

    def spread(self, places: Array, weights: Array) -> None:
        """Share each weight among the four cells nearest to its x + jy, which is given in cells."""
        if not len(places):
            return
        centres = np.array([places.real, places.imag]) - 0.5
        cells = np.floor(centres).astype(int)
        self.window(cells.min(axis=1), cells.max(axis=1) + 2)
        right, up = centres - cells
        shares = np.array([(1 - right) * (1 - up), right * (1 - up), (1 - right) * up, right * up])
        width = self.values.shape[1]
        indices = (
            (cells[1] - self.low[1]) * width
            + cells[0]
            - self.low[0]
            + np.array([[0], [1], [width], [width + 1]])
        )
        np.add.at(
            self.values.ravel(), indices.ravel(), np.rint(shares * weights).astype(self.values.dtype).ravel()
        )

    def fill(self, outline: Array, amount: int) -> None:
        """Add to the cells within a polygon of x + jy, given in cells."""
        cells = np.floor([outline.real, outline.imag]).astype(int)
        window = self.window(cells.min(axis=1), cells.max(axis=1) + 1)
        inside = np.zeros(window.shape, window.dtype)
        cv2.fillPoly(inside, [(cells.T - cells.min(axis=1)).astype(np.int32, order="C")], (amount,))
        window += inside

    def _grow(self, low: Array, high: Array) -> None:
        old, old_low = self.values, self.low if self.values.size else low
        old_high = old_low + old.shape[::-1]
        # In proportion, so that a long drive copies the grid only now and then.
        margin = _MARGIN + (old_high - old_low) // 8
        self.low = np.where(low < old_low, low - margin, old_low)
        size = np.where(high > old_high, high + margin, old_high) - self.low
        self.values = np.zeros(size[::-1], old.dtype)
        # Pages that are never written take no memory, and most of a long drive's box is empty.
        np.copyto(self.window(old_low, old_high), old, where=old != 0)
