"""A place as the points of the last few clouds, and the search for one such place in another."""

import cmath
import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import kernel_for, pulls, support
from rslam_ros.core.frontends.points.search import search
from rslam_ros.core.mapping.views import one_per_cell
from rslam_ros.core.place import BLIND_SPACINGS, Place, PlaceMatch, Window, outline_of
from rslam_ros.core.pose import Pose, wrap

# In keyframe spacings: the side of a cell of the outline.
_CELL = 0.5
# A cell that was hit this often has its full weight.
_SURE = 4
_SEARCH_POINTS, _ITERATIONS, _FEWEST = 64, 4, 8
_INDEPENDENCE = 0.2
# Unrelated places in one building correlate this much. Of the rest, this share counts as a strength of 1.
_CHANCE, _SHARE, _SHARE_FOR_EACH_STRENGTH = 0.28, 0.3, 0.1
# What a match does not know about its own error, in keyframe spacings and radians.
_LEAST_ERROR = np.array([0.2, 0.2, 0.02])
# In keyframe spacings: a deviation beyond which a direction counts as unseen.
_BLIND = 1.0
# So does one along which a slide of so many spacings keeps this share of the match. So many are tried.
_SLIDE, _KEPT, _DIRECTIONS = 2.0, 0.6, 12


def outline(places: Array, spacing: float) -> Array:
    """Ghosts come and go, so the cells that were hit most often come first."""
    cells = one_per_cell(places, np.full(len(places), 1 / _SURE), _CELL * spacing)
    cells = cells[np.argsort(-cells["surface"], kind="stable")]
    return outline_of(cells["range"] * np.exp(1j * cells["bearing"]), cells["surface"])


def match_outlines(
    reference: Place, place: Place, guess: Pose, window: Window, spacing: float
) -> PlaceMatch | None:
    (fixed, fixed_weights), (points, weights) = _points(reference), _points(place)
    if min(len(fixed), len(points)) < _FEWEST:
        return None
    near_guess = (fixed - complex(guess.x, guess.y)) * cmath.exp(-1j * guess.heading)
    pose = guess @ search(points[:_SEARCH_POINTS], near_guess, fixed_weights * _SURE, window, spacing)[0]
    sigmas, log_weights = kernel_for(spacing), np.log(fixed_weights)
    blind_information = np.eye(3) / (BLIND_SPACINGS * spacing) ** 2
    for _ in range(_ITERATIONS):
        places = (fixed - complex(pose.x, pose.y)) * cmath.exp(-1j * pose.heading)
        found = pulls(points, places, log_weights, sigmas)
        rows = (found.jacobian(points) * np.sqrt(weights)[:, None]).reshape(-1, 3)
        information = rows.T @ rows + blind_information
        pose = pose @ Pose(
            *np.linalg.solve(information, rows.T @ (found.residuals * np.sqrt(weights)).ravel())
        )
    # A correlation, over what each of the two places could see of the other.
    ours = weights * _in_view(reference, points * cmath.exp(1j * pose.heading) + complex(pose.x, pose.y))
    theirs = fixed_weights * _in_view(place, places)
    own, other = (
        max(float(seen @ sums), float(every @ sums) / 2)
        for seen, every, sums in (
            (ours, weights, support(points, points, sigmas, np.log(weights))),
            (theirs, fixed_weights, support(places, places, sigmas, log_weights)),
        )
    )
    score = min(float(weights @ found.support) / math.sqrt(own * other), 1)
    share = max(score - _CHANCE, 0) / (1 - _CHANCE)
    covariance = np.linalg.inv(information * _INDEPENDENCE)
    blind = bool(np.linalg.eigvalsh(covariance[:2, :2])[1] > (_BLIND * spacing) ** 2)
    covariance += np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2)
    strength = 1 + (share - _SHARE) / _SHARE_FOR_EACH_STRENGTH
    along = _sliding_axis(points, weights, places, log_weights, spacing) if strength >= 1 else None
    if along is not None:
        axis = np.array([along.real, along.imag, 0]) * BLIND_SPACINGS * spacing
        covariance += np.outer(axis, axis)
    return PlaceMatch(pose, covariance, strength, share, blind or along is not None)


def _sliding_axis(
    points: Array, weights: Array, places: Array, log_weights: Array, spacing: float
) -> complex | None:
    """Points scattered along two bare walls fit best somewhere, but almost as well further along."""
    axes = np.exp(1j * np.pi / _DIRECTIONS * np.arange(_DIRECTIONS))
    moved = points[:_SEARCH_POINTS] + np.r_[0, axes, -axes][:, None] * (_SLIDE * spacing)
    fits = support(moved.ravel(), places, kernel_for(spacing), log_weights).reshape(moved.shape)
    totals = fits @ weights[:_SEARCH_POINTS]
    kept = totals[1:].reshape(2, -1).mean(axis=0)
    return complex(axes[kept.argmax()]) if kept.max() > _KEPT * totals[0] else None


def _points(place: Place) -> tuple[Array, Array]:
    x, y, weights = place.outline.T
    usable = (weights > 0) & (np.hypot(x, y) > 0)
    return (x + 1j * y)[usable], weights[usable]


def _in_view(place: Place, points: Array) -> Array:
    middle, width = place.view
    inside: Array = np.abs(wrap(np.angle(points) - middle)) <= width / 2
    return inside
