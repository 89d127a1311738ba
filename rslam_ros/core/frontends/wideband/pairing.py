"""Which echo is which landmark's, once the pose is nearly known."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.model import CURVATURE, Landmarks, Prediction, predict_echoes
from rslam_ros.core.pose import wrap

# The largest squared Mahalanobis distance of a pair.
_GATE = 14.0
# A reading as a point must beat that as a wall by this much, since a wall claims less about the motion.
_WALL_PREFERENCE = 2.0
# Radians by which a candidate's bearing may be off beyond its deviations: the pose is still to be turned.
_BEARING_MARGIN = 0.15


@dataclass(frozen=True, eq=False)
class Pairs:
    landmarks: Array
    echoes: Array
    # Measured less predicted range and bearing, the 2 × 2 information of that, and its Jacobian by the state.
    misses: Array
    weights: Array
    jacobians: Array
    distances: Array
    log_densities: Array

    def __getitem__(self, index: Array) -> Pairs:
        return Pairs(*(column[index] for column in vars(self).values()))


class Candidates:
    """The pairs that are worth a close look, from a `pose` with the covariance `spread`.

    `straight` and `aside` are the `echoes` as `Sweep.straightened` gives them.
    """

    def __init__(
        self, landmarks: Landmarks, echoes: Array, straight: Array, aside: Array, pose: Array, spread: Array
    ) -> None:
        self._seen = seen = predict_echoes(landmarks.shapes, pose)
        slopes = seen.by_shape[:, 0]
        variances = np.einsum("ni,nij,nj->n", slopes, landmarks.covariances, slopes) + 2 * spread[0, 0]
        misses = straight["range"].astype(float) - seen.ranges[:, None]
        if aside.any():
            misses += seen.curvatures[:, None] * (aside**2 / 2)
        gates = _GATE * variances[:, None] + _GATE * (straight["range_sigma"] ** 2).astype(float)
        (near,) = (misses * misses < gates).ravel().nonzero()
        marks, heard = np.divmod(near, len(echoes))
        turns = wrap(
            straight["bearing"][heard] - seen.bearings[marks] + seen.curvatures[marks] * aside[heard]
        )
        margins = _BEARING_MARGIN + 4 * (straight["bearing_sigma"][heard] + math.sqrt(spread[2, 2]))
        near = np.abs(turns) < margins
        self.landmarks, self.echoes = marks, heard = marks[near], heard[near]
        self.shapes = landmarks.shapes.take(marks, axis=0)
        self._covariances = landmarks.covariances.take(marks, axis=0)
        self._owners, chosen = landmarks.owners[marks], echoes.take(heard)
        self._ranges, self._bearings = chosen["range"], chosen["bearing"]
        self._variances = chosen["range_sigma"] ** 2, chosen["bearing_sigma"] ** 2
        self._handicaps = _WALL_PREFERENCE * (self.shapes[:, CURVATURE] != 0)

    def from_start(self) -> Prediction:
        """How each candidate looks from the pose that it was chosen at."""
        return Prediction(*(each.take(self.landmarks, axis=0) for each in vars(self._seen).values()))

    def pair_up(self, seen: Prediction, by_state: Array, spread: Array) -> Pairs:
        """`seen` predicts each candidate from a state with the covariance `spread`."""
        errors = seen.by_shape @ self._covariances @ seen.by_shape.transpose(0, 2, 1)
        errors += (by_state.reshape(-1, len(spread)) @ spread).reshape(by_state.shape) @ by_state.transpose(
            0, 2, 1
        )
        ranges, both = errors[:, 0, 0] + self._variances[0], errors[:, 0, 1]
        bearings = errors[:, 1, 1] + self._variances[1]
        further, turned = self._ranges - seen.ranges, wrap(self._bearings - seen.bearings)
        determinant = ranges * bearings - both**2
        distances = (further * (further * bearings - 2 * turned * both) + turned**2 * ranges) / determinant
        cost = distances + np.log(determinant)
        kept = _one_to_one(cost + self._handicaps, distances < _GATE, self._owners, self.echoes)
        return Pairs(
            self.landmarks[kept],
            self.echoes[kept],
            np.array([further, turned]).T.take(kept, axis=0),
            (np.array([[bearings, -both], [-both, ranges]]) / determinant).T.take(kept, axis=0),
            by_state.take(kept, axis=0),
            distances[kept],
            -cost[kept] / 2 - math.log(math.tau),
        )


def _one_to_one(cost: Array, allowed: Array, owners: Array, echoes: Array) -> Array:
    """The cheapest allowed pairs that use no owner and no echo twice."""
    (order,) = allowed.nonzero()
    order = order[cost[order].argsort(kind="stable")]
    kept, used_owners, used_echoes = [], set(), set()
    for pair, owner, echo in zip(order.tolist(), owners[order].tolist(), echoes[order].tolist(), strict=True):
        if owner not in used_owners and echo not in used_echoes:
            kept.append(pair)
            used_owners.add(owner)
            used_echoes.add(echo)
    return np.array(kept, int)
