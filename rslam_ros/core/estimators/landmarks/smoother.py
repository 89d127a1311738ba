"""A robust fixed-lag smoother over a few poses and a fixed number of landmarks, so its cost is bounded.

Every pose and landmark has a slot of three unknowns. What leaves the window is marginalised into a prior.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.landmarks.model import (
    ANCHOR,
    CURVATURE,
    ESTIMATED,
    RANGE,
    WALL_CURVATURE_SIGMA,
    point_curvature,
    sight,
)
from rslam_ros.core.pose import wrap

POSES, LANDMARKS = 8, 72
_SIZE = 3 * (POSES + LANDMARKS)
_PINNED = 1e13
# Squared Mahalanobis distances: where a sighting's weight is halved, and where it is thrown out.
_HALF_WEIGHT, _OUTLIER = 5.0, 20.0
_AXES = np.arange(3)

_SIGHTING = np.dtype([("pose", int), ("landmark", int), ("measured", float, 2), ("weight", float, 2)])


class Smoother:
    def __init__(self, first_pose: Array) -> None:
        self._state = np.zeros((POSES + LANDMARKS, 3))
        self._state[0] = first_pose
        self._anchors = np.zeros((LANDMARKS, 2))
        # Pose slots, oldest first.
        self.window = [0]
        self.in_use = np.zeros(LANDMARKS, bool)
        # Of each landmark if the poses were exact: what matters for finding it in the next frame.
        self.landmark_covariances = np.zeros((LANDMARKS, 3, 3))
        self._sightings = np.zeros(0, _SIGHTING)
        # For each pose slot, the expected change since the pose before, and the information of that.
        self._steps, self._step_weights = np.zeros((2, POSES, 3))
        self._curvatures, self._curvature_weights = np.zeros((2, LANDMARKS))
        # The prior's cost is ½·dᵀ·hessian·d + gradientᵀ·d, with d the state less `_prior_state`.
        self._prior_hessian = np.zeros((_SIZE, _SIZE))
        self._prior_gradient = np.zeros(_SIZE)
        self._prior_state = self._state.copy()
        self._factor: tuple[Array, bool] | None = None
        self.pin(0)

    @property
    def poses(self) -> Array:
        """By slot; headings are not wrapped."""
        return self._state[:POSES]

    @property
    def shapes(self) -> Array:
        return np.hstack([self._anchors, self._state[POSES:]])

    def pin(self, slot: int) -> None:
        """Hold a pose where it is."""
        self._move_prior()
        self._prior_hessian[3 * slot + _AXES, 3 * slot + _AXES] += _PINNED

    def add_pose(self, pose: Array, step: Array, step_sigmas: Array) -> int:
        """The new pose's slot. `step` is the change that the motion model expects since the last pose."""
        if len(self.window) == POSES:
            self._retire_oldest_pose()
        last = self.window[-1]
        slot = (last + 1) % POSES
        self._state[slot] = pose
        self._state[slot, 2] = self._state[last, 2] + step[2] + wrap(pose[2] - self._state[last, 2] - step[2])
        self._steps[slot], self._step_weights[slot] = step, step_sigmas**-2.0
        self.window.append(slot)
        return slot

    def add_landmarks(self, shapes: Array) -> Array:
        """The new landmarks' slots; there must be room."""
        slots = np.flatnonzero(~self.in_use)[: len(shapes)]
        self.in_use[slots] = True
        self._anchors[slots], self._state[POSES + slots] = shapes[:, ANCHOR], shapes[:, ESTIMATED]
        self._curvatures[slots], self._curvature_weights[slots] = shapes[:, CURVATURE], shapes[:, RANGE] ** 2
        return slots

    def add_sightings(self, poses: Array | int, landmarks: Array, echoes: Array) -> None:
        sightings = np.zeros(len(landmarks), _SIGHTING)
        sightings["pose"], sightings["landmark"] = poses, landmarks
        sightings["measured"] = np.stack([echoes["range"], echoes["bearing"]], axis=1)
        sightings["weight"] = 1 / np.stack([echoes["range_sigma"], echoes["bearing_sigma"]], axis=1)
        self._sightings = np.concatenate([self._sightings, sightings])

    def sighting_counts(self) -> Array:
        """For each landmark, in the window."""
        return np.bincount(self._sightings["landmark"], minlength=LANDMARKS)

    def remove_landmarks(self, slots: Array) -> None:
        """Forget them, keeping what they told the prior about the rest."""
        if not len(slots):
            return
        self._sightings = self._sightings[~np.isin(self._sightings["landmark"], slots)]
        self._move_prior()
        unknowns = (3 * (POSES + slots[:, None]) + _AXES).ravel()
        known = self._prior_hessian[unknowns[::3], unknowns[::3]] > 0
        if known.any():
            slots_known = slots[known]
            self._add_curvature_priors(self._prior_hessian, self._prior_gradient, slots_known)
            self._marginalise(unknowns[np.repeat(known, 3)])
        self.in_use[slots] = False

    def optimise(self) -> None:
        for round_ in range(3):
            hessian, gradient, distances = self._normal_equations()
            self._factor = cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)
            step = cho_solve(self._factor, gradient, check_finite=False).reshape(-1, 3)
            self._state -= step
            if round_:
                self._sightings = self._sightings[distances < _OUTLIER]
            if round_ < 2:
                self._classify()

    def pose_covariance(self, slots: list[int]) -> Array:
        """The joint covariance of these poses, as of the last optimisation."""
        unknowns = (3 * np.array(slots)[:, None] + _AXES).ravel()
        if self._factor is None:
            return np.zeros((len(unknowns), len(unknowns)))
        columns = np.zeros((_SIZE, len(unknowns)))
        columns[unknowns, np.arange(len(unknowns))] = 1
        covariance: Array = cho_solve(self._factor, columns, check_finite=False)[unknowns]
        return (covariance + covariance.T) / 2

    def _normal_equations(self) -> tuple[Array, Array, Array]:
        hessian = self._prior_hessian.copy()
        gradient = self._prior_gradient + hessian @ (self._state - self._prior_state).ravel()
        distances = self._add_sightings(hessian, gradient, self._sightings)
        self._add_steps(hessian, gradient, self.window)
        self._add_curvature_priors(hessian, gradient, np.flatnonzero(self.in_use))
        idle = np.concatenate([~np.isin(np.arange(POSES), self.window), ~self.in_use])
        # A landmark whose sightings were all thrown out must not make the system singular.
        hessian.ravel()[:: _SIZE + 1] += np.repeat(np.where(idle, 1.0, 1e-3), 3)
        own = POSES + np.arange(LANDMARKS)
        self.landmark_covariances = np.linalg.inv(hessian.reshape(-1, 3, _SIZE // 3, 3)[own, :, own])
        return hessian, gradient, distances

    def _add_sightings(self, hessian: Array, gradient: Array, sightings: Array) -> Array:
        """Returns their squared Mahalanobis distances."""
        poses, landmarks = sightings["pose"], POSES + sightings["landmark"]
        seen = sight(self.shapes[sightings["landmark"]], self._state[poses])
        measured = sightings["measured"]
        misses = np.stack([seen.ranges - measured[:, 0], wrap(seen.bearings - measured[:, 1])], axis=1)
        distances: Array = np.square(misses * sightings["weight"]).sum(axis=1)
        weights = sightings["weight"] / np.sqrt(1 + distances / _HALF_WEIGHT)[:, None]
        jacobians = np.concatenate([seen.by_pose, seen.by_shape], axis=2) * weights[:, :, None]
        unknowns = np.hstack([3 * poses[:, None] + _AXES, 3 * landmarks[:, None] + _AXES])
        cells = unknowns[:, :, None] * _SIZE + unknowns[:, None, :]
        blocks = jacobians.transpose(0, 2, 1) @ jacobians
        hessian += np.bincount(cells.ravel(), blocks.ravel(), _SIZE**2).reshape(_SIZE, _SIZE)
        pulls = np.einsum("nij,ni->nj", jacobians, misses * weights)
        gradient += np.bincount(unknowns.ravel(), pulls.ravel(), _SIZE)
        return distances

    def _add_steps(self, hessian: Array, gradient: Array, slots: list[int]) -> None:
        earlier, later = np.array(slots[:-1], int), np.array(slots[1:], int)
        weights = self._step_weights[later].ravel()
        pulls = weights * (self._state[later] - self._state[earlier] - self._steps[later]).ravel()
        before, after = ((3 * side[:, None] + _AXES).ravel() for side in (earlier, later))
        for own, other, sign in ((before, after, -1), (after, before, 1)):
            hessian[own, own] += weights
            hessian[own, other] -= weights
            gradient[own] += sign * pulls

    def _add_curvature_priors(self, hessian: Array, gradient: Array, slots: Array) -> None:
        unknowns, weights = 3 * (POSES + slots) + 2, self._curvature_weights[slots]
        hessian[unknowns, unknowns] += weights
        gradient[unknowns] += weights * (self._state[POSES + slots, 2] - self._curvatures[slots])

    def _classify(self) -> None:
        """Once its sightings tell a wall from a point, a landmark takes that kind's curvature as a prior."""
        slots = np.flatnonzero(self.in_use)
        ranges, _, estimate = self._state[POSES + slots].T
        prior, weight = self._curvatures[slots], self._curvature_weights[slots]
        total = 1 / self.landmark_covariances[slots, 2, 2]
        own = np.maximum(total - weight, 1e-6)
        measured = (total * estimate - weight * prior) / own
        point, point_sigma = point_curvature(ranges)
        as_wall = measured**2 / (1 / own + WALL_CURVATURE_SIGMA**2)
        as_point = (measured - point) ** 2 / (1 / own + point_sigma**2)
        decided = (np.abs(as_wall - as_point) > 12) & (np.minimum(as_wall, as_point) < 16)
        wall = as_wall < as_point
        self._curvatures[slots] = np.where(decided, np.where(wall, 0, point), prior)
        sigmas = np.where(decided, np.where(wall, WALL_CURVATURE_SIGMA, point_sigma), point)
        self._curvature_weights[slots] = sigmas**-2.0

    def _retire_oldest_pose(self) -> None:
        self._move_prior()
        leaving = self._sightings["pose"] == self.window[0]
        self._add_sightings(self._prior_hessian, self._prior_gradient, self._sightings[leaving])
        self._add_steps(self._prior_hessian, self._prior_gradient, self.window[:2])
        self._sightings = self._sightings[~leaving]
        self._marginalise(3 * self.window.pop(0) + _AXES)

    def _move_prior(self) -> None:
        self._prior_gradient += self._prior_hessian @ (self._state - self._prior_state).ravel()
        self._prior_state = self._state.copy()

    def _marginalise(self, unknowns: Array) -> None:
        hessian, gradient = self._prior_hessian, self._prior_gradient
        own = hessian[np.ix_(unknowns, unknowns)] + 1e-3 * np.eye(len(unknowns))
        root = np.linalg.inv(np.linalg.cholesky(own))
        coupling = root @ hessian[unknowns]
        gradient -= coupling.T @ (root @ gradient[unknowns])
        hessian -= coupling.T @ coupling
        hessian[unknowns], hessian[:, unknowns], gradient[unknowns] = 0, 0, 0
