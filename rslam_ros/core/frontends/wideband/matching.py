"""Pairing a frame's echoes with landmarks, and the pose that the pairs give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dposv

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.algebra import inverse, log_determinant
from rslam_ros.core.frontends.wideband.model import Landmarks, predict_echoes
from rslam_ros.core.frontends.wideband.pairing import Candidates, Pairs
from rslam_ros.core.frontends.wideband.search import THOROUGH, Effort, search_poses
from rslam_ros.core.frontends.wideband.sweep import Sweep, carried, travel
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, wrap

# The squared Mahalanobis distance at which a pair's weight is halved.
_HALF_WEIGHT = 5.0
# The pose's variances, in metres and radians: after a search, and at the least.
SEARCHED, _SETTLED = np.diag([0.002, 0.002, 0.005]) ** 2, np.diag([0.0005, 0.0005, 0.0015]) ** 2
# Rounds of pairing and solving. More than the usual follow while a sweep's motion has not settled: while a
# round lowers the sum of squares by more than this.
_ROUNDS, _MOST_ROUNDS, _SETTLING = 2, 4, 10.0
_GUESS_ERROR = 0.02
_IDENTITY = np.eye(3)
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
    # The sweep's motion, as the pairs have improved it.
    sweep: Sweep | None = None

    @classmethod
    def unpaired(cls, pose: Pose, sweep: Sweep | None) -> Match:
        none = np.zeros(0, int)
        return cls(pose, np.zeros((3, 3)), none, none, np.zeros(0), 0.0, 0.0, None, 0.0, sweep)


def match_echoes(
    landmarks: Landmarks,
    echoes: Array,
    guess: Pose,
    window: Window,
    effort: Effort = THOROUGH,
    sweep: Sweep | None = None,
) -> Match | None:
    """The best match within the window, however poor; None if no echo fits any landmark.

    Poses are those at the stamp. Without a `sweep`, all echoes were heard from there.
    """
    if not len(echoes) or not len(landmarks.shapes):
        return None
    heard, guess = _Heard(echoes, sweep), _at_middle(guess, sweep)
    starts = search_poses(landmarks, heard.straight, heard.aside, guess, window, effort)
    matches = (_refine(landmarks, heard, start, SEARCHED, guess) for start in starts)
    return max(filter(None, matches), key=lambda match: match.evidence, default=None)


def refine_match(
    landmarks: Landmarks, echoes: Array, guess: Pose, sweep: Sweep | None = None, spread: Array = SEARCHED
) -> Match | None:
    """With no search, from a guess whose covariance at the middle of the sweep is `spread`."""
    if not len(echoes) or not len(landmarks.shapes):
        return None
    guess = _at_middle(guess, sweep)
    return _refine(landmarks, _Heard(echoes, sweep), guess, spread, guess)


class _Heard:
    def __init__(self, echoes: Array, sweep: Sweep | None) -> None:
        self.echoes, self.sweep = echoes, sweep
        self.aside: Array
        self.straight, self.aside = sweep.straightened(echoes) if sweep else (echoes, np.zeros(len(echoes)))


def _at_middle(pose: Pose, sweep: Sweep | None) -> Pose:
    """Matching works from the middle of the sweep, where the motion's errors matter least."""
    return pose @ sweep.at_stamp.inverse() if sweep else pose


