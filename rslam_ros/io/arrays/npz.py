"""`frames.npz`, read and written a frame at a time. Nothing in it is ever unpickled."""

from __future__ import annotations

import io
import math
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io import limits
from rslam_ros.io.arrays.per_frame import GEOMETRY_FIELDS
from rslam_ros.io.arrays.regroup import streamed_variable
from rslam_ros.io.arrays.variables import Variable, foreign_variable
from rslam_ros.io.atomic import atomic_file
from rslam_ros.io.axes import AXES
from rslam_ros.io.recording import reading

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)
# A frame or two with another number of range bins are a glitch; more are a new mode.
_MOST_RESHAPED_IN_A_ROW = 2


def npz_variables(path: Path) -> list[Variable]:
    """Every array in the file, from the headers alone."""
    with reading(path, *_DAMAGE), zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        limits.check_variable_count(len(entries))
        return [_variable(path, archive, entry) for entry in entries]


def _variable(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Variable:
    name = entry.filename.removesuffix(".npy")
    # zipfile unpacks the other methods without a bound on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.header_offset < 0:
        raise InputError(f"{name} is damaged, or packed in a way that numpy does not write")
    with archive.open(entry) as file:
        head = io.BytesIO(file.read(limits.ARRAY_HEADER_BYTES))
    first_version = npy.read_magic(head)[0] == 1
    if int.from_bytes(head.getvalue()[8 : 10 if first_version else 12], "little") > limits.ARRAY_HEADER_BYTES:
        raise InputError(f"{name} has a header over the limit of {limits.ARRAY_HEADER_BYTES:,} bytes")
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(head)
    if dtype.hasobject or not dtype.itemsize:
        return foreign_variable(name, shape)
    claimed, held = math.prod(shape) * dtype.itemsize, entry.file_size - head.tell()
    if claimed != held or min(shape, default=0) < 0:
        raise InputError(f"{name} claims the shape {shape}, {claimed:,} bytes, but holds {held:,}")

    @contextmanager
    def opened() -> Iterator[Callable[[int], Array]]:
        with reading(path, *_DAMAGE), zipfile.ZipFile(path) as again, again.open(entry.filename) as file:
            file.read(head.tell())
            yield lambda count: np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

    return streamed_variable(name, shape, dtype, fortran_order, opened)


def write_npz(path: Path, frames: Iterable[Frame | Unreadable], mount: MountConfig | None = None) -> int:
    """Write all that the pipeline would use, and return the number of frames."""
    # The header holds the count, which is known only at the end; so the values wait in a scratch file.
    with atomic_file(path) as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        dtype, tallest, others = _spooled(frames, spool)
        shape = (len(others["stamps"]), tallest.rows, tallest.columns)
        if len(set(shape)) < 3:
            others["axes"] = ",".join(AXES)
        if mount is not None and mount != MountConfig():
            others["radar_mount"] = np.array(astuple(mount), float)
        with zipfile.ZipFile(file, "w") as archive:
            with archive.open("frames.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(
                    member, {"descr": dtype.str, "fortran_order": False, "shape": shape}
                )
                spool.seek(0)
                row_bytes = tallest.columns * dtype.itemsize
                for rows in others.get("row_counts", [tallest.rows] * shape[0]):
                    member.write(spool.read(rows * row_bytes).ljust(tallest.rows * row_bytes, b"\0"))
            for name, values in (_axes(tallest) | others).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(values), allow_pickle=False)
    return shape[0]


def _spooled(
    frames: Iterable[Frame | Unreadable], spool: IO[bytes]
) -> tuple[np.dtype[Any], Geometry, dict[str, Any]]:
    first: Frame | None = None
    stamps, geometries, skipped = [], [], []
    reshaped = 0
    for frame in frames:
        if isinstance(frame, Unreadable):
            skipped += [] if frame.stamp is None else [frame.stamp]
            continue
        first = first or frame
        reshaped = 0 if frame.geometry.columns == first.geometry.columns else reshaped + 1
        if (
            reshaped > _MOST_RESHAPED_IN_A_ROW
            or frame.geometry.logarithmic != first.geometry.logarithmic
            or not np.can_cast(frame.values.dtype, first.values.dtype)
        ):
            raise InputError(
                f"an npz holds one number of ranges, type and scale, but by {frame.stamp:.6f} s they went "
                f"from {first.values.shape} {first.values.dtype} to {frame.values.shape} {frame.values.dtype}"
            )
        if reshaped:
            skipped.append(frame.stamp)
            continue
        spool.write(np.ascontiguousarray(frame.values, first.values.dtype).data)
        stamps.append(frame.stamp)
        geometries.append(frame.geometry)
    if first is None:
        raise InputError("there is no usable frame to write")
    others: dict[str, Any] = {"stamps": stamps}
    if len(set(geometries)) > 1:
        others["geometries"] = [[getattr(each, name) for name in GEOMETRY_FIELDS] for each in geometries]
    if len({each.rows for each in geometries}) > 1:
        others["row_counts"] = [each.rows for each in geometries]
    if skipped:
        others["skipped_stamps"] = skipped
    return first.values.dtype, max(geometries, key=lambda each: each.rows), others


def _axes(geometry: Geometry) -> dict[str, Any]:
    axes: dict[str, Any] = {
        "angles": geometry.angles,
        "ranges": geometry.ranges,
        "scale": "log" if geometry.logarithmic else "linear",
        # So that a reader need not infer them, whatever the values.
        "units": "si",
    }
    if geometry.row_time_first or geometry.row_time_step:
        axes["row_times"] = geometry.row_time_first + geometry.row_time_step * np.arange(geometry.rows)
    return axes
