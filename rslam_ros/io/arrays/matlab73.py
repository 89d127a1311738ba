"""MATLAB's version 7.3 format: HDF5, with every array's axes listed in reverse."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import limits
from rslam_ros.io.arrays import octave
from rslam_ros.io.arrays.variables import Variable, foreign_variable, whole_variable
from rslam_ros.io.recording import missing_extra, reading

_BLOCK_BYTES = 64 * limits.MIB
_PLAIN_CLASSES = ("", "double", "single", "logical", "char", "int", "uint")


def hdf5_variables(path: Path, *, from_matlab: bool) -> list[Variable]:
    """Octave's are known by their layout, and have reversed axes too."""
    stored: list[Variable] = []
    with _opened(path) as file:
        _list_group(path, file, "", stored)
    variables = octave.unwrapped(stored)
    return [_transposed(each) for each in variables] if from_matlab or variables is not stored else stored


def _transposed(stored: Variable) -> Variable:
    return replace(
        stored,
        shape=stored.shape[::-1],
        load=lambda: stored.load().T,
        slices=lambda axis: (values.T for values in stored.slices(len(stored.shape) - 1 - axis)),
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError as error:
        raise missing_extra("MATLAB 7.3 and HDF5 files", "h5py") from error
    damage = (OSError, KeyError, ValueError, TypeError, RuntimeError)
    with reading(path, *damage), h5py.File(path, "r") as file:
        yield file


def _list_group(path: Path, group: Any, prefix: str, variables: list[Variable]) -> None:
    import h5py

    for key in group:
        limits.check_variable_count(len(variables), prefix.count("."))
        # A link could lead into any other file on the machine. MATLAB writes none.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        member = group[key]
        if isinstance(member, h5py.Dataset):
            variables.append(_variable(path, member, prefix + key))
        else:
            variables.append(foreign_variable(prefix + key, ()))
            if isinstance(member, h5py.Group):
                _list_group(path, member, f"{prefix}{key}.", variables)


def _variable(path: Path, dataset: Any, name: str) -> Variable:
    matlab_class = np.asarray(dataset.attrs.get("MATLAB_class", "")).astype(str).item()
    shape, key = tuple(dataset.shape or ()), dataset.name
    if dataset.attrs.get("MATLAB_empty"):
        return foreign_variable(name, (0, 0))
    if matlab_class.rstrip("0123456789") not in _PLAIN_CLASSES or dataset.external or dataset.is_virtual:
        return foreign_variable(name, shape)
    # h5py's own strings, which are objects to numpy.
    if not shape and (dataset.dtype.metadata or {}).get("vlen") in (str, bytes):
        return whole_variable(name, np.array(dataset[()][:100].decode(errors="replace")))
    is_text = matlab_class == "char" and dataset.dtype.kind in "iu"
    dtype = _converted(np.zeros(0, dataset.dtype), is_text).dtype
    chunks, written = dataset.chunks, dataset.id.get_storage_size()

    def check() -> None:
        if math.prod(shape) and not written:
            raise InputError(f"{name} claims {math.prod(shape):,} values, but holds none")
        chunk_bytes = math.prod(chunks or ()) * dtype.itemsize
        limits.check_bytes(f"a chunk of {name}", chunk_bytes, limits.HDF5_CHUNK_BYTES)

    def load() -> Array:
        check()
        with _opened(path) as file:
            return _converted(np.asarray(file[key][()]), is_text)

    def slices(along: int) -> Iterator[Array]:
        check()
        count = shape[along]
        # Frames that share chunks or rows are read together, so that the file is not gone through for each.
        most = max(1, _BLOCK_BYTES * count // (math.prod(shape) * dtype.itemsize))
        block = min(most, chunks[along] if chunks else count if along else 1)
        with _opened(path) as file:
            for start in range(0, count, block):
                values = file[key][(*[slice(None)] * along, slice(start, start + block))]
                yield from np.moveaxis(_converted(values, is_text), along, 0)

    return Variable(name, shape, dtype, load, slices)


def _converted(values: Array, is_text: bool) -> Array:
    if is_text:
        return values.astype(np.uint32).view("U1")
    if set(values.dtype.names or ()) == {"real", "imag"}:
        values = values["real"] + 1j * values["imag"]
    return values
