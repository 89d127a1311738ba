"""The published mapper: each scan vector adds to a grid of log odds."""

import math

import cv2
import numpy as np
from scipy.special import expit

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Grid, cells_of
from rslam_ros.core.mapping.views import POINT, View
from rslam_ros.core.observation import Observation

_HIT = math.log(0.9 / 0.1)


def scan_points(observation: Observation) -> Array:
    seen = np.isfinite(observation.scan)
    points = np.zeros(seen.sum(), POINT)
    points["range"], points["bearing"] = observation.scan[seen], observation.filtered.geometry.angles[seen]
    points["surface"] = 1
    return points


class LogOdds:
    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        # Hits less passes. Whole numbers, so that taking a view out leaves no trace of it.
        self._votes = Grid(np.int32)

    def update(self, gone: list[View], new: list[View]) -> None:
        for sign, views in ((-1, gone), (1, new)):
            for view in views:
                if len(view.points):
                    self._vote(view, sign * view.frames)

    def probability(self, low: Array, high: Array) -> Array:
        probability: Array = expit(self._votes.window(low, high).astype(np.float32) * np.float32(_HIT))
        return probability

    def _vote(self, view: View, votes: int) -> None:
        cells = cells_of(np.append(view.origin, view.places), self._resolution)
        low, high = cells.min(axis=0), cells.max(axis=0) + 1
        cells = (cells - low).astype(np.int32)
        marks = np.zeros((high - low)[::-1], np.int32)
        rays = np.stack([np.broadcast_to(cells[0], cells[1:].shape), cells[1:]], axis=1)
        cv2.polylines(marks, list(rays), False, (-votes,))
        marks[cells[1:, 1], cells[1:, 0]] = votes
        self._votes.window(low, high)[...] += marks
