"""Trajectories as TUM text (`t x y z qx qy qz qw`), and in memory as rows of stamp, x, y and heading."""

import logging
import math
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.recording import reading
from rslam_ros.io.text.columns import table_lines
from rslam_ros.io.truth.datasets import dataset_poses
from rslam_ros.io.truth.table import table_poses


def read_tum(path: Path, *, stamped: bool = False) -> Array:
    """The poses of a TUM file, or of another form of truth, in order of time.

    KITTI's have NaN for their stamps; with `stamped` they are refused. What had to be assumed is logged.
    """
    notes: list[str] = []
    with reading(path):
        lines = table_lines(path)
        poses = dataset_poses(path, lines, notes)
        poses = table_poses(path, lines, notes) if poses is None else poses
        dated = np.isfinite(poses[:, 0])
        if stamped and not dated.any():
            raise InputError("its poses need stamps: in a first column, or in a times.txt beside it")
    if dated.any() and not dated.all():
        notes.append(f"{np.count_nonzero(~dated)} of its poses have no stamp, and are left out")
    for note in notes:
        logging.getLogger(__name__).warning("%s: %s", path, note)
    return poses[np.argsort(poses[:, 0], kind="stable")[: np.count_nonzero(dated) or None]]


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
