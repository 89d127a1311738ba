"""A robust fixed-lag smoother over a few poses and a fixed number of landmarks, so its cost is bounded.

Every landmark and pose has a slot of three unknowns, and a pose six more for its sweep's motion once the rows
have times. What leaves the window is marginalised into a prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.links import Links
from rslam_ros.core.frontends.wideband.model import (
    ANCHOR,
    CURVATURE,
    ESTIMATED,
    RANGE,
    curvature_priors,
    predict_echoes,
)
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.pose import wrap

POSES, LANDMARKS = 8, 64
# The unknowns are the landmarks', the poses', and then the motions'.
_FIRST_POSE, _FIRST_MOTION = 3 * LANDMARKS, 3 * (LANDMARKS + POSES)
_SIZE = _FIRST_MOTION + 6 * POSES
_OF_SLOT = np.hstack(
    [
        np.arange(_FIRST_POSE, _FIRST_MOTION).reshape(POSES, 3),
        np.arange(_FIRST_MOTION, _SIZE).reshape(POSES, 6),
    ]
)
_OF_LINK = np.hstack([_OF_SLOT, np.roll(_OF_SLOT, -1, axis=0), np.full((POSES, 1), _SIZE)]) - _FIRST_POSE
_PINNED = 1e13
# Keeps the system regular when a slot is idle, or all of a landmark's sightings are outliers.
_DAMPING = 1e-3
# Squared Mahalanobis distances: where a sighting's weight is halved, and where it counts for nothing.
_HALF_WEIGHT, _OUTLIER = 5.0, 20.0
# How far one step may move the oldest pose: unchecked in metres or radians, and at most in deviations.
_SMALL_SWING, _MOST_SWING = 0.002, 1.0
# A blind direction is itself known only to about this angle.
_BLIND_TILT = np.diag([0.01, 0.01, 0]) ** 2
_AXES = np.arange(3)
_OWN = np.arange(LANDMARKS)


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
        self._state = np.zeros(_SIZE)
        self.poses[0] = first_pose
        self._anchors = np.zeros((LANDMARKS, 2))
        # Pose slots, oldest first.
        self.window = [0]
        self.in_use = np.zeros(LANDMARKS, bool)
        # Of each landmark if the poses were exact: what matters for finding it in the next frame.
        self.landmark_covariances: Array = np.zeros((LANDMARKS, 3, 3))
        # By pose and landmark: whether it was sighted; then the range and bearing, their inverse deviations,
        # and for a new sighting the match's distance, which judges it until its landmark has moved to it.
        self._sighted = np.zeros((POSES, LANDMARKS), bool)
        self._sightings = np.zeros((POSES, LANDMARKS, 5))
        # What the last optimisation made of each sighting: whitened rows of miss, landmark and slot.
        self._rows = np.zeros((POSES, LANDMARKS, 2, 7))
        self._rows_state = self._state.copy()
        # For each pose slot, whitened rows that tie it to the next: by all slots' unknowns, then the miss.
        self._steps = np.zeros((POSES, 3, 3 * POSES + 1))
        self._link_rows = np.zeros((POSES, 0, 9 * POSES + 1))
        self._links: Links | None = None
        self._curvatures, self._curvature_weights = np.zeros((2, LANDMARKS))
        # The prior's cost is ½·dᵀ·hessian·d + gradientᵀ·d, with d the state less `_rows_state`.
        self._prior_hessian = np.zeros((_FIRST_MOTION, _FIRST_MOTION))
        self._prior_gradient = np.zeros(_FIRST_MOTION)
        self._slot_factor = np.eye(3 * POSES)
        self.pin(0)

    @property
    def poses(self) -> Array:
        """At the stamps, by slot; headings are not wrapped."""
        return self._state[_FIRST_POSE:_FIRST_MOTION].reshape(POSES, 3)

    @property
    def motions(self) -> Array:
        return self._state[_FIRST_MOTION:].reshape(POSES, 6)

    @property
    def shapes(self) -> Array:
        return np.concatenate([self._anchors, self._landmarks], axis=1)

    @property
    def moving(self) -> bool:
        return self._links is not None

    @property
    def _landmarks(self) -> Array:
        return self._state[:_FIRST_POSE].reshape(LANDMARKS, 3)

    def viewpoints(self, slots: Array, bearings: Array) -> Array:
        """The poses from which these slots heard echoes at these bearings."""
        if self._links is None:
            return self.poses[slots]
        return self._links.viewpoints(self._state[_OF_SLOT], slots, bearings)[0]

    def pin(self, slot: int) -> None:
        """Hold a pose where it is."""
        unknowns = _OF_SLOT[slot, :3]
        self._prior_hessian[unknowns, unknowns] += _PINNED
        self._prior_gradient[unknowns] += _PINNED * (self._rows_state - self._state)[unknowns]

    def add_pose(self, pose: Array, step: Step) -> int:
        """The new pose's slot. `step` is what is known of the change since the last without landmarks."""
        if len(self.window) == POSES:
            self._retire_oldest_pose()
        last, poses = self.window[-1], self.poses
        slot = (last + 1) % POSES
        heading = poses[last, 2] + step.change[2]
        poses[slot] = pose[0], pose[1], heading + wrap(pose[2] - heading)
        root, rows = dpotrf(step.information)[0], self._steps[last]
        rows[:, 3 * last : 3 * last + 3], rows[:, 3 * slot : 3 * slot + 3] = -root, root
        rows[:, -1] = -root @ step.change
        self.window.append(slot)
        return slot

    def add_sweep(self, stamp: float, sweep: Sweep, motion: Array) -> None:
        """Of the newest pose: its motion as measured without the landmarks, and where to start."""
        if self._links is None:
            self._links, more = Links(POSES), (0, _SIZE - _FIRST_MOTION)
            self._prior_hessian = np.pad(self._prior_hessian, more)
            self._prior_gradient = np.pad(self._prior_gradient, more)
            self._rows = np.pad(self._rows, [(0, 0)] * 3 + [(0, 6)])
        self._links.put(self.window[-1], stamp, sweep)
        self.motions[self.window[-1]] = motion

    def add_landmarks(self, shapes: Array) -> Array:
        """The new landmarks' slots; there must be room."""
        slots = (~self.in_use).nonzero()[0][: len(shapes)]
        self.in_use[slots] = True
        self._anchors[slots], self._landmarks[slots] = shapes[:, ANCHOR], shapes[:, ESTIMATED]
        self._curvatures[slots], self._curvature_weights[slots] = shapes[:, CURVATURE], shapes[:, RANGE] ** 2
        return slots

    def add_sightings(self, poses: Array | int, landmarks: Array, echoes: Array, distances: Array) -> None:
        """`distances` are the squared Mahalanobis distances with which the echoes were paired."""
        weights = 1 / echoes["range_sigma"], 1 / echoes["bearing_sigma"]
        self._sighted[poses, landmarks] = True
        self._sightings[poses, landmarks] = np.array(
            [echoes["range"], echoes["bearing"], *weights, distances]
        ).T

    def sighting_counts(self) -> Array:
        """For each landmark, in the window."""
        counts: Array = self._sighted.sum(axis=0)
        return counts

    def remove_landmarks(self, slots: Array) -> None:
        """Forget them, keeping what they told the prior about the rest."""
        if not len(slots):
            return
        self._sighted[:, slots] = self.in_use[slots] = False
        known = slots[self._prior_hessian.diagonal()[3 * slots] > 0]
        if len(known):
            self._add_curvature_priors(self._prior_hessian, self._prior_gradient, self._rows_state, known)
            self._marginalise((3 * known[:, None] + _AXES).ravel())

    def optimise(self) -> None:
        """One Gauss-Newton step. A sighting stays for several keyframes, and so is iterated on."""
        size = len(self._prior_gradient)
        self._prior_gradient += self._prior_hessian @ (self._state - self._rows_state)[:size]
        self._linearise()
        hessian, gradient = self._prior_hessian.copy(), self._prior_gradient.copy()
        self._add_slots(hessian, gradient, slice(0, POSES))
        self._add_curvature_priors(hessian, gradient, self._state, self.in_use.nonzero()[0])
        hessian.ravel()[:: size + 1] += _DAMPING
        self.landmark_covariances = np.linalg.inv(hessian.reshape(-1, 3, size // 3, 3)[_OWN, :, _OWN])
        factor = dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)[0]
        self._slot_factor = factor[_FIRST_POSE:, _FIRST_POSE:].copy("F")
        self._state[:size] -= self._restrained(dpotrs(factor, gradient, lower=True)[0], factor)
        self._classify()

    def pose_covariance(self, slots: list[int]) -> Array:
        """The joint covariance of these poses, as of the last optimisation."""
        return self._covariance(_OF_SLOT[slots, :3].ravel())

    def motion_covariance(self, slot: int) -> Array:
        return self._covariance(_OF_SLOT[slot, 3:])

    def _restrained(self, step: Array, factor: Array) -> Array:
        """Less what would swing the whole window, as a false pair can before the next step casts it out."""
        unknowns = _OF_SLOT[self.window[0], :3]
        swing = step[unknowns]
        if np.abs(swing).max() < _SMALL_SWING:
            return step
        pull = np.linalg.solve(self._covariance(unknowns), swing)
        excess = np.zeros(len(step))
        excess[unknowns] = pull * max(1 - _MOST_SWING / float(pull @ swing) ** 0.5, 0)
        restrained: Array = step - dpotrs(factor, excess, lower=True)[0]
        return restrained

    def _covariance(self, unknowns: Array) -> Array:
        """The slots come last, so their corner of the Cholesky factor has the landmarks marginalised."""
        columns = np.eye(len(self._slot_factor))[unknowns - _FIRST_POSE].T
        root = dtrtrs(self._slot_factor, columns, lower=True, overwrite_b=True)[0]
        covariance: Array = root.T @ root
        return covariance

    def _linearise(self) -> None:
        (sighted,) = self._sighted.ravel().nonzero()
        slots, landmarks = np.divmod(sighted, LANDMARKS)
        sightings, shapes = (
            self._sightings.reshape(-1, 5).take(sighted, axis=0),
            self.shapes.take(landmarks, axis=0),
        )
        if self._links is None:
            seen = predict_echoes(shapes, self.poses.take(slots, axis=0))
            by_slot = seen.by_pose
        else:
            states = self._state[_OF_SLOT]
            viewpoints, chain = self._links.viewpoints(states, slots, sightings[:, 1])
            seen = predict_echoes(shapes, viewpoints)
            by_slot, own = seen.by_pose @ chain, self._links.rows(states, self.window)
            self._link_rows = np.zeros((*own.shape[:2], 9 * POSES + 1))
            for slot in self.window:
                self._link_rows[slot][:, _OF_LINK[slot]] = own[slot]
        misses = np.array([seen.ranges - sightings[:, 0], wrap(seen.bearings - sightings[:, 1])]).T
        weights, matched = sightings[:, 2:4], sightings[:, 4]
        distances = np.where(np.isnan(matched), np.square(misses * weights) @ np.ones(2), matched)
        weights = weights * ((distances < _OUTLIER) / np.sqrt(1 + distances / _HALF_WEIGHT))[:, None]
        self._rows[:], self._sightings[..., 4] = 0, np.nan
        rows = np.concatenate([misses[:, :, None], seen.by_shape, by_slot], axis=2)
        self._rows.reshape(-1, *rows.shape[1:])[sighted] = rows * weights[:, :, None]
        self._rows_state = self._state.copy()

    def _add_slots(self, hessian: Array, gradient: Array, slots: slice) -> None:
        """Their sightings, and what ties each to the next."""
        rows = self._rows[slots]
        count, width = len(rows), rows.shape[-1]
        own = _OF_SLOT[slots, : width - 4]
        by_slot = rows.reshape(count, -1, width)
        by_landmark = rows[..., :4].transpose(1, 0, 2, 3).reshape(LANDMARKS, -1, 4)
        of_slots = by_slot.transpose(0, 2, 1)[:, 4:] @ by_slot
        of_landmarks = by_landmark.transpose(0, 2, 1)[:, 1:] @ by_landmark
        hessian[own[:, :, None], own[:, None]] += of_slots[..., 4:]
        hessian.reshape(-1, 3, len(hessian) // 3, 3)[_OWN, :, _OWN] += of_landmarks[..., 1:]
        gradient[own] += of_slots[..., 0]
        gradient[:_FIRST_POSE] += of_landmarks[..., 0].ravel()
        between = (rows[..., 4:].transpose(0, 1, 3, 2) @ rows[..., 1:4]).transpose(0, 2, 1, 3)
        hessian[own.ravel(), :_FIRST_POSE] += between.reshape(-1, _FIRST_POSE)
        hessian[:_FIRST_POSE, _FIRST_POSE:] = hessian[_FIRST_POSE:, :_FIRST_POSE].T

        steps = self._steps[slots].reshape(-1, 3 * POSES + 1).copy()
        steps[:, -1] += steps[:, :-1] @ self._rows_state[_FIRST_POSE:_FIRST_MOTION]
        for ties in (steps, self._link_rows[slots].reshape(-1, 9 * POSES + 1)):
            if len(ties):
                products = ties.T @ ties
                unknowns = slice(_FIRST_POSE, _FIRST_POSE + len(products) - 1)
                hessian[unknowns, unknowns] += products[:-1, :-1]
                gradient[unknowns] += products[-1, :-1]

    def _add_curvature_priors(self, hessian: Array, gradient: Array, state: Array, slots: Array) -> None:
        unknowns, weights = 3 * slots + 2, self._curvature_weights[slots]
        hessian[unknowns, unknowns] += weights
        gradient[unknowns] += weights * (state[unknowns] - self._curvatures[slots])

    def _classify(self) -> None:
        (slots,) = self.in_use.nonzero()
        self._curvatures[slots], self._curvature_weights[slots] = curvature_priors(
            self._landmarks[slots],
            self.landmark_covariances[slots, 2, 2],
            self._curvatures[slots],
            self._curvature_weights[slots],
        )

    def _retire_oldest_pose(self) -> None:
        oldest = self.window.pop(0)
        self._add_slots(self._prior_hessian, self._prior_gradient, slice(oldest, oldest + 1))
        self._sighted[oldest], self._steps[oldest] = False, 0
        self._marginalise(_OF_SLOT[oldest, : self._rows.shape[-1] - 4])

    def _marginalise(self, unknowns: Array) -> None:
        hessian, gradient = self._prior_hessian, self._prior_gradient
        rows = hessian[unknowns]
        root = dpotrf(rows[:, unknowns] + _DAMPING * np.eye(len(unknowns)), lower=True)[0]
        coupling = dtrtrs(root, rows, lower=True)[0]
        gradient -= dtrtrs(root, gradient[unknowns], lower=True)[0] @ coupling
        dgemm(-1.0, coupling, coupling, 1.0, hessian.T, trans_a=True, overwrite_c=True)
        hessian[unknowns], hessian[:, unknowns], gradient[unknowns] = 0, 0, 0