def _refine(landmarks: Landmarks, heard: _Heard, start: Pose, spread: Array, guess: Pose) -> Match | None:
    """A direction that the echoes leave open stays at `guess`."""
    echoes, sweep = heard.echoes, heard.sweep
    state = np.concatenate([start, sweep.motion]) if sweep else np.array(start)
    candidates = Candidates(landmarks, echoes, heard.straight, heard.aside, state[:3], spread)
    expected, prior = np.concatenate([guess, state[3:]]), np.eye(len(state)) / 0.1**2
    if sweep:
        times, spread = sweep.times(echoes["bearing"]), _joined(spread, sweep.covariance)
        prior[3:, 3:] = sweep.information
    for done in range(1, _MOST_ROUNDS + 1):
        if sweep:
            viewpoints, chain = carried(state[:3], *travel(state[3:], 0.0, times))
            seen = predict_echoes(candidates.shapes, viewpoints.take(candidates.echoes, axis=0))
            by_state = seen.by_pose @ chain.take(candidates.echoes, axis=0)
        else:
            seen = predict_echoes(candidates.shapes, state) if done > 1 else candidates.from_start()
            by_state = seen.by_pose
        pairs = candidates.pair_up(seen, by_state, spread)
        normals = pairs.jacobians[:, 0, :2]
        least_view, blind = _least_seen(normals, echoes["contrast"][pairs.echoes])
        pull = prior.copy()
        if blind is not None:
            pairs = pairs[np.abs(normals @ blind) < _ACROSS_BLIND]
            pull[:2, :2] += np.outer(blind, blind) / 1e-4**2
        if not len(pairs.echoes):
            return None
        robust = pairs.weights / (1 + pairs.distances[:, None, None] / _HALF_WEIGHT)
        weighted = (robust @ pairs.jacobians).reshape(-1, len(state))
        information = weighted.T @ pairs.jacobians.reshape(-1, len(state))
        expected[2] = state[2]
        gradient = weighted.T @ pairs.misses.ravel() + pull @ (expected - state)
        step = dposv(information + pull, gradient)[1]
        state = state + step
        if done >= _ROUNDS and not (sweep and step @ gradient > _SETTLING):
            break
        spread = _SETTLED
        if sweep:
            spread = inverse(information + pull)
            spread[:3, :3] += _SETTLED

    found, evidence = Pose.from_array(state), _fit(pairs, landmarks, echoes)
    if sweep:
        covariance = inverse(information + pull)[3:, 3:]
        information[3:, 3:] += sweep.information
        evidence -= 0.5 * log_determinant(information[3:, 3:] @ sweep.covariance)
        evidence -= _freedom(_without_motion(information), found, guess)
        sweep = replace(sweep, motion=state[3:], covariance=covariance)
        found, information = _at_stamp(found, information, sweep)
    else:
        evidence -= _freedom(information, found, guess)
    if blind is not None:
        visible = np.eye(3) - np.outer((*blind, 0), (*blind, 0))
        information = visible @ information @ visible
    clarity = np.log(echoes["contrast"] / 2)
    share = float(clarity[pairs.echoes].sum() / clarity.sum())
    paired = pairs.landmarks, pairs.echoes, pairs.distances
    return Match(found, information, *paired, share, evidence, blind, least_view, sweep)


def _joined(of_pose: Array, of_motion: Array) -> Array:
    both = np.zeros((9, 9))
    both[:3, :3], both[3:, 3:] = of_pose, of_motion
    return both


def _at_stamp(middle: Pose, information: Array, sweep: Sweep) -> tuple[Pose, Array]:
    """The pose and its information, from the middle's pose and the information of that and the motion."""
    back = np.eye(9)
    back[:2, 2] = -middle.lever(sweep.at_stamp)[:2, 2]
    back[:3, 3:] = -back[:3, :3] @ middle.rotation() @ sweep.stamp_by_motion
    return middle @ sweep.at_stamp, _without_motion(back.T @ information @ back)


def _without_motion(information: Array) -> Array:
    shared = information[3:, :3]
    marginal: Array = information[:3, :3] - shared.T @ dposv(information[3:, 3:], shared)[1]
    return marginal


def _least_seen(normals: Array, contrasts: Array) -> tuple[float, Array | None]:
    """The view of the least seen direction, and that direction if it is blind."""
    weights = np.where(contrasts > _CLEAR_CONTRAST, 1, _FAINT_VIEW)
    (xx, xy), (_, yy) = ((normals.T * weights) @ normals).tolist()
    mean, half_gap = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    if mean - half_gap >= _LEAST_VIEW * min(1, mean + half_gap):
        return mean - half_gap, None
    best = math.atan2(2 * xy, xx - yy) / 2
    return mean - half_gap, np.array([-math.sin(best), math.cos(best)])


def _fit(pairs: Pairs, landmarks: Landmarks, echoes: Array) -> float:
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
    return 0.5 * log_determinant(_IDENTITY + information * (shift + _GUESS_ERROR) ** 2)
