"""Pairing a frame's echoes with landmarks, and the pose that the pairs give."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.landmarks.model import Landmarks, sight
from rslam_ros.core.estimators.landmarks.search import Window, search_pose
from rslam_ros.core.pose import Pose, wrap

# Squared Mahalanobis distances: the most for a pair, and where its weight is halved.
_GATE, _HALF_WEIGHT = 14.0, 5.0
# The pose's error in each round of pairing, in metres and radians.
_ROUNDS = ((0.003, 0.006), (0.001, 0.002), (0.0004, 0.001))
# A reading as a point must beat that as a wall by this much, since a wall claims less about the motion.
_WALL_PREFERENCE = 2.0
_GUESS_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Match:
    pose: Pose
    # Of the pose in the landmarks' frame, from the echoes alone; singular along a bare corridor.
    information: Array
    # Indices: `echoes[i]` is an echo of `landmarks[i]`.
    landmarks: Array
    echoes: Array
    # The paired share of the frame's echoes, the clear ones counting for more.
    share: float
    # The log odds against chance having paired the echoes at some pose this far from the guess.
    evidence: float


def match_echoes(landmarks: Landmarks, echoes: Array, guess: Pose, window: Window) -> Match | None:
    """The best match within the window, however poor; None if no echo fits any landmark."""
    coarse = search_pose(landmarks, echoes, guess, window)
    return None if coarse is None else refine_match(landmarks, echoes, coarse, guess)


def refine_match(landmarks: Landmarks, echoes: Array, start: Pose, guess: Pose) -> Match | None:
    """From a pose good to a few millimetres. A direction that the echoes leave open stays near `guess`."""
    pose = np.array(start)
    pull = np.eye(3) / 0.1**2
    for position_slack, heading_slack in _ROUNDS:
        seen = sight(landmarks.shapes, pose)
        spread = seen.by_shape @ landmarks.covariances @ seen.by_shape.transpose(0, 2, 1)
        spread[:, 0, 0] += position_slack**2
        spread[:, 1, 1] += heading_slack**2 + (position_slack * seen.curvatures) ** 2
        widest = _GATE * (spread[:, :1, 0] + echoes["range_sigma"] ** 2)
        marks, heard = np.nonzero((echoes["range"] - seen.ranges[:, None]) ** 2 < widest)
        misses = np.stack(
            [
                echoes["range"][heard] - seen.ranges[marks],
                wrap(echoes["bearing"][heard] - seen.bearings[marks]),
            ],
            axis=1,
        )
        weights, log_determinant = _inverses(spread[marks], echoes[heard])
        distance = np.einsum("ni,nij,nj->n", misses, weights, misses)
        cost = distance + log_determinant + _WALL_PREFERENCE * (landmarks.shapes[marks, -1] != 0)
        kept = _one_to_one(cost, distance < _GATE, landmarks.owners[marks], heard)
        if not len(kept):
            return None
        jacobian = seen.by_pose[marks[kept]]
        weighted = ((weights[kept] / (1 + distance[kept, None, None] / _HALF_WEIGHT)) @ jacobian).reshape(
            -1, 3
        )
        information = weighted.T @ jacobian.reshape(-1, 3)
        to_guess = np.array([guess.x - pose[0], guess.y - pose[1], 0.0])
        pose += np.linalg.solve(information + pull, weighted.T @ misses[kept].ravel() + pull @ to_guess)
    clarity = np.log(echoes["contrast"] / 2)
    share = float(clarity[heard[kept]].sum() / clarity.sum())
    found = Pose.from_array(pose)
    evidence = _fit(distance[kept] + log_determinant[kept], landmarks, echoes) - _freedom(information, found, guess)
    return Match(found, information, marks[kept], heard[kept], share, evidence)


def _fit(pair_costs: Array, landmarks: Landmarks, echoes: Array) -> float:
    """The log likelihood ratio of half the echoes coming from landmarks, to all of them lying anywhere."""
    ranges = np.sort(echoes["range"])
    area = math.pi * max(2 * float(ranges[len(ranges) * 3 // 4] - ranges[len(ranges) // 4]), 1.0)
    densities = np.exp(-pair_costs / 2) / (math.tau * len(np.unique(landmarks.owners)))
    return float(np.log1p(densities * area).sum()) - len(echoes) * math.log(2)


def _freedom(information: Array, pose: Pose, guess: Pose) -> float:
    """The log of the number of poses that could have been told apart, as near to the guess as this one."""
    shift = math.hypot(pose.x - guess.x, pose.y - guess.y, wrap(pose.heading - guess.heading))
    return 0.5 * float(np.linalg.slogdet(np.eye(3) + information * (2 * shift + _GUESS_ERROR) ** 2)[1])


def _inverses(spread: Array, echoes: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of 2 × 2 covariances with the echoes' own noise added."""
    ranges = spread[:, 0, 0] + echoes["range_sigma"] ** 2
    bearings = spread[:, 1, 1] + echoes["bearing_sigma"] ** 2
    both = spread[:, 0, 1]
    determinant = ranges * bearings - both**2
    inverses = np.stack([bearings, -both, -both, ranges], axis=1) / determinant[:, None]
    return inverses.reshape(-1, 2, 2), np.log(determinant)


def _one_to_one(cost: Array, allowed: Array, owners: Array, echoes: Array) -> Array:
    """The cheapest allowed pairs that use no owner and no echo twice."""
    order = np.flatnonzero(allowed)
    order = order[np.argsort(cost[order], kind="stable")]
    kept, used_owners, used_echoes = [], set(), set()
    for pair, owner, echo in zip(order.tolist(), owners[order].tolist(), echoes[order].tolist(), strict=True):
        if owner not in used_owners and echo not in used_echoes:
            kept.append(pair)
            used_owners.add(owner)
            used_echoes.add(echo)
    return np.array(kept, int)
