"""Checks of the arrays that a session holds."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError

LARGEST = 1e9


class StoredArrays:
    """An InputError names the `part` of the session, the array and its fault. A length of None may be any."""

    def __init__(self, part: str, state: Mapping[str, Array]) -> None:
        self._part, self._state = part, state

    def numbers(self, name: str, *shape: int | None, low: float = -LARGEST, high: float = LARGEST) -> Array:
        if name not in self._state:
            self.damaged(name, "is missing")
        values = np.asarray(self._state[name])
        fits = values.ndim == len(shape) and all(
            b in (a, None) for a, b in zip(values.shape, shape, strict=True)
        )
        if values.dtype.kind not in "iuf" or not fits:
            self.damaged(name, f"must be numbers of shape {shape}, not {values.dtype} {values.shape}")
        if values.size and not low <= float(values.min()) <= float(values.max()) <= high:
            self.damaged(name, f"has a value outside {low:g} to {high:g}")
        return values

    def whole(self, name: str, ends: int | tuple[int, ...], *shape: int | None, low: int = 0) -> Array:
        """Whole numbers from `low` up to but not including `ends`, which may differ by column."""
        values = self.numbers(name, *shape)
        if values.dtype.kind == "f":
            self.damaged(name, "must be whole numbers")
        if (values < low).any() or (values >= np.array(ends)).any():
            self.damaged(name, "has a value outside its range, or points at something that is not there")
        return values

    def damaged(self, name: str, fault: str) -> NoReturn:
        raise InputError(f"the stored {self._part} is damaged: `{name}` {fault}")
