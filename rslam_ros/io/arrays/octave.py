"""What Octave's `save` writes besides MATLAB's formats: text, which is its default, and its own HDF5."""

from __future__ import annotations

import math
import mmap
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.io import limits
from rslam_ros.io.arrays.regroup import streamed_variable
from rslam_ros.io.arrays.variables import Variable, foreign_variable, whole_variable
from rslam_ros.io.recording import reading

TEXT_MARK = re.compile(rb"(# Created by Octave.*\s+)?# name: \w+\s+# type: ")
_NUMERIC = re.compile(r"(?:(float|u?int\d+|bool) ?)?(complex )?(?:matrix|scalar|(?<=bool))$")
_FIELD = re.compile(rb"# (\w+): *(.*?)\s*$")
_PLAIN = bytes.maketrans(b"(),", b"   ")
_CLASSES = {None: "f8", "float": "f4", "bool": "u1"}


def text_variables(path: Path) -> list[Variable]:
    variables: list[Variable] = []
    with path.open("rb") as file, reading(path, ValueError, KeyError, EOFError):
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            starts = iter([found.start() for found in re.finditer(rb"(?m)^# name: ", text)])
        for start in starts:
            _list(path, file, start, starts, "", variables)
    return variables


def _list(
    path: Path, file: BinaryIO, start: int, starts: Iterator[int], prefix: str, variables: list[Variable]
) -> None:
    """Add the variable at `start`, and take those inside it from `starts`."""
    limits.check_variable_count(len(variables), prefix.count("."))
    fields, shape = _header(file, start)
    name, kind = prefix + fields["name"], fields["type"].removeprefix("global ")
    if numeric := _NUMERIC.match(kind):
        dtype = np.result_type(_CLASSES.get(numeric[1], numeric[1]), *(["c8"] if numeric[2] else []))
        variables.append(_numbers(path, file.tell(), name, shape, dtype, by_columns="ndims" in fields))
    elif kind.endswith("range"):
        variables.append(_range(name, *map(float, file.read(200).splitlines()[1].split()[:3])))
    elif kind.endswith("string") and fields.get("elements") == "1":
        variables.append(whole_variable(name, np.array(file.readline(1000).decode(errors="replace"))))
    else:
        variables.append(foreign_variable(name, shape))
        inside = (
            math.prod(shape) if kind == "cell" else 0 if "string" in kind else int(fields.get("length", 0))
        )
        for _, inner in zip(range(inside), starts, strict=False):
            _list(path, file, inner, starts, f"{name}.", variables if kind == "scalar struct" else [])


def _header(file: BinaryIO, start: int) -> tuple[dict[str, str], tuple[int, ...]]:
    """Leaves the file at the values."""
    file.seek(start)
    fields: dict[str, str] = {}
    shape: tuple[int, ...] = ()
    while (found := _FIELD.match(file.readline(1000))) and found[1].decode() not in fields:
        fields[found[1].decode()] = found[2].decode(errors="replace")
        if found[1] == b"ndims":
            shape = tuple(map(int, file.readline(1000).split()))
        start = file.tell()
    file.seek(start)
    return fields, (int(fields["rows"]), int(fields["columns"])) if "columns" in fields else shape


def _numbers(
    path: Path,
    start: int,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
    *,
    by_columns: bool,
) -> Variable:
    parts = 2 if dtype.kind == "c" else 1
    if min(shape, default=0) < 0 or math.prod(shape) > path.stat().st_size:
        raise EOFError(f"{name} has fewer values than its shape, {shape}")

    @contextmanager
    def opened() -> Iterator[Callable[[int], Array]]:
        held: Array = np.zeros(0)

        def take(count: int) -> Array:
            nonlocal held
            pieces = [held]
            while sum(map(len, pieces)) < count * parts:
                text, ended, _ = (file.read(limits.MIB) + file.readline()).partition(b"#")
                if not text:
                    raise EOFError(f"{name} has fewer values than its shape, {shape}")
                words = re.sub(rb"NA\b", b"nan", text).translate(_PLAIN).split()
                pieces.append(np.array(words, float))
                file.seek(0, 2 if ended else 1)
            values, held = np.split(np.concatenate(pieces), [count * parts])
            return (values.view(complex) if parts == 2 else values).astype(dtype)

        with path.open("rb") as file, reading(path, ValueError, EOFError):
            file.seek(start)
            yield take

    return streamed_variable(name, shape, dtype, by_columns, opened)


def _range(name: str, first: float, limit: float, step: float) -> Variable:
    """`first:step:limit`, which Octave does not write out."""
    steps = (limit - first) / step if step else -1
    if not 0 <= steps <= limits.FRAME_COUNT:
        return foreign_variable(name, (0, 0))
    count = math.floor(steps * (1 + 1e-12)) + 1

    def load() -> Array:
        return first + step * np.arange(count, dtype=float)

    return Variable(name, (count,), np.dtype(float), load, lambda _: iter(()))


def unwrapped(stored: list[Variable]) -> list[Variable]:
    """In Octave's HDF5 a variable is a group of its `type` and its `value`. Other files stay as they are."""
    by_name = {variable.name: variable for variable in stored}
    if not all(
        f"{name}.type" in by_name and f"{name}.value" in by_name for name in by_name if "." not in name
    ):
        return stored
    variables = []
    for group in stored:
        kind, value = by_name.get(f"{group.name}.type"), by_name.get(f"{group.name}.value")
        if kind is not None and value is not None and kind.dtype.kind == "S":
            variables.append(_hdf5_variable(group.name.replace(".value.", "."), kind.text(), value))
    return variables


def _hdf5_variable(name: str, kind: str, value: Variable) -> Variable:
    if kind.endswith("range") and value.dtype.names == ("base", "limit", "increment"):
        return _range(name, *value.load().item())
    # An empty array is saved as its shape: the only flat array that Octave writes.
    if len(value.shape) == 1:
        return foreign_variable(name, (0, 0))
    if kind.endswith("string") and math.prod(value.shape) < 1000:
        return whole_variable(name, np.array(value.load().tobytes().decode(errors="replace")))
    return replace(value, name=name)
