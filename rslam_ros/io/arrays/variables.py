"""The named arrays of an npz or MATLAB file, and which of them plays which role."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import limits, options

_OTHER_NAMES = {
    "frames": ("responses", "sweeps", "s21"),
    "frequencies": ("frequency", "freqs", "freq"),
    "stamps": ("timestamps",),
}
_REMEDY = "in MATLAB, cat(3, cells{:}), table2array, seconds and posixtime make arrays of them"
_UNITS = {
    "angles": options.ANGLE_UNITS,
    "ranges": options.RANGE_UNITS,
    "delays": options.RANGE_UNITS,
    "frequencies": options.FREQUENCY_UNITS,
    "stamps": options.STAMP_UNITS,
    "row_times": options.STAMP_UNITS,
}


@dataclass(frozen=True)
class Variable:
    """Known from its header alone. `slices(axis)` streams it, without that axis; `load()` reads it whole."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Array]
    slices: Callable[[int], Iterator[Array]]

    def __str__(self) -> str:
        return f"{self.name} ({' × '.join(map(str, self.shape)) or 'one value'})"

    def require(self, kinds: str, what: str) -> None:
        if self.dtype.kind not in kinds:
            held = {"O": "cells, structs or objects", "U": "text", "S": "text"}.get(
                self.dtype.kind, self.dtype
            )
            remedy = f"; {_REMEDY}" if self.dtype.kind == "O" else ""
            raise InputError(f"{self.name} must hold {what}, not {held}{remedy}")

    def whole(self, kinds: str = "fiu", what: str = "real numbers") -> Array:
        self.require(kinds, what)
        limits.check_bytes(
            str(self), math.prod(self.shape) * max(self.dtype.itemsize, 8), limits.VECTOR_BYTES
        )
        return self.load()

    def vector(self, kinds: str = "fiu") -> Array:
        """The values of a row, a column or a flat array."""
        if sum(length > 1 for length in self.shape) > 1 or 0 in self.shape:
            raise InputError(f"{self} must be a row or a column of values")
        return self.whole(kinds).ravel()

    def text(self) -> str:
        if math.prod(self.shape) * self.dtype.itemsize > 1000:
            return ""
        return "".join(self.whole("US", "text").astype(str).ravel()).strip().lower()

    def unit(self, role: str) -> str:
        """The unit that a name such as angles_deg ends in, if any."""
        _, mark, ending = self.name.lower().rpartition("_")
        return ending if mark and ending in _UNITS[role] else ""


def foreign_variable(name: str, shape: tuple[int, ...]) -> Variable:
    """A cell, an object or the like: listed, so that an error can name it, but never read."""
    return Variable(name, shape, np.dtype(object), lambda: np.empty(0), lambda _: iter(()))


def whole_variable(name: str, values: Array) -> Variable:
    """A small one that has been read already, such as a text."""
    return Variable(name, values.shape, values.dtype, lambda: values, lambda _: iter(()))


class Variables:
    def __init__(self, variables: Sequence[Variable], chosen: options.InputOptions) -> None:
        # Octave's `save -append` repeats a name; the last one counts, as it does for `load`.
        self._variables = list({variable.name: variable for variable in variables}.values())
        self._chosen = chosen

    def __str__(self) -> str:
        shown = ", ".join(map(str, self._variables[:12]))
        return shown + (", ..." if len(self._variables) > 12 else "") or "no variables"

    def find(self, role: str) -> Variable | None:
        """The variable that a flag names, or else that has the role's own name, in any case or struct."""
        named = getattr(self._chosen, f"{role}_var", "")
        endings = ("", *(f"_{unit}" for unit in _UNITS.get(role, ())))
        usual = {name + ending for name in (role, *_OTHER_NAMES.get(role, ())) for ending in endings}
        names = {named.lower()} if named else usual
        taken = [getattr(self._chosen, f"{other}_var") for other in options.VARIABLES if other != role]
        free = [each for each in self._variables if each.name not in taken]
        alike = [each for each in free if {each.name.lower(), each.name.lower().rpartition(".")[2]} & names]
        # A struct may have the name of one of its fields.
        structs = {each.name.rpartition(".")[0] for each in alike}
        alike = [each for each in alike if each.name not in structs]
        found = [each for each in alike if each.name == (named or role)] or alike
        if len(found) > 1:
            remedy = f"choose with --{role}-var" if role in options.VARIABLES else "keep one"
            raise InputError(f"both {found[0].name} and {found[1].name} could be the {role}; {remedy}")
        if named and not found:
            raise InputError(f"--{role}-var names {named!r}, but it holds {self}")
        return found[0] if found else None

    def missing(self, role: str, flags: str = "") -> InputError:
        return InputError(f"it has no {role!r} but {self}; name them with {flags or f'--{role}-var'}")
