"""The fallback where few echoes stand clear: point-to-line alignment of the speckle along rough walls.

Speckle is new at every pose, so this is good to a centimetre and no better.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose

_FEWEST_POINTS, _MOST_POINTS = 30, 250
# Echoes are pooled in cells of this size, in metres, so that a near wall's crowd does not outvote the rest.
_CELL = 0.06
_NEIGHBOURS, _NEIGHBOURHOOD = 7, 0.5
# A neighbourhood is a line if its variance across is under this share of that along.
_THIN = 0.15
_WALL_SIGMA = 0.008
# How far from its wall a point may be in each round, in metres.
_ROUNDS = (0.3, 0.2, 0.12, 0.08, 0.04, 0.02, 0.0, 0.0)
_LEAST_OVERLAP = 0.45
# Noise tilts the normals, which lends a bare corridor this share of a view along it.
_BLIND_VIEW = 0.06
# What many points do not average away, in metres and radians: those of one beam share its errors.
_FLOOR = np.array([0.008, 0.008, 0.006])


@dataclass(frozen=True, eq=False)
class Alignment:
    # In the reference frame, as is the information, which is singular along `blind`.
    pose: Pose
    information: Array
    overlap: float
    blind: Array | None


def align_outlines(reference: Array, echoes: Array, guess: Pose) -> Alignment | None:
    """The pose of `echoes` in the frame of the `reference` echoes; None unless their walls overlap."""
    (walls, wall_errors), (points, errors) = _points(reference), _points(echoes)
    if min(len(walls), len(points)) < _FEWEST_POINTS:
        return None
    tree = cKDTree(walls)
    centres, normals, straight = _lines(walls, tree)
    pose, blind = guess, None
    for slack in _ROUNDS:
        moved = pose.apply(points)
        distances, nearest = tree.query(moved)
        used = straight[nearest] & (distances < 2 * (_CELL + slack))
        if used.sum() < _FEWEST_POINTS / 2:
            return None
        nearest, moved, turned = nearest[used], moved[used], Pose(heading=pose.heading).apply(errors[used])
        normal, arms = normals[nearest], moved - pose[:2]
        misses = ((centres[nearest] - moved) * normal).sum(axis=1)
        variances = _WALL_SIGMA**2 + slack**2 + (turned * normal).sum(axis=1) ** 2
        variances += (wall_errors[nearest] * normal).sum(axis=1) ** 2
        fits = 1 / (1 + misses**2 / (4 * variances))
        jacobian = np.column_stack([normal, arms[:, 0] * normal[:, 1] - arms[:, 1] * normal[:, 0]])
        views, directions = np.linalg.eigh((normal.T * fits) @ normal)
        blind = directions[:, 0] if views[0] < _BLIND_VIEW * views[1] else None
        if blind is not None:
            jacobian[:, :2] -= np.outer(normal @ blind, blind)
        weighted = jacobian.T * (fits / variances)
        information = weighted @ jacobian
        pose = Pose.from_array(pose + np.linalg.solve(information + np.eye(3), weighted @ misses))
    overlap = float(fits.sum() / max(straight.sum() * len(points) / len(walls), used.sum()))
    if overlap < _LEAST_OVERLAP:
        return None
    bounded = np.linalg.solve(np.eye(3) + information * _FLOOR**2, information)
    return Alignment(pose, bounded, overlap, blind)


def _points(echoes: Array) -> tuple[Array, Array]:
    """The surest echo of each cell, and its bearing's deviation as a vector."""
    echoes = echoes[np.argsort(echoes["bearing_sigma"] * echoes["range"], kind="stable")]
    ranges, bearings = echoes["range"].astype(float), echoes["bearing"].astype(float)
    points = np.array([np.cos(bearings), np.sin(bearings)]).T * ranges[:, None]
    cells = np.floor(points / _CELL) @ (1, 1j)
    kept = np.sort(np.unique(cells, return_index=True)[1])[:_MOST_POINTS]
    return points[kept], Pose(heading=math.pi / 2).apply(points[kept]) * echoes["bearing_sigma"][kept, None]


def _lines(points: Array, tree: cKDTree) -> tuple[Array, Array, Array]:
    """Each neighbourhood's centre and normal, and whether it is straight."""
    distances, near = tree.query(points, _NEIGHBOURS)
    centres = points[near].mean(axis=1)
    offsets = points[near] - centres[:, None]
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    straight = (variances[:, 0] < _THIN * variances[:, 1]) & (distances[:, -1] < _NEIGHBOURHOOD)
    return centres, axes[:, :, 0], straight
