"""A world from an occupancy map: straight faces and poles, since a staircase of cells would all glint."""

import math
from itertools import pairwise

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import OCCUPIED, OccupancyMap
from rslam_ros.sim.scene import cross
from rslam_ros.sim.world import Body, Wall, World

# An obstacle within a square of this side in metres is a pole.
_POLE = 0.21
_SHORTEST = 1e-6
# In cells: how far an outline may stray from its face, and a corner from the outline.
_STRAIGHT, _CORNER = 1.5, 2.0
# Contours run through cells' centres; on finer cells they keep a thin wall's two faces apart.
_FINER = 4


def world_from_map(occupancy: OccupancyMap, seed: int, roughness: float) -> World:
    cell, origin = occupancy.resolution, complex(*occupancy.origin)
    occupied = (occupancy.trinary() == OCCUPIED).astype(np.uint8)
    count, labels, boxes, centres = cv2.connectedComponentsWithStats(occupied)
    random = np.random.default_rng([seed, 6])
    walls, poles = [], []
    for label in range(1, count):
        left, bottom, width, height, area = boxes[label].tolist()
        reflectivity = random.uniform(0.3, 0.6)
        if max(width, height) * cell <= _POLE or area == 1:
            centre = origin + (complex(*centres[label]) + 0.5 + 0.5j) * cell
            # A hit cell says where a leg is, but overstates its girth.
            poles.append(Body(centre.real, centre.imag, 0.6 * cell * math.sqrt(area / math.pi), reflectivity))
            continue
        for outline in _outlines(labels[bottom : bottom + height, left : left + width] == label):
            corners = origin + (outline + complex(left, bottom)) * cell
            walls += [
                Wall((start.real, start.imag), (end.real, end.imag), roughness, reflectivity)
                for start, end in zip(corners.tolist(), np.roll(corners, -1).tolist(), strict=True)
                if abs(end - start) > _SHORTEST
            ]
    return World(tuple(walls), tuple(poles), seed)


def _outlines(mask: Array) -> list[Array]:
    """Closed polygons as complex numbers, in cells from the mask's corner."""
    finer = np.pad(mask.repeat(_FINER, axis=0).repeat(_FINER, axis=1), 1).astype(np.uint8)
    polygons = []
    for contour in cv2.findContours(finer, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        simplified = cv2.approxPolyDP(contour, _STRAIGHT * _FINER, True)
        points, corners = (pixels[:, 0] @ np.array([1, 1j]) for pixels in (contour, simplified))
        breaks = np.flatnonzero(np.isin(points, corners))
        if len(breaks) >= 2:
            points = (points - 0.5 - 0.5j) / _FINER
            polygons.append(_polygon(points, _needed(points, breaks.tolist())))
    return polygons


def _needed(points: Array, breaks: list[int]) -> Array:
    """Without the breaks inside one straight face, which a chord between two rounded corners leaves."""
    for candidate in breaks.copy():
        index = breaks.index(candidate)
        first, last = breaks[index - 1], breaks[(index + 1) % len(breaks)]
        run = _run(points, first, last if last > first else last + len(points))
        middle, along = _line(run)
        doubles_back = abs(run[-1] - run[0]) < len(run) / _FINER / 2
        if (
            len(breaks) > 3
            and not doubles_back
            and abs(((run - middle) / along).imag).max() < _STRAIGHT / 1.5
        ):
            breaks.remove(candidate)
    return np.array(breaks)


def _run(points: Array, first: int, last: int) -> Array:
    """The outline between two breaks, without the rounding at either end."""
    trim = min((last - first) // 4, 2 * _FINER)
    return points.take(np.arange(first + trim, last - trim + 1), mode="wrap")


def _line(points: Array) -> tuple[Array, Array]:
    """The middle and direction of the best line."""
    return points.mean(), np.exp(0.5j * np.angle(np.square(points - points.mean()).sum()))


def _polygon(points: Array, breaks: Array) -> Array:
    """A line fitted between each two breaks of a closed outline, and the corners where the lines meet."""
    lines = [_line(_run(points, *ends)) for ends in pairwise([*breaks, breaks[0] + len(points)])]
    corners = []
    for index, near in enumerate(points[breaks]):
        (before, before_along), (after, after_along) = sides = lines[index - 1], lines[index]
        sine = float(cross(before_along, after_along))
        meeting = before + before_along * cross(after - before, after_along) / (sine or 1e-12)
        if abs(meeting - near) < _CORNER:
            corners.append(meeting)
        else:
            corners += [middle + along * ((near - middle) / along).real for middle, along in sides]
    return np.array(corners)
