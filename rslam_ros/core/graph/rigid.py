"""`Pose`'s arithmetic on many poses at once: rows of x, y and heading."""

from __future__ import annotations

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap


def compose(first: Array | Pose, second: Array | Pose) -> Array:
    """`first @ second`."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    return _rows(places(a) + places(b) * np.exp(1j * a[..., 2]), a[..., 2] + b[..., 2])


def between(first: Array | Pose, second: Array | Pose) -> Array:
    """`first.inverse() @ second`."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    return _rows((places(b) - places(a)) * np.exp(-1j * a[..., 2]), b[..., 2] - a[..., 2])


def places(poses: Array) -> Array:
    """The positions as x + jy."""
    positions: Array = poses[..., 0] + 1j * poses[..., 1]
    return positions


def carried(covariance: Array, motion: Pose) -> Array:
    """A pose's covariance in its own axes, after an exactly known motion."""
    jacobian = motion.rotation().T @ Pose().lever(motion)
    moved: Array = jacobian @ covariance @ jacobian.T
    return moved


def _rows(positions: Array, headings: Array) -> Array:
    return np.stack([positions.real, positions.imag, wrap(headings)], axis=-1)
