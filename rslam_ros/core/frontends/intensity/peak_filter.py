"""EKF-SLAM on the peaks of a heat map that comes many times a second.

A small array measures a range to a centimetre, and a bearing only to degrees. A peak that is followed over
many frames gets its place from the ranges, and then holds the heading far better than one image can.
"""

import copy

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.intensity.bearings import error_terms, true_bearings, widening
from rslam_ros.core.frontends.intensity.filter_state import (
    BEARINGS,
    COLUMNS,
    HEADING,
    LANDMARKS,
    ROBOT,
    SIZE,
    FilterState,
)
from rslam_ros.core.frontends.intensity.image import PolarImage
from rslam_ros.core.gyro import Turn
from rslam_ros.core.pose import Twist, wrap

_MOST_PEAKS, _MOST_NEW = 24, 6
# A peak's deviations in range and bearing at the usual contrast: in its widths, and what no narrower beam
# removes, since real objects are no points.
_NOISE, _LEAST_NOISE, _USUAL_CONTRAST = np.array([[0.17], [0.045]]), np.array([[0], [0.015]]), 0.3
# In squared deviations: the furthest that a peak may be from its landmark, and where its weight is halved.
_GATE, _HALF_WEIGHT = 7.0, 2.5
_LEAST_MATCHED, _FEWEST_MATCHED = 0.3, 3
# A landmark loses one credit a frame and earns some when it is seen. The poorest make room for new ones.
_FIRST_CREDIT, _EARNED, _MOST_CREDIT = 6, 4, 60
# For each landmark, the entries of the state that a peak depends on: pose, bearing errors and its own place.
_ENTRIES = np.array([np.r_[:3, BEARINGS, first, first + 1] for first in range(ROBOT, SIZE, 2)])
_BLOCKS = _ENTRIES[:, :, None] * COLUMNS + _ENTRIES[:, None]


class PeakFilter:
    """Starts from `state`, with the image's peaks as its landmarks."""

    def __init__(self, state: FilterState, image: PolarImage) -> None:
        self.state = state
        self._credits = np.zeros(LANDMARKS)
        self.widths = np.array([[image.range_width], [image.bearing_width]])
        self._add(*self._measured(image))

    def step(self, stamp: float, image: PolarImage, wheels: Twist | None, turn: Turn | None) -> float:
        """The share of the peaks that were matched. If too few were, it is 0 and nothing has changed."""
        state = copy.copy(self.state)
        state.predict(stamp, wheels, turn)
        peaks, noise = self._measured(image)
        live = np.flatnonzero(self._credits > 0)
        if not len(live):
            return 0.0
        expected, entries, derivatives = _expected(state.mean, live)
        blocks = state.covariance.take(_BLOCKS[live])
        variances = np.einsum("ijk,ijk->ji", derivatives @ blocks, derivatives)[:, :, None] + noise[:, None]
        errors = peaks[:, None] - expected[:, :, None]
        distances = (errors**2 / variances).sum(axis=0)
        # The likeliest pairs, where a landmark that has often been seen is the likelier to be seen again.
        costs = distances + np.log(variances[0] * variances[1] / self._credits[live, None])
        costs[distances > _GATE] = np.inf
        best, each = costs.argmin(axis=0), np.arange(peaks.shape[1])
        explained = distances[best, each] <= _GATE
        (seen,) = (explained & (costs.argmin(axis=1)[best] == each)).nonzero()
        if len(seen) < max(_LEAST_MATCHED * len(each), _FEWEST_MATCHED):
            return 0.0
        known = best[seen]
        jacobian = np.zeros((2, len(seen), SIZE))
        jacobian[:, each[: len(seen), None], entries[known]] = derivatives[known].transpose(1, 0, 2)
        state.update(
            jacobian.reshape(-1, SIZE),
            errors[:, known, seen].ravel(),
            (noise[:, seen] * (1 + distances[known, seen] / _HALF_WEIGHT)).ravel(),
        )
        self.state = state
        self._credits[live] -= 1
        self._credits[live[known]] = np.minimum(self._credits[live[known]] + _EARNED, _MOST_CREDIT)
        self.widths += (((image.range_width,), (image.bearing_width,)) - self.widths) / 50
        (new,) = (~explained).nonzero()
        if len(new):
            self._add(peaks[:, new[:_MOST_NEW]], noise[:, new[:_MOST_NEW]])
        return len(seen) / len(each)

    def _measured(self, image: PolarImage) -> tuple[Array, Array]:
        """Rows of range and bearing for the strongest peaks, and their variances."""
        peaks = image.peaks(self.state.twist)
        places = peaks.places[:_MOST_PEAKS]
        measured = np.array([np.abs(places), np.angle(places)])
        noise = ((_NOISE * self.widths) ** 2 + _LEAST_NOISE**2) * (
            _USUAL_CONTRAST / peaks.contrasts[:_MOST_PEAKS]
        )
        noise[1] *= widening(measured[1]) ** 2
        return measured, noise

    def _add(self, peaks: Array, noise: Array) -> None:
        mean, covariance, count = self.state.mean, self.state.covariance, peaks.shape[1]
        slots = np.argsort(self._credits, kind="stable")[:count]
        self._credits[slots] = _FIRST_CREDIT
        bearings = true_bearings(peaks[1], mean[BEARINGS])
        terms = error_terms(bearings)
        cos, sin = np.cos(bearings + mean[HEADING]), np.sin(bearings + mean[HEADING])
        outward, around = np.array([cos, sin]).T, (np.array([-sin, cos]) * peaks[0]).T
        jacobian: Array = np.zeros((count, 2, ROBOT))
        jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1
        jacobian[:, :, HEADING] = around
        jacobian[:, :, BEARINGS] = -around[:, :, None] * terms.T[:, None]
        jacobian = jacobian.reshape(-1, ROBOT)
        rows = (ROBOT + 2 * slots[:, None] + (0, 1)).ravel()
        mean[rows] = (mean[:2] + outward * peaks[0, :, None]).ravel()
        shared = jacobian @ covariance[:ROBOT]
        own = shared[:, :ROBOT] @ jacobian.T
        axes = np.stack([outward, around], axis=2) * np.sqrt(noise.T[:, None])
        each = np.arange(count)
        own.reshape(count, 2, count, 2)[each, :, each] += axes @ axes.transpose(0, 2, 1)
        shared[:, rows] = own
        covariance[rows], covariance[:, rows] = shared, shared[:, :SIZE].T


def _expected(mean: Array, slots: Array) -> tuple[Array, Array, Array]:
    """Each landmark's range and bearing, the state's entries that they depend on, and the derivatives."""
    entries = _ENTRIES[slots]
    x, y = mean[entries[:, -2]] - mean[0], mean[entries[:, -1]] - mean[1]
    ranges, bearings = np.hypot(x, y) + 1e-9, wrap(np.arctan2(y, x) - mean[HEADING])
    terms = error_terms(bearings)
    x, y = x / ranges, y / ranges
    by_place = np.array([[x, y], [-y / ranges, x / ranges]])
    derivatives = np.zeros((2, entries.shape[1], len(slots)))
    derivatives[:, :2], derivatives[:, -2:] = -by_place, by_place
    derivatives[1, HEADING], derivatives[1, 3:5] = -1, terms
    return np.array([ranges, bearings + mean[BEARINGS] @ terms]), entries, derivatives.transpose(2, 0, 1)
