"""How well a map shows a simulated room."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, OccupancyMap

_NEAR, _SAMPLING = 0.1, 0.01


class MapScore(NamedTuple):
    """Shares: of the occupied cells near something, of the walls near an occupied cell, and of the room."""

    precision: float
    wall_recall: float
    free_inside: float
    free_outside: float


def centres(occupancy: OccupancyMap, state: int) -> Array:
    """The x and y of the cells that are FREE, OCCUPIED or UNKNOWN."""
    cells = np.argwhere(occupancy.trinary() == state)[:, ::-1]
    places: Array = (cells + 0.5) * occupancy.resolution + occupancy.origin
    return places


def score_map(occupancy: OccupancyMap, walls: Array, objects: Array) -> MapScore:
    """`walls` and `objects` are a Simulation's. The first four walls must enclose the room."""
    occupied, free = centres(occupancy, OCCUPIED), centres(occupancy, FREE) @ np.array([1, 1j])
    starts = walls[:, 0] + 1j * walls[:, 1]
    spans = walls[:, 2] + 1j * walls[:, 3] - starts
    on_walls = np.vstack(
        [
            np.linspace(wall[:2], wall[2:], int(abs(span) / _SAMPLING))
            for wall, span in zip(walls, spans, strict=True)
        ]
    )
    precision = recall = 0.0
    if len(occupied):
        right = cKDTree(on_walls).query(occupied)[0] < _NEAR
        for x, y, radius in objects:
            right |= np.hypot(occupied[:, 0] - x, occupied[:, 1] - y) < radius + _NEAR
        precision, recall = float(right.mean()), float(np.mean(cKDTree(occupied).query(on_walls)[0] < _NEAR))
    area = (starts[:4].conj() * spans[:4]).imag.sum() / 2
    inward = np.sign(area) * ((free[:, None] - starts[:4]) * spans[:4].conj()).imag / abs(spans[:4])
    depth, share = inward.min(axis=1), occupancy.resolution**2 / abs(area)
    return MapScore(
        precision, recall, float((depth > 0).sum() * share), float((depth < -_NEAR).sum() * share)
    )
