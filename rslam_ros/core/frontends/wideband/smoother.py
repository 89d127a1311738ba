"""A robust fixed-lag smoother over a few poses and a fixed number of landmarks, so its cost is bounded.

Every pose and landmark has a slot of three unknowns. What leaves the window is marginalised into a prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.model import (
    ANCHOR,
    CURVATURE,
    ESTIMATED,
    RANGE,
    WALL_CURVATURE_SIGMA,
    point_curvature,
    predict_echoes,
)
from rslam_ros.core.pose import wrap

POSES, LANDMARKS = 8, 64
_SIZE = 3 * (POSES + LANDMARKS)
_PINNED = 1e13
# Keeps the system regular when a slot is idle, or all of a landmark's sightings are outliers.
_DAMPING = 1e-3
# Squared Mahalanobis distances: where a sighting's weight is halved, and where it counts for nothing.
_HALF_WEIGHT, _OUTLIER = 5.0, 20.0
# A blind direction is itself known only to about this angle.
_BLIND_TILT = np.diag([0.01, 0.01, 0]) ** 2
_AXES = np.arange(3)
_OWN = POSES + np.arange(LANDMARKS)


class Step(NamedTuple):
    """A change of x, y and heading along the world's axes, and its 3 × 3 information."""

    change: Array
    information: Array

    def covariance_along(self, blind: Array | None) -> Array:
        """To be added along a blind direction, where noise in the bearings passes for knowledge."""
        if blind is None:
            return np.zeros((3, 3))
        along = np.append(blind, 0)
        covariance: Array = (np.outer(along, along) + _BLIND_TILT) / (along @ self.information @ along)
        return covariance


