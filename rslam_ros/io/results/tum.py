"""Trajectories as TUM text (`t x y z qx qy qz qw`), and in memory as rows of stamp, x, y and heading."""

import math
import re
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.recording import reading
from rslam_ros.io.text.decoding import read_text
from rslam_ros.io.text.tables import numbered_lines, read_table

_COLUMNS = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_OTHER_NAMES = {"timestamp": "t", "time": "t", "stamp": "t", "tx": "x", "ty": "y", "tz": "z"}


def read_tum(path: Path) -> Array:
    """The poses in order of time. Height, roll and pitch are dropped."""
    with reading(path):
        table = read_table(numbered_lines(read_text(path)))
        if table.values.shape[1] != len(_COLUMNS):
            raise InputError(f"a line needs 8 values ({' '.join(_COLUMNS)}), not {table.values.shape[1]}")
        values = table.values[:, _column_order(table.heading)]
        lengths = np.linalg.norm(values[:, 4:], axis=1)
        bad = ~np.isfinite(values).all(axis=1) | (np.abs(lengths - 1) > 0.05)
        if bad.any():
            raise InputError(f"pose {bad.argmax() + 1} is not finite, or its quaternion's length is not 1")
    stamps, x, y, _, qx, qy, qz, qw = values[np.argsort(values[:, 0], kind="stable")].T
    return np.column_stack([stamps, x, y, np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)])


def _column_order(heading: list[str]) -> list[int]:
    """TUM's own order, unless a header names all the columns in another."""
    for line in reversed(heading):
        words = re.findall(r"[a-z]+", re.sub(r"\(.*?\)|\[.*?\]|_", "", line.lower()))
        names = [name for word in words if (name := _OTHER_NAMES.get(word, word)) in _COLUMNS]
        if sorted(names) == sorted(_COLUMNS):
            return [names.index(name) for name in _COLUMNS]
    return list(range(len(_COLUMNS)))


def format_tum(poses: Array) -> str:
    return "".join(
        f"{_stamp_text(stamp)} {x:.9f} {y:.9f} 0 0 0 {math.sin(yaw / 2):.9f} {math.cos(yaw / 2):.9f}\n"
        for stamp, x, y, yaw in poses.tolist()
    )


def _stamp_text(stamp: float) -> str:
    """The shortest digits that read back as the same stamp, and never an exponent."""
    return np.format_float_positional(stamp, trim="0")


def write_tum(path: Path, poses: Array) -> None:
    write_atomically(path, format_tum(poses))
