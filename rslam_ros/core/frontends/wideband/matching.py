"""Pairing a frame's echoes with landmarks, and the pose that the pairs give."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.model import CURVATURE, Landmarks, Prediction, predict_echoes
from rslam_ros.core.frontends.wideband.search import THOROUGH, Effort, search_poses
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, wrap

# Squared Mahalanobis distances: the most for a pair, and where its weight is halved.
_GATE, _HALF_WEIGHT = 14.0, 5.0
# The pose's error in each round of pairing, in metres and radians.
_ROUNDS = ((0.002, 0.005), (0.0005, 0.0015))
# A reading as a point must beat that as a wall by this much, since a wall claims less about the motion.
_WALL_PREFERENCE = 2.0
_GUESS_ERROR = 0.02
# A direction is seen if the ranges along it weigh this many head-on echoes. Speckle, which seldom reaches
# this contrast, pairs by chance wherever the pose is free to slide, so it takes several such echoes.
_LEAST_VIEW, _CLEAR_CONTRAST, _FAINT_VIEW = 0.04, 10.0, 0.025
_ACROSS_BLIND = 0.2


@dataclass(frozen=True, eq=False)
class Match:
    pose: Pose
    # Of the pose in the landmarks' frame, from the echoes alone; singular along a blind direction.
    information: Array
    # Indices: `echoes[i]` is an echo of `landmarks[i]`.
    landmarks: Array
    echoes: Array
    # Each pair's squared Mahalanobis distance.
    distances: Array
    # The paired share of the frame's echoes, the clear ones counting for more.
    share: float
    # The log odds against chance having paired the echoes at some pose this far from the guess.
    evidence: float
    # A unit vector in the landmarks' frame along which the pose is only the guess.
    blind: Array | None
    # How well the least seen direction of travel is seen, in clear head-on echoes.
    least_view: float

    @classmethod
    def unpaired(cls, pose: Pose) -> Match:
        none = np.zeros(0, int)
        return cls(pose, np.zeros((3, 3)), none, none, np.zeros(0), 0.0, 0.0, None, 0.0)


@dataclass(frozen=True, eq=False)
class _Pairs:
    landmarks: Array
    echoes: Array
    # Measured less predicted range and bearing, and the 2 × 2 information of that.
    misses: Array
    weights: Array
    distances: Array
    log_densities: Array

    def __getitem__(self, index: Array) -> _Pairs:
        return _Pairs(*(column[index] for column in vars(self).values()))


def match_echoes(
    landmarks: Landmarks, echoes: Array, guess: Pose, window: Window, effort: Effort = THOROUGH
) -> Match | None:
    """The best match within the window, however poor; None if no echo fits any landmark."""
    if not len(echoes) or not len(landmarks.shapes):
        return None
    starts = search_poses(landmarks, echoes, guess, window, effort)
    matches = (refine_match(landmarks, echoes, start, guess) for start in starts)
    return max(filter(None, matches), key=lambda match: match.evidence, default=None)


def refine_match(landmarks: Landmarks, echoes: Array, start: Pose, guess: Pose) -> Match | None:
    """From a pose good to a few millimetres. A direction that the echoes leave open stays at `guess`."""
    pose = np.array(start)
    for slack in _ROUNDS:
        seen = predict_echoes(landmarks.shapes, pose)
        pairs = _pair_up(landmarks, seen, echoes, *slack)
        normals = seen.by_pose[pairs.landmarks, 0, :2]
        least_view, blind = _least_seen(normals, echoes["contrast"][pairs.echoes])
        pull, visible = np.eye(3) / 0.1**2, np.eye(3)
        if blind is not None:
            pairs = pairs[np.abs(normals @ blind) < _ACROSS_BLIND]
            pull[:2, :2] += np.outer(blind, blind) / 1e-4**2
            visible[:2, :2] -= np.outer(blind, blind)
        if not len(pairs.echoes):
            return None
        jacobian = seen.by_pose[pairs.landmarks]
        robust = pairs.weights / (1 + pairs.distances[:, None, None] / _HALF_WEIGHT)
        weighted = (robust @ jacobian).reshape(-1, 3)
        information = weighted.T @ jacobian.reshape(-1, 3)
        to_guess = np.array([guess.x - pose[0], guess.y - pose[1], 0.0])
        pose += dposv(information + pull, weighted.T @ pairs.misses.ravel() + pull @ to_guess)[1]
    found, information = Pose.from_array(pose), visible @ information @ visible
    clarity = np.log(echoes["contrast"] / 2)
    share = float(clarity[pairs.echoes].sum() / clarity.sum())
    evidence = _fit(pairs, landmarks, echoes) - _freedom(information, found, guess)
    return Match(
        found, information, pairs.landmarks, pairs.echoes, pairs.distances, share, evidence, blind, least_view
    )


def _pair_up(
    landmarks: Landmarks, seen: Prediction, echoes: Array, position_slack: float, heading_slack: float
) -> _Pairs:
    spread = seen.by_shape @ landmarks.covariances @ seen.by_shape.transpose(0, 2, 1)
    range_variances = spread[:, :1, 0] + position_slack**2 + echoes["range_sigma"] ** 2
    range_misses = echoes["range"] - seen.ranges[:, None]
    marks, heard = np.nonzero(range_misses**2 < _GATE * range_variances)
    bearing_misses = wrap(echoes["bearing"][heard] - seen.bearings[marks])
    misses = np.array([range_misses[marks, heard], bearing_misses]).T

    ranges, both = range_variances[marks, heard], spread[marks, 0, 1]
    bearings = spread[marks, 1, 1] + echoes["bearing_sigma"][heard] ** 2
    bearings += heading_slack**2 + (position_slack * seen.curvatures[marks]) ** 2
    determinant = ranges * bearings - both**2
    weights = (np.array([[bearings, -both], [-both, ranges]]) / determinant).T
    distances = np.einsum("ni,nij,nj->n", misses, weights, misses)
    cost = distances + np.log(determinant)
    pairs = _Pairs(marks, heard, misses, weights, distances, -cost / 2 - math.log(math.tau))
    cost += _WALL_PREFERENCE * (landmarks.shapes[marks, CURVATURE] != 0)
    return pairs[_one_to_one(cost, distances < _GATE, landmarks.owners[marks], heard)]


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


def _least_seen(normals: Array, contrasts: Array) -> tuple[float, Array | None]:
    """The view of the least seen direction, and that direction if it is blind."""
    weights = np.where(contrasts > _CLEAR_CONTRAST, 1, _FAINT_VIEW)
    (xx, xy), (_, yy) = ((normals.T * weights) @ normals).tolist()
    mean, half_gap = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    if mean - half_gap >= _LEAST_VIEW * min(1, mean + half_gap):
        return mean - half_gap, None
    best = math.atan2(2 * xy, xx - yy) / 2
    return mean - half_gap, np.array([-math.sin(best), math.cos(best)])


def _fit(pairs: _Pairs, landmarks: Landmarks, echoes: Array) -> float:
    """The log likelihood ratio of some echoes coming from landmarks, to all of them lying anywhere."""
    ranges = np.sort(echoes["range"])
    area = math.pi * max(2 * float(ranges[len(ranges) * 3 // 4] - ranges[len(ranges) // 4]), 1.0)
    # A clear echo is more often one seen before, and a landmark of high priority more often comes back.
    odds = np.minimum(echoes["contrast"] / 20, 1.5)
    returns = np.minimum(landmarks.priorities, 20)
    source = returns[pairs.landmarks] / (returns / np.bincount(landmarks.owners)[landmarks.owners]).sum()
    ratios = odds[pairs.echoes] * source * np.exp(pairs.log_densities) * area
    return float(np.log1p(ratios).sum() - np.log1p(odds).sum())


def _freedom(information: Array, pose: Pose, guess: Pose) -> float:
    """The log of the number of poses that could have been told apart, as near to the guess as this one."""
    shift = math.hypot(pose.x - guess.x, pose.y - guess.y, wrap(pose.heading - guess.heading))
    return 0.5 * float(np.linalg.slogdet(np.eye(3) + information * (shift + _GUESS_ERROR) ** 2)[1])
