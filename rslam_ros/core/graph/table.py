"""A list of numeric records that numpy can work on as a whole."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rslam_ros.core.arrays import Array


class Table:
    def __init__(self, dtype: DTypeLike) -> None:
        self._room = np.zeros(0, dtype)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, column: str) -> Array:
        return self.rows[column]

    @property
    def rows(self) -> Array:
        """A view: writing to it changes the table."""
        return self._room[: self._count]

    def append(self, *record: Any) -> int:
        """The new row's index."""
        if self._count == len(self._room):
            self._room = np.concatenate([self._room, np.zeros(self._count // 2 + 16, self._room.dtype)])
        self._room[self._count] = record
        self._count += 1
        return self._count - 1
