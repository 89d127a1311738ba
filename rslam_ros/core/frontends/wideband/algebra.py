"""Small linear systems straight from LAPACK. At this size, numpy's checks take longer than the solving."""

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrf

from rslam_ros.core.arrays import Array


def solve(matrix: Array, right: Array) -> Array:
    solution: Array
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def inverse(matrix: Array) -> Array:
    return solve(matrix, np.eye(len(matrix)))


def log_determinant(matrix: Array) -> float:
    """Of its absolute value."""
    return float(np.log(np.abs(dgetrf(matrix)[0].diagonal())).sum())
