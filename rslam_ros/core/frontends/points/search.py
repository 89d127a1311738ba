"""The pose of a cloud in a map, by trying every shift and turn on a grid."""

import math

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose

# In keyframe spacings: the side of a cell. In cells: how far from the radar the search looks, and its blur.
CELL, _REACH, _BLUR = 0.6, 72, 0.8
_TURN_STEP = 0.06
# Poses so many steps apart belong to the same maximum.
_SAME = 2


def search(
    points: Array, places: Array, weights: Array, window: Window, spacing: float
) -> tuple[Pose, float]:
    """The best pose near the origin of the map's `places`, and the log likelihood by which it leads."""
    scores = score_grid(points, places, weights, window, spacing)
    peak = np.unravel_index(scores.argmax(), scores.shape)
    turn, y, x = np.subtract(peak, np.array(scores.shape) // 2)
    best = scores.max()
    scores[tuple(slice(max(index - _SAME, 0), index + _SAME + 1) for index in peak)] = 0
    pose = np.array([CELL * spacing * x, CELL * spacing * y, _TURN_STEP * turn])
    return Pose.from_array(pose), best - scores.max()


def score_grid(points: Array, places: Array, weights: Array, window: Window, spacing: float) -> Array:
    """The log likelihood of each turn, y and x. No motion is in the middle."""
    cell = CELL * spacing
    steps, turn_steps = round(window.reach / cell), round(window.turn / _TURN_STEP)
    half = _REACH + steps
    side = 2 * half + 1

    def indices(each: Array, most: int) -> tuple[Array, Array]:
        cells = np.rint(each / cell)
        inside = np.maximum(np.abs(cells.real), np.abs(cells.imag)) <= most
        return ((cells.imag + half) * side + cells.real + half).astype(int), inside

    cells, inside = indices(places, half)
    hits = np.bincount(cells[inside], weights[inside], side * side).reshape(side, side).astype(np.float32)
    image = np.log1p(cv2.GaussianBlur(hits, (5, 5), _BLUR) * np.float32(math.tau * _BLUR**2)).ravel()
    turns, shifts = _TURN_STEP * np.arange(-turn_steps, turn_steps + 1), np.arange(-steps, steps + 1)
    cells = indices(np.exp(1j * turns)[:, None] * points[np.abs(points) < _REACH * cell], _REACH)[0]
    scores: Array = image[cells[:, None] + (shifts[:, None] * side + shifts).reshape(-1, 1)].sum(axis=2)
    return scores.reshape(len(turns), len(shifts), len(shifts))
