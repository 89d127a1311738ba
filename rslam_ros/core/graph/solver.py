"""Robust least squares on an SE(2) pose graph."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.rigid import between
from rslam_ros.core.pose import wrap

# `motion` is the pose of node `end` in the frame of node `start`, and `information` is in the axes of `end`.
EDGE = np.dtype(
    [("start", "<i4"), ("end", "<i4"), ("motion", "<f8", 3), ("information", "<f8", (3, 3)), ("closure", "?")]
)

# Squared Mahalanobis distances. A closure's weight is halved here (Cauchy), so a false one pulls on nothing.
CLOSURE_SCALE = 16.0
# From here on an odometry edge's pull grows no more (Huber), so a slip gives way at one edge. It is
# less than the most that a closure can pull.
ODOMETRY_SCALE = 2.0
_REJECTED = 100.0
# Metres and radians.
_SETTLED = 2e-5


def optimise(poses: Array, edges: Array, rounds: int = 40, trusted: Array | None = None) -> Array:
    """The poses that fit the edges best. The first node of each connected part stays where it is.

    The edges indexed by `trusted` first count in full, for up to half as many rounds. That lets closures
    which confirm one another overrule odometry that was wrong and sure of itself.
    """
    poses = poses.copy()
    if not len(edges):
        return poses
    system = _System(len(poses), edges)
    for _ in range(rounds // 2 if trusted is not None and len(trusted) else 0):
        if system.improve(poses, trusted) < 100 * _SETTLED:
            break
    for _ in range(rounds):
        if system.improve(poses) < _SETTLED:
            break
    return poses


def accepted(poses: Array, edges: Array) -> Array:
    """Which edges are closures that the poses agree with."""
    agreed: Array = edges["closure"] & (_distances(_misses(poses, edges)[1], edges) < _REJECTED)
    return agreed


def _misses(poses: Array, edges: Array) -> tuple[Array, Array]:
    motions = between(poses[edges["start"]], poses[edges["end"]])
    return motions, between(edges["motion"], motions)


def _distances(misses: Array, edges: Array) -> Array:
    distances: Array = ((edges["information"] @ misses[:, :, None])[:, :, 0] * misses).sum(axis=1)
    return np.abs(distances)


class _System:
    """The normal equations, whose pattern stays the same from round to round."""

    def __init__(self, count: int, edges: Array) -> None:
        self._edges, self._size = edges, 3 * count
        ends = np.column_stack([edges["start"], edges["end"]])
        links = sparse.coo_matrix((np.ones(len(edges)), ends.T), (count, count))
        free = np.ones(count, bool)
        free[np.unique(connected_components(links, directed=False)[1], return_index=True)[1]] = False
        self._unknowns = (3 * ends[:, :, None] + np.arange(3)).reshape(-1, 6)
        self._movable = np.repeat(free[ends], 3, axis=1)[:, None, :]
        # The small part keeps the system regular where all of a node's edges are blind in one direction.
        self._diagonal = sparse.diags(np.repeat(np.where(free, 1e-9, 1.0), 3), format="csc")
        self._cells = np.repeat(self._unknowns, 6, axis=1).ravel(), np.tile(self._unknowns, 6).ravel()

    def improve(self, poses: Array, trusted: Array | None = None) -> float:
        """One reweighted Gauss-Newton step, in place. Returns the largest change."""
        edges = self._edges
        motions, misses = _misses(poses, edges)
        distances = _distances(misses, edges)
        weights = np.where(
            edges["closure"],
            1 / (1 + distances / CLOSURE_SCALE),
            np.sqrt(ODOMETRY_SCALE / np.maximum(distances, ODOMETRY_SCALE)),
        )
        if trusted is not None:
            weights[trusted] = 1
        jacobians = _jacobians(poses[edges["start"], 2], motions, edges["motion"][:, 2]) * self._movable
        weighted = jacobians.transpose(0, 2, 1) @ (edges["information"] * weights[:, None, None])
        hessian = sparse.csc_matrix(((weighted @ jacobians).ravel(), self._cells), (self._size, self._size))
        gradient = np.bincount(self._unknowns.ravel(), (weighted @ misses[:, :, None]).ravel(), self._size)
        factors = splu(
            hessian + self._diagonal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        step = factors.solve(gradient).reshape(-1, 3)
        poses -= step
        poses[:, 2] = wrap(poses[:, 2])
        return float(np.abs(step).max())


def _jacobians(headings: Array, motions: Array, measured_turns: Array) -> Array:
    """Of each miss by its start and end poses: 3 × 6."""
    cos, sin = np.cos(headings + measured_turns), np.sin(headings + measured_turns)
    swing = -1j * (motions[:, 0] + 1j * motions[:, 1]) * np.exp(-1j * measured_turns)
    jacobians = np.zeros((len(motions), 3, 6))
    jacobians[:, 0, 3], jacobians[:, 0, 4], jacobians[:, 1, 3], jacobians[:, 1, 4] = cos, sin, -sin, cos
    jacobians[:, 2, 5] = 1
    jacobians[:, :, :3] = -jacobians[:, :, 3:]
    jacobians[:, 0, 2], jacobians[:, 1, 2] = swing.real, swing.imag
    return jacobians
