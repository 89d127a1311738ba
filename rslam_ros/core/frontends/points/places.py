"""A place as the points of the last few clouds, and the search for one such place in another."""

import cmath
import math

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import KERNEL, pulls
from rslam_ros.core.mapping.views import one_per_cell
from rslam_ros.core.place import BLIND_SPACINGS, Place, PlaceMatch, Window, outline_of
from rslam_ros.core.pose import Pose, wrap

# In keyframe spacings: the side of a cell of the outline and of the search, and how far the search looks.
_CELL, _SEARCH_CELL, _SEARCH_REACH = 0.5, 0.6, 40
# A cell that was hit this often has its full weight.
_SURE = 4
_TURN_STEP, _ITERATIONS, _FEWEST = 0.06, 4, 8
_INDEPENDENCE = 0.2
# The correlation that counts as a strength of 1.
_SCORE, _SCORE_FOR_EACH_STRENGTH = 0.4, 0.1
# What a match does not know about its own error, in keyframe spacings and radians.
_LEAST_ERROR = np.array([0.2, 0.2, 0.02])
# In keyframe spacings: a deviation beyond which a direction counts as unseen.
_BLIND = 1.0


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
    pose = _search(fixed, fixed_weights, points, weights, guess, window, _SEARCH_CELL * spacing)
    sigmas, log_weights = (KERNEL[0] * spacing, KERNEL[1]), np.log(fixed_weights)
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
            (ours, weights, pulls(points, points, np.log(weights), sigmas).support),
            (theirs, fixed_weights, pulls(places, places, log_weights, sigmas).support),
        )
    )
    score = min(float(weights @ found.support) / math.sqrt(own * other), 1)
    covariance = np.linalg.inv(information * _INDEPENDENCE)
    blind = bool(np.linalg.eigvalsh(covariance[:2, :2])[1] > (_BLIND * spacing) ** 2)
    covariance += np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2)
    return PlaceMatch(pose, covariance, 1 + (score - _SCORE) / _SCORE_FOR_EACH_STRENGTH, score, blind)


def _points(place: Place) -> tuple[Array, Array]:
    x, y, weights = place.outline.T
    usable = (weights > 0) & (np.hypot(x, y) > 0)
    return (x + 1j * y)[usable], weights[usable]


def _in_view(place: Place, points: Array) -> Array:
    middle, width = place.view
    inside: Array = np.abs(wrap(np.angle(points) - middle)) <= width / 2
    return inside


def _search(
    fixed: Array,
    fixed_weights: Array,
    points: Array,
    weights: Array,
    guess: Pose,
    window: Window,
    cell: float,
) -> Pose:
    """The best overlap on a grid of shifts and turns around the guess."""
    steps, turn_steps = math.ceil(window.reach / cell), math.ceil(window.turn / _TURN_STEP)
    half = round(_SEARCH_REACH / _SEARCH_CELL) + 2 * steps
    side = 2 * half + 1

    def indices(places: Array, margin: int) -> Array:
        cells = np.rint(places / cell)
        x, y = (
            part.clip(margin - half, half - margin).astype(int) + half for part in (cells.real, cells.imag)
        )
        flat: Array = y * side + x
        return flat

    hits = np.bincount(indices(fixed - complex(guess.x, guess.y), 0), fixed_weights, side * side)
    image = np.sqrt(cv2.GaussianBlur(hits.reshape(side, side).astype(np.float32), (5, 5), 0.8)).ravel()
    headings = guess.heading + _TURN_STEP * np.arange(-turn_steps, turn_steps + 1)
    shifts = np.arange(-steps, steps + 1)
    turned = indices(np.exp(1j * headings)[:, None] * points, steps)
    scores = image[turned[:, None] + (shifts[:, None] * side + shifts).reshape(-1, 1)] @ weights
    turn, y, x = np.unravel_index(scores.argmax(), (len(headings), len(shifts), len(shifts)))
    return Pose.from_array(np.array([guess.x + cell * shifts[x], guess.y + cell * shifts[y], headings[turn]]))
