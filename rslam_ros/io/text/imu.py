"""An IMU's samples as a table whose header names the columns and their units."""

import math
import re
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.recording import reading
from rslam_ros.io.text.columns import Column, Name, column_seconds, named_columns, stamp_column, table_lines

HEADER = "time [s],gyro_x [rad/s],gyro_y [rad/s],gyro_z [rad/s],acc_x [m/s^2],acc_y [m/s^2],acc_z [m/s^2]"
_GRAVITY = 9.80665
_RATE = re.compile(r"(gyro?(scope)?|g|w|omega|ang(ular)?(vel(ocity)?|rate)|(rotation)?rate)(rss)?([xyz])$")
_ACCELERATION = re.compile(r"(lin(ear)?)?(acc(el(eration|erometer)?)?|a)(rss)?([xyz])$")
_RATE_UNITS = {
    **dict.fromkeys(("rads", "rads1", "radps", "radpers"), 1.0),
    **dict.fromkeys(("degs", "degs1", "degps", "degpers", "dps"), math.pi / 180),
    "mrads": 1e-3,
    "mdps": math.pi / 180e3,
}
_ACCELERATION_UNITS = {**dict.fromkeys(("ms2", "mps2", "mss"), 1.0), "g": _GRAVITY, "mg": _GRAVITY / 1000}
# No IMU is sampled this seldom, so stamps this far apart are not seconds.
_LONGEST_PERIOD = 0.9


def read_imu(path: Path, notes: list[str]) -> Array:
    """Rows of stamp, three rates and three accelerations, as `Gyro.add` takes them."""
    with reading(path):
        columns = named_columns(table_lines(path), _role)
        if columns is None or "rate z" not in columns:
            raise InputError(f"it needs a header that names its columns and their units, such as {HEADER}")
        time = stamp_column(columns)
        stamps = column_seconds(time, [])
        if len(stamps) > 1 and (period := np.nanmedian(np.diff(stamps))) > _LONGEST_PERIOD:
            raise InputError(
                f"samples {period:g} s apart are too few for a gyro; name the stamps' unit, as in time_ms"
            )
        rates = [_rates(columns.get(f"rate {axis}"), len(stamps)) for axis in "xyz"]
        level = not {"rate x", "rate y"} & columns.keys()
        if level:
            notes.append(f"{path} has only a rate about z, which is taken to point up")
        elif not {"rate x", "rate y"} <= columns.keys():
            raise InputError("it needs the rates about x, y and z, or about z alone")
        found = [columns[role] for axis in "xyz" if (role := f"acceleration {axis}") in columns]
        accelerations = (
            _accelerations(found) if len(found) == 3 and not level else np.full((len(stamps), 3), np.nan)
        )
    return np.column_stack([stamps, *rates, accelerations])[np.isfinite(stamps)]


def format_imu(samples: Array, rotation: Array | None = None) -> str:
    """`rotation` turns the IMU's axes into base_link's, which a table has no other place for."""
    rotation = np.eye(3) if rotation is None else rotation
    turned = np.column_stack([samples[:, 0], samples[:, 1:4] @ rotation.T, samples[:, 4:] @ rotation.T])
    return "".join(f"{line}\n" for line in [HEADER, *(",".join(map(repr, row)) for row in turned.tolist())])


def _split(name: Name) -> tuple[str, str]:
    """A column's role, and the rest of its name, which is its unit."""
    words = [word for word in name.words if word not in ("field", "imu", "in")]
    for count in range(1, len(words) + 1):
        start, unit = "".join(words[:count]), "".join(words[count:])
        if start == "yawrate":
            return "rate z", unit
        for kind, pattern in (("rate", _RATE), ("acceleration", _ACCELERATION)):
            if pattern.match(start):
                return f"{kind} {start[-1]}", unit
    return "", ""


def _role(name: Name) -> str:
    return "" if {"bias", "std", "var", "cov", "covariance"} & set(name.words) else _split(name)[0]


def _rates(column: Column | None, count: int) -> Array:
    if column is None:
        return np.zeros(count)
    # The fields of sensor_msgs/Imu have their unit by definition.
    unit = _split(column.name)[1] or ("rads" if "angular_velocity" in column.name.text.lower() else "")
    if unit not in _RATE_UNITS:
        raise InputError(
            f"{column.name.text} could be in rad/s or deg/s; put the unit in the header, as in gyro_z [rad/s]"
        )
    return column.values * _RATE_UNITS[unit]


def _accelerations(columns: list[Column]) -> Array:
    """Where the header gives no unit, the size of gravity shows it."""
    values: Array = np.column_stack([column.values for column in columns])
    sizes = np.linalg.norm(values, axis=1)
    units = [_split(column.name)[1] for column in columns]
    size = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else math.nan
    factors = [_ACCELERATION_UNITS[unit] for unit in units if unit in _ACCELERATION_UNITS]
    if len(factors) < 3:
        factors = [each for each in _ACCELERATION_UNITS.values() if 0.8 < each * size / _GRAVITY < 1.25][:1]
    if factors or math.isnan(size):
        values *= factors if factors else math.nan
        return values
    raise InputError(f"{columns[0].name.text} has no known unit; put it in the header, as in acc_x [m/s^2]")