class Smoother:
    def __init__(self, first_pose: Array) -> None:
        self._state = np.zeros((POSES + LANDMARKS, 3))
        self._state[0] = first_pose
        self._anchors = np.zeros((LANDMARKS, 2))
        # Pose slots, oldest first.
        self.window = [0]
        self.in_use = np.zeros(LANDMARKS, bool)
        # Of each landmark if the poses were exact: what matters for finding it in the next frame.
        self.landmark_covariances: Array = np.zeros((LANDMARKS, 3, 3))
        # By pose and landmark: whether it was sighted, the range and bearing, and their inverse deviations.
        self._sighted = np.zeros((POSES, LANDMARKS), bool)
        self._measured, self._weights = np.zeros((2, POSES, LANDMARKS, 2))
        # A new sighting's landmark has not yet moved to meet it, so the match's distance judges it; else NaN.
        self._match_distances = np.full((POSES, LANDMARKS), np.nan)
        # What the last optimisation made of each sighting: whitened Jacobians with the misses beside them.
        self._rows = np.zeros((POSES, LANDMARKS, 2, 7))
        self._rows_state = self._state.copy()
        # For each pose slot, the expected change since the pose before, and the information of that.
        self._steps, self._step_weights = np.zeros((POSES, 3)), np.zeros((POSES, 3, 3))
        self._curvatures, self._curvature_weights = np.zeros((2, LANDMARKS))
        # The prior's cost is ½·dᵀ·hessian·d + gradientᵀ·d, with d the state less `_rows_state`.
        self._prior_hessian = np.zeros((_SIZE, _SIZE))
        self._prior_gradient = np.zeros(_SIZE)
        self._factor = np.eye(_SIZE)
        self.pin(0)

    @property
    def poses(self) -> Array:
        """By slot; headings are not wrapped."""
        return self._state[:POSES]

    @property
    def shapes(self) -> Array:
        return np.concatenate([self._anchors, self._state[POSES:]], axis=1)

    def pin(self, slot: int) -> None:
        """Hold a pose where it is."""
        unknowns = 3 * slot + _AXES
        self._prior_hessian[unknowns, unknowns] += _PINNED
        self._prior_gradient[unknowns] += _PINNED * (self._rows_state[slot] - self._state[slot])

    def add_pose(self, pose: Array, step: Step) -> int:
        """The new pose's slot. `step` is what is known of the change since the last without landmarks."""
        if len(self.window) == POSES:
            self._retire_oldest_pose()
        last = self.window[-1]
        slot = (last + 1) % POSES
        self._state[slot] = pose
        heading = self._state[last, 2] + step.change[2]
        self._state[slot, 2] = heading + wrap(pose[2] - heading)
        self._steps[slot], self._step_weights[slot] = step
        self.window.append(slot)
        return slot

    def add_landmarks(self, shapes: Array) -> Array:
        """The new landmarks' slots; there must be room."""
        slots = (~self.in_use).nonzero()[0][: len(shapes)]
        self.in_use[slots] = True
        self._anchors[slots], self._state[POSES + slots] = shapes[:, ANCHOR], shapes[:, ESTIMATED]
        self._curvatures[slots], self._curvature_weights[slots] = shapes[:, CURVATURE], shapes[:, RANGE] ** 2
        return slots

    def add_sightings(self, poses: Array | int, landmarks: Array, echoes: Array, distances: Array) -> None:
        """`distances` are the squared Mahalanobis distances with which the echoes were paired."""
        self._sighted[poses, landmarks] = True
        self._measured[poses, landmarks] = np.array([echoes["range"], echoes["bearing"]]).T
        self._weights[poses, landmarks] = 1 / np.array([echoes["range_sigma"], echoes["bearing_sigma"]]).T
        self._match_distances[poses, landmarks] = distances

    def sighting_counts(self) -> Array:
        """For each landmark, in the window."""
        counts: Array = self._sighted.sum(axis=0)
        return counts

    def remove_landmarks(self, slots: Array) -> None:
        """Forget them, keeping what they told the prior about the rest."""
        self._sighted[:, slots] = self.in_use[slots] = False
        known = slots[self._prior_hessian.diagonal()[3 * (POSES + slots)] > 0]
        if len(known):
            self._add_curvature_priors(self._prior_hessian, self._prior_gradient, self._rows_state, known)
            self._marginalise((3 * (POSES + known[:, None]) + _AXES).ravel())

    def optimise(self) -> None:
        """One Gauss-Newton step. A sighting stays for several keyframes, and so is iterated on."""
        self._prior_gradient += self._prior_hessian @ (self._state - self._rows_state).ravel()
        self._linearise()
        hessian, gradient = self._prior_hessian.copy(), self._prior_gradient.copy()
        self._add_sightings(hessian, gradient, slice(0, POSES))
        self._add_steps(hessian, gradient, self.window)
        self._add_curvature_priors(hessian, gradient, self._state, self.in_use.nonzero()[0])
        hessian.ravel()[:: _SIZE + 1] += _DAMPING
        self.landmark_covariances = np.linalg.inv(hessian.reshape(-1, 3, _SIZE // 3, 3)[_OWN, :, _OWN])
        self._factor = dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)[0]
        self._state -= dpotrs(self._factor, gradient, lower=True)[0].reshape(-1, 3)
        self._classify()

    def pose_covariance(self, slots: list[int]) -> Array:
        """The joint covariance of these poses, as of the last optimisation."""
        unknowns = (3 * np.array(slots)[:, None] + _AXES).ravel()
        columns = np.zeros((_SIZE, len(unknowns)), order="F")
        columns[unknowns, np.arange(len(unknowns))] = 1
        root = dtrtrs(self._factor, columns, lower=True, overwrite_b=True)[0]
        covariance: Array = root.T @ root
        return covariance

    def _linearise(self) -> None:
        poses, landmarks = sighted = self._sighted.nonzero()
        seen = predict_echoes(self.shapes[landmarks], self._state[poses])
        measured, weights = self._measured[sighted], self._weights[sighted]
        misses = np.array([seen.ranges - measured[:, 0], wrap(seen.bearings - measured[:, 1])]).T
        distances, matched = np.square(misses * weights).sum(axis=1), self._match_distances[sighted]
        distances = np.where(np.isnan(matched), distances, matched)
        weights *= ((distances < _OUTLIER) / np.sqrt(1 + distances / _HALF_WEIGHT))[:, None]
        self._rows[:], self._match_distances[:] = 0, np.nan
        rows = np.concatenate([seen.by_pose, seen.by_shape, misses[:, :, None]], axis=2)
        self._rows[sighted], self._rows_state = rows * weights[:, :, None], self._state.copy()

    def _add_sightings(self, hessian: Array, gradient: Array, poses: slice) -> None:
        rows = self._rows[poses]
        count = len(rows)
        blocks, pulls = hessian.reshape(-1, 3, _SIZE // 3, 3), gradient.reshape(-1, 3)
        by_pose = rows.reshape(count, -1, 7)
        by_landmark = rows.transpose(1, 0, 2, 3).reshape(LANDMARKS, -1, 7)
        of_poses = by_pose[..., :3].transpose(0, 2, 1) @ by_pose
        of_landmarks = by_landmark[..., 3:6].transpose(0, 2, 1) @ by_landmark
        slots = np.arange(poses.start, poses.stop)
        blocks[slots, :, slots] += of_poses[..., :3]
        blocks[_OWN, :, _OWN] += of_landmarks[..., 3:6]
        pulls[poses] += of_poses[..., 6]
        pulls[POSES:] += of_landmarks[..., 6]
        between = rows[..., :3].transpose(0, 1, 3, 2) @ rows[..., 3:6]
        blocks[poses, :, POSES:] += between.transpose(0, 2, 1, 3)
        blocks[POSES:, :, poses] += between.transpose(1, 3, 0, 2)

    def _add_steps(self, hessian: Array, gradient: Array, slots: list[int]) -> None:
        earlier, later = np.array(slots[:-1], int), np.array(slots[1:], int)
        weights, state = self._step_weights[later], self._rows_state
        pulls = (weights @ (state[later] - state[earlier] - self._steps[later])[:, :, None])[:, :, 0]
        blocks = hessian.reshape(-1, 3, _SIZE // 3, 3)
        for own, other, sign in ((earlier, later, -1), (later, earlier, 1)):
            blocks[own, :, own] += weights
            blocks[own, :, other] -= weights
            gradient.reshape(-1, 3)[own] += sign * pulls

    def _add_curvature_priors(self, hessian: Array, gradient: Array, state: Array, slots: Array) -> None:
        unknowns, weights = 3 * (POSES + slots) + 2, self._curvature_weights[slots]
        hessian[unknowns, unknowns] += weights
        gradient[unknowns] += weights * (state[POSES + slots, 2] - self._curvatures[slots])

    def _classify(self) -> None:
        """Once its sightings tell a wall from a point, a landmark takes that kind's curvature as a prior."""
        slots = self.in_use.nonzero()[0]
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
        oldest = self.window[0]
        self._add_sightings(self._prior_hessian, self._prior_gradient, slice(oldest, oldest + 1))
        self._add_steps(self._prior_hessian, self._prior_gradient, self.window[:2])
        self._sighted[oldest] = False
        self._marginalise(3 * self.window.pop(0) + _AXES)

    def _marginalise(self, unknowns: Array) -> None:
        hessian, gradient = self._prior_hessian, self._prior_gradient
        rows = hessian[unknowns]
        root = dpotrf(rows[:, unknowns] + _DAMPING * np.eye(len(unknowns)), lower=True)[0]
        coupling = dtrtrs(root, rows, lower=True)[0]
        gradient -= dtrtrs(root, gradient[unknowns], lower=True)[0] @ coupling
        dgemm(-1.0, coupling, coupling, 1.0, hessian.T, trans_a=True, overwrite_c=True)
        hessian[unknowns], hessian[:, unknowns], gradient[unknowns] = 0, 0, 0
