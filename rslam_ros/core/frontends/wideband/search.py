"""The coarse pose: any two echoes paired with landmarks fix one, and the other echoes vote on it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.model import Landmarks, predict_echoes
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, wrap

# The sine of the angle below which two directions no longer fix a position.
_MIN_CROSSING = 0.2
# A proposal's own error: metres, metres for each metre moved, and radians.
_RANGE_SLACK, _RANGE_SLACK_GROWTH, _BEARING_SLACK = 0.001, 0.005, 0.006
# Between poses with equal votes the nearest to the guess wins; in votes and metres.
_DISTANCE_PENALTY, _DISTANCE_SCALE = 0.25, 0.03
# Rivals: how many, how many votes behind, and how many metres apart.
_MOST_RIVALS, _RIVAL_MARGIN, _SAME_POSE = 4, 2.0, 0.015


@dataclass(frozen=True)
class Effort:
    """How many of the likeliest pairs propose and vote, and how many proposals are voted on."""

    proposers: int
    voters: int
    proposals: int


QUICK, THOROUGH = Effort(36, 300, 30), Effort(90, 5000, 300)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Echoes paired with landmarks, best first.

    Each says that the shift t from the guess lies on the circle `curvature·|t|² - 2·normal·t = level`.
    """

    echoes: Array
    normal_x: Array
    normal_y: Array
    curvature: Array
    level: Array
    level_per_metre: Array
    turn_at_guess: Array
    range_variance: Array
    bearing_variance: Array

    def turn(self, pairs: Array, x: Array, y: Array) -> Array:
        """The change of heading that these pairs imply after these shifts."""
        nx, ny, curvature = self.normal_x[pairs], self.normal_y[pairs], self.curvature[pairs]
        parallax = np.arctan2(curvature * (x * ny - y * nx), 1 - curvature * (x * nx + y * ny))
        turn: Array = self.turn_at_guess[pairs] + parallax
        return turn


def search_poses(
    landmarks: Landmarks, echoes: Array, aside: Array, guess: Pose, window: Window, effort: Effort
) -> list[Pose]:
    """The pose in the window that explains most echoes, to a few millimetres, and its close rivals.

    Each echo was heard from `aside` metres to the left of that pose, as seen along the echo's bearing.
    """
    pairs = _pair_up(landmarks, echoes, aside, guess, window, effort.voters)
    x, y, turn = _propose(pairs, window, effort)
    if not len(x):
        return []
    penalty = _DISTANCE_PENALTY * np.log1p((x * x + y * y + turn * turn) / _DISTANCE_SCALE**2)
    scores = _votes(pairs, x, y, turn, len(echoes)) - penalty
    enough = scores.max() - _RIVAL_MARGIN
    poses: list[Pose] = []
    while len(poses) < _MOST_RIVALS and scores[best := np.argmax(scores)] >= enough:
        poses.append(Pose.from_array(np.add(guess, (x[best], y[best], turn[best]))))
        scores[np.hypot(x - x[best], y - y[best]) + np.abs(turn - turn[best]) / 2 < _SAME_POSE] = -np.inf
    return poses


def _pair_up(
    landmarks: Landmarks, echoes: Array, aside: Array, guess: Pose, window: Window, most: int
) -> _Pairs:
    seen = predict_echoes(landmarks.shapes, np.array(guess))
    marks, heard = np.nonzero(np.abs(echoes["range"] - seen.ranges[:, None]) < window.reach)
    turn = wrap(seen.bearings[marks] - echoes["bearing"][heard])
    parallax = window.reach * np.abs(seen.curvatures[marks])
    possible = np.flatnonzero(np.abs(turn) < window.turn + parallax)
    priority = np.minimum(landmarks.priorities[marks], echoes["contrast"][heard])
    priority = priority / (1 + np.abs(turn) + np.abs(echoes["range"][heard] - seen.ranges[marks]) * 3)
    order = possible[np.argsort(-priority[possible], kind="stable")[:most]]
    marks, heard = marks[order], heard[order]
    variances = ((seen.by_shape @ landmarks.covariances) * seen.by_shape).sum(axis=2)[marks]
    growth, curvature = echoes["range"][heard] - seen.ranges[marks], seen.curvatures[marks]
    parallax = curvature * aside[heard]
    growth += parallax * aside[heard] / 2
    return _Pairs(
        echoes=heard,
        normal_x=-seen.by_pose[marks, 0, 0],
        normal_y=-seen.by_pose[marks, 0, 1],
        curvature=curvature,
        level=growth * (2 + curvature * growth),
        level_per_metre=2 * np.maximum(1 + curvature * growth, 0.1),
        turn_at_guess=turn[order] - parallax,
        range_variance=variances[:, 0] + 2 * echoes["range_sigma"][heard] ** 2 + _RANGE_SLACK**2,
        bearing_variance=variances[:, 1] + echoes["bearing_sigma"][heard] ** 2 + _BEARING_SLACK**2,
    )


