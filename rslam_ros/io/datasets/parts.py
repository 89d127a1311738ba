"""What the readers of the data sets share."""

from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import reading
from rslam_ros.io.text.columns import table_lines
from rslam_ros.io.text.tables import read_table


def nearby(folder: Path, name: str, levels: int = 1) -> Path | None:
    """The file or folder of this name in `folder`, or up to `levels` above it."""
    folders = [folder, *folder.resolve().parents][: levels + 1]
    return next((each / name for each in folders if (each / name).exists()), None)


def with_sensor(options: InputOptions, known: SensorConfig) -> InputOptions:
    """With the data set's own sensor, but for the settings that the user has changed."""
    given = {each.name: getattr(options.sensor, each.name) for each in fields(SensorConfig)}
    changed = {name: value for name, value in given.items() if value != getattr(SensorConfig, name)}
    return replace(options, sensor=replace(known, **changed))


def range_row_navtech(range_step: float) -> SensorConfig:
    """As Navtech's ROS 1 driver sends a sweep."""
    sweep = SensorConfig(scale="log", rows="range", clockwise=True, full_circle=True, stamped="end")
    return replace(sweep, range_min=range_step / 2, range_step=range_step, sweep_time=0.25)


def numbers(path: Path, width: int) -> Array:
    with reading(path):
        values = read_table(table_lines(path)).values
        if values.shape[1] < width:
            raise InputError(f"each of its lines must have {width} numbers, not {values.shape[1]}")
    return values


def imu_table(path: Path | None, columns: list[int]) -> Callable[[], tuple[Array, None]] | None:
    """`columns` hold the stamp, the rates in rad/s and the accelerations in m/s²."""
    if path is None:
        return None

    def read() -> tuple[Array, None]:
        values = numbers(path, max(columns) + 1)[:, columns]
        with reading(path):
            return np.column_stack([axes.stamps_in_seconds(values[:, 0], "", []), values[:, 1:]]), None

    return read
