"""How well a map shows a simulated room, or what a lidar saw."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, OccupancyMap

_NEAR, _SAMPLING = 0.1, 0.01
# Metres: how near a cell must be to a lidar point, and how far from the path both are scored.
_NEAR_LIDAR, _BESIDE = 0.25, 3.0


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


class LidarScore(NamedTuple):
    """`erased` is the share of the lidar's points in free space with no occupied cell near them."""

    precision: float
    wall_recall: float
    erased: float
    floor_free: float


def score_against_lidar(occupancy: OccupancyMap, path: Array, true_path: Array, lidar: Array) -> LidarScore:
    """All are rows of x and y. The lidar's points are moved by the rigid fit of the true path to the path."""
    got, want, points = (rows @ np.array([1, 1j]) for rows in (path, true_path, lidar))
    turn = np.exp(1j * np.angle(np.vdot(want - want.mean(), got - got.mean())))
    lidar, occupied = _rows((points - want.mean()) * turn + got.mean()), centres(occupancy, OCCUPIED)
    free = cKDTree(centres(occupancy, FREE))

    def distance(places: Array, others: Array) -> Array:
        return cKDTree(others).query(places)[0]

    def is_free(places: Array, cells: float) -> Array:
        return free.query(places, p=np.inf)[0] <= cells * occupancy.resolution

    beside = lidar[distance(lidar, path) <= _BESIDE]
    found = distance(beside, occupied) <= _NEAR_LIDAR
    # The open floor is sampled in discs around the path that stop short of the nearest obstacle.
    radii = np.clip(distance(path[::5], lidar) - _NEAR_LIDAR, 0, _BESIDE)
    sunflower = np.sqrt((np.arange(40) + 0.5) / 40) * np.exp(2.4j * np.arange(40))
    floor = _rows(np.unique(np.round(got[::5, None] + np.outer(radii, sunflower), 1)))
    return LidarScore(
        float(np.mean(distance(occupied[distance(occupied, path) <= _BESIDE], lidar) <= _NEAR_LIDAR)),
        float(found.mean()),
        float(np.mean(is_free(beside, 0.5) & ~found)),
        float(is_free(floor, 0.51).mean()),
    )


def _rows(places: Array) -> Array:
    return np.column_stack([places.real, places.imag])