@lru_cache(maxsize=1)
def _combinations() -> tuple[Array, Array]:
    """Index pairs, ordered so that those among the first n come first."""
    later, earlier = np.tril_indices(THOROUGH.proposers, -1)
    return earlier, later


def _propose(pairs: _Pairs, window: Window, effort: Effort) -> tuple[Array, Array, Array]:
    count = min(len(pairs.echoes), effort.proposers)
    a, b = (index[: count * (count - 1) // 2] for index in _combinations())
    nx, ny, curvature, level = pairs.normal_x, pairs.normal_y, pairs.curvature, pairs.level
    crossing = nx[a] * ny[b] - ny[a] * nx[b]
    usable = (np.abs(crossing) > _MIN_CROSSING) & (pairs.echoes[a] != pairs.echoes[b])
    a, b, scale = a[usable], b[usable], 0.5 / crossing[usable]
    # Two circles give t = fixed + |t|²·bend; the smaller root of that quadratic is the nearer crossing.
    fixed_x, fixed_y = (
        (level[b] * ny[a] - level[a] * ny[b]) * scale,
        (level[a] * nx[b] - level[b] * nx[a]) * scale,
    )
    bend_x = (curvature[a] * ny[b] - curvature[b] * ny[a]) * scale
    bend_y = (curvature[b] * nx[a] - curvature[a] * nx[b]) * scale
    linear, constant = 1 - 2 * (fixed_x * bend_x + fixed_y * bend_y), fixed_x**2 + fixed_y**2
    discriminant = linear**2 - 4 * (bend_x**2 + bend_y**2) * constant
    squared = 2 * constant / np.maximum(linear + np.sqrt(np.abs(discriminant)), 1e-9)
    near = (discriminant > 0) & (squared < window.reach**2)
    a, b, x, y = a[near], b[near], (fixed_x + squared * bend_x)[near], (fixed_y + squared * bend_y)[near]

    turn_a, variance_a, variance_b = pairs.turn(a, x, y), pairs.bearing_variance[a], pairs.bearing_variance[b]
    gap = wrap(pairs.turn(b, x, y) - turn_a)
    agreed = np.flatnonzero(gap**2 < 4 * (variance_a + variance_b))[: effort.proposals]
    turn = turn_a + gap * variance_a / (variance_a + variance_b)

    # Between parallel walls no two pairs cross: each pair alone proposes the shortest shift that fits it.
    alone = np.arange(min(count, effort.proposals // 15))
    shift = level[alone] / (1 + pairs.level_per_metre[alone] / 2)
    x = np.concatenate([x[agreed], -shift * nx[alone]])
    y = np.concatenate([y[agreed], -shift * ny[alone]])
    turn = wrap(np.concatenate([turn[agreed], pairs.turn_at_guess[alone]]))
    inside = np.abs(turn) <= window.turn
    return x[inside], y[inside], turn[inside]


def _votes(pairs: _Pairs, x: Array, y: Array, turn: Array, echo_count: int) -> Array:
    squared = x * x + y * y
    circles = np.stack([pairs.curvature, -2 * pairs.normal_x, -2 * pairs.normal_y, -pairs.level])
    shifts = np.stack([squared, x, y, np.ones_like(x)], axis=1)
    misses = np.abs(shifts.astype(np.float32) @ (circles / pairs.level_per_metre).astype(np.float32))
    slack = _RANGE_SLACK_GROWTH**2 * squared
    widest = 3 * np.sqrt(pairs.range_variance + slack.max()).astype(np.float32)
    poses, voters = np.divmod(np.flatnonzero(misses < widest), len(widest))
    range_variance, bearing_variance = (
        pairs.range_variance[voters] + slack[poses],
        pairs.bearing_variance[voters],
    )
    bearing_misses = wrap(pairs.turn(voters, x[poses], y[poses]) - turn[poses])
    distance = misses[poses, voters] ** 2 / range_variance + bearing_misses**2 / bearing_variance
    # A loose pair fits by chance more often, so its vote is worth less.
    looseness = np.log(range_variance * bearing_variance / (_RANGE_SLACK * _BEARING_SLACK) ** 2)
    worth = 1 - (distance + looseness) / 16
    order = np.flatnonzero(worth > 0)
    order = order[np.argsort(worth[order])]
    ballots = np.zeros((len(x), echo_count))
    ballots[poses[order], pairs.echoes[voters[order]]] = worth[order]
    votes: Array = ballots.sum(axis=1)
    return votes
