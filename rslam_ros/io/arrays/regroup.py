"""Slices along any axis of an array that can only be read from front to back, in bounded memory."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO, Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.arrays.variables import Variable
from rslam_ros.io.limits import MIB

_BLOCK_BYTES = 32 * MIB


def streamed_variable(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    fortran_order: bool,
    opened: Callable[[], AbstractContextManager[Callable[[int], Array]]],
) -> Variable:
    """`opened()` gives a function that takes the next so many values from the file."""

    def load() -> Array:
        with opened() as take:
            return take(math.prod(shape)).reshape(shape, order="F" if fortran_order else "C")

    def slices(axis: int) -> Iterator[Array]:
        stored, along = (shape[::-1], len(shape) - 1 - axis) if fortran_order else (shape, axis)
        with opened() as take:
            for values in _regrouped(take, stored, dtype, along):
                yield values.T if fortran_order else values

    return Variable(name, shape, dtype, load, slices)


def _regrouped(
    take: Callable[[int], Array], shape: tuple[int, ...], dtype: np.dtype[Any], axis: int
) -> Iterator[Array]:
    """`take(count)` gives the next values in C order. Interleaved slices are sorted out in a scratch file."""
    outer, count, inner = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
    slice_shape = shape[:axis] + shape[axis + 1 :]
    size = math.prod(shape) * dtype.itemsize
    if outer == 1:
        for _ in range(count):
            yield take(inner).reshape(slice_shape)
    elif size <= _BLOCK_BYTES:
        yield from np.moveaxis(take(outer * count * inner).reshape(shape), axis, 0)
    else:
        if size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(f"reordering its axes needs {size // MIB:,} MiB free in {tempfile.gettempdir()}")
        with tempfile.TemporaryFile() as scratch:
            _scatter(take, scratch, outer, count, inner, dtype.itemsize)
            scratch.seek(0)
            for _ in range(count):
                yield np.frombuffer(scratch.read(size // count), dtype).reshape(slice_shape)


def _scatter(
    take: Callable[[int], Array], scratch: IO[bytes], outer: int, count: int, inner: int, itemsize: int
) -> None:
    runs_a_block = _BLOCK_BYTES // (count * inner * itemsize)
    for start in range(0, outer, runs_a_block or 1):
        runs = min(runs_a_block, outer - start)
        block = take(runs * count * inner).reshape(runs, count, inner) if runs else None
        for index in range(count):
            scratch.seek((index * outer + start) * inner * itemsize)
            scratch.write((take(inner) if block is None else block[:, index]).tobytes())
