"""The published mapper: each scan vector adds to a grid of log odds."""

import math

import cv2
import numpy as np
from scipy.special import expit

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.drawing import Drawing, blocks_of
from rslam_ros.core.mapping.grid import Box, cells_of
from rslam_ros.core.mapping.views import POINT, View
from rslam_ros.core.observation import Observation

_HIT = math.log(0.9 / 0.1)
# More votes than this no longer change a float32 probability by much.
_MOST_VOTES = 127


def scan_points(observation: Observation) -> Array:
    seen = np.isfinite(observation.scan)
    points = np.zeros(seen.sum(), POINT)
    points["range"], points["bearing"] = observation.scan[seen], observation.filtered.geometry.angles[seen]
    points["surface"] = 1
    return points


class LogOdds(Drawing):
    """A cell's grade is its hits less its passes."""

    def probability(self, grades: Array) -> Array:
        probability: Array = expit(grades * np.float32(_HIT))
        return probability

    def _redraw(self, gone: dict[View, Box], new: dict[View, Box]) -> None:
        for block in blocks_of([*gone.values(), *new.values()]):
            views, box = self._touching(block)
            votes = np.zeros(box.shape, np.int64)
            for view in views:
                own = self.boxes[view].cut_to(box)
                votes[own.inside(box)] += self._marks(view, own) * np.int64(view.frames)
            self.grades.replace(block, box, votes.clip(-_MOST_VOTES, _MOST_VOTES))

    def _marks(self, view: View, box: Box) -> Array:
        """An image of `box`: 1 where the view's rays end, and -1 along them."""
        cells = (cells_of(np.append(view.origin, view.places), self.cell) - box[:2]).astype(np.int32)
        marks, ends = np.zeros(box.shape, np.int32), cells[1:]
        cv2.polylines(
            marks, list(np.stack([np.broadcast_to(cells[0], ends.shape), ends], axis=1)), False, (-1,)
        )
        ends = ends[((ends >= 0) & (ends < box.shape[::-1])).all(axis=1)]
        marks[ends[:, 1], ends[:, 0]] = 1
        return marks
