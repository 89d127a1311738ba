"""What a caller hands over, checked as a file and its flags would be."""

import argparse
import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from rslam_ros.cli.inputs import add_input_arguments
from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose
from rslam_ros.io import axes, limits
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.row_times import SweepTimer, with_row_times

_KEYWORDS = [field.name for field in fields(InputOptions) if field.name != "sensor"]
_FLAGS = re.compile(rf"(?<!\S)--({'|'.join(_KEYWORDS).replace('_', '-')}|session|initial-pose)\b")
_REACH_METRES = (0.05, 10_000)
_LATEST_STAMP = 1e11


class ArrayFrames:
    """Frames from arrays in radians, metres and seconds. `notes` tell what had to be assumed."""

    def __init__(self, sensor: SensorConfig) -> None:
        self.notes: list[str] = []
        self._sensor, self._timer = sensor, SweepTimer(sensor)
        self._magnitudes: dict[str, Magnitudes] = {}

    def frame(
        self, frame: object, angles: object, ranges: object, stamp: object, scale: str, row_times: object
    ) -> Frame:
        values = _numbers(frame, "frame", "fiubc")
        grid, along = self._angles(_vector(angles, "angles")), _ranges(_vector(ranges, "ranges"))
        turn, notes = grid.axis, grid.note()
        if values.shape != (grid.measured, along.length):
            hint = "; transpose it" if values.shape == (along.length, grid.measured) else ""
            raise InputError(
                f"frame must have a row for each of the {grid.measured} angles and a column for each of the "
                f"{along.length} ranges, but its shape is {values.shape}{hint}"
            )
        limits.check_frame_size(turn.length, along.length)
        scale = stated_scale(InputOptions(self._sensor, scale=scale))
        magnitudes = self._magnitudes.setdefault(scale, Magnitudes(scale, self.notes))
        near, far, _ = along.rising()
        geometry = Geometry(turn.length, along.length, turn.first, turn.step, near, far, scale == "log")
        if row_times is not None:
            times = _vector(row_times, "row_times")
            if len(times) != grid.measured:
                raise InputError(
                    f"row_times must have a time for each of {grid.measured} rows, not {len(times)}"
                )
            geometry = with_row_times(geometry, times, grid, notes)
        self.notes.extend(note for note in notes if note not in self.notes)
        rows = grid.rows(magnitudes(values if along.step > 0 else values[:, ::-1]))
        return self._timer.timed(Frame(rows, geometry, _stamp(stamp)))

    def _angles(self, angles: Array) -> AngleGrid:
        if np.isfinite(angles).all() and np.ptp(angles.astype(float)) > 2.002 * np.pi:
            raise InputError(
                f"angles must be radians, but run from {angles.min():g} to {angles.max():g}; "
                "numpy.radians converts degrees"
            )
        return AngleGrid(angles, "rad", self._sensor.clockwise)


def point_frame(points: object, doppler: object, intensity: object, stamp: object) -> PointFrame:
    rows = _numbers(points, "points", "fiu").astype(np.float32)
    rows = rows if rows.size else rows.reshape(0, 3)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise InputError(f"points must be rows of x and y, or of x, y and z, but their shape is {rows.shape}")
    speeds, levels = (
        None if given is None else _numbers(given, name, "fiu").astype(np.float32).ravel()
        for name, given in (("doppler", doppler), ("intensity", intensity))
    )
    return PointFrame(np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))), speeds, levels, _stamp(stamp))


def imu_rows(stamps: object, rates: object, accelerations: object) -> Array:
    """As `Gyro.add` takes them."""
    times = _numbers(stamps, "stamps", "fiu").astype(float).ravel()
    if not (np.abs(times) < _LATEST_STAMP).all():
        raise InputError("the IMU's stamps must be finite, and in seconds")
    rows = np.column_stack([times, np.zeros((len(times), 3)), np.full((len(times), 3), np.nan)])
    for name, given, end in (("rates", rates, 4), ("accelerations", accelerations, 7)):
        if name == "rates" or given is not None:
            values = _numbers(given, name, "fiu")
            if (
                name == "rates"
                and accelerations is None
                and values.size == len(times)
                and values.shape[1:] != (3,)
            ):
                rows[:, 3] = values.ravel()
            elif values.size == 3 * len(times) and values.shape[-1] == 3:
                rows[:, end - 3 : end] = values
            else:
                raise InputError(
                    f"{name} must have x, y and z for each of {len(times)} stamps, not {values.shape}"
                )
    return rows


def file_name(value: object, what: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be a file's name, not {type(value).__name__}")
    return Path(value).expanduser()


def planar(given: object, name: str) -> Pose | None:
    if given is None:
        return None
    values = _numbers(given, name, "fiu")
    if values.shape != (3,) or not (np.abs(values) < 1e9).all():
        raise InputError(f"{name} must be three finite numbers, x, y and heading, not {str(given)[:60]}")
    return Pose.from_array(values)


def input_options(sensor: SensorConfig, keywords: Mapping[str, Any]) -> InputOptions:
    """Through the command line's own parser, so that both take the same values."""
    flags = []
    for name, value in keywords.items():
        if name not in _KEYWORDS:
            raise InputError(f"unknown option {name!r}; there are {', '.join(_KEYWORDS)}")
        if value is not None and value is not False:
            flags.append("--" + name.replace("_", "-") + ("" if value is True else f"={value}"))
    parser = _Parser()
    add_input_arguments(parser)
    parsed = parser.parse_args(["input", *flags])
    return InputOptions(sensor, **{name: getattr(parsed, name) for name in _KEYWORDS})


def in_keywords(message: str) -> str:
    """The readers name the flag that settles a doubt; here that is a keyword."""
    return _FLAGS.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", message)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _numbers(given: object, name: str, kinds: str) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length") from None
    if values.dtype.kind not in kinds:
        found = f"an array of {values.dtype}" if values.ndim else type(given).__name__
        raise InputError(f"{name} must be {'numeric' if 'c' in kinds else 'real and numeric'}, not {found}")
    return values


def _stamp(stamp: object) -> float:
    seconds = _numbers(stamp, "stamp", "fiu").ravel()
    if len(seconds) != 1 or not abs(float(seconds[0])) < _LATEST_STAMP:
        raise InputError(f"stamp must be one number of seconds, not {str(stamp)[:40]}")
    return float(seconds[0])


def _vector(given: object, name: str) -> Array:
    values = _numbers(given, name, "fiu")
    if values.squeeze().ndim != 1 or values.size < 2:
        raise InputError(f"{name} must be a vector of two values or more, but its shape is {values.shape}")
    return values.ravel()


def _ranges(ranges: Array) -> axes.EvenAxis:
    along = axes.even_axis(ranges, "ranges")
    if not _REACH_METRES[0] <= along.rising().last <= _REACH_METRES[1]:
        raise InputError(f"ranges must be metres, but end at {along.rising().last:g}")
    return along
