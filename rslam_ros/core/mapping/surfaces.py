"""The default mapper: find the surfaces from all views together, then what each view saw before them."""

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Grid
from rslam_ros.core.mapping.ridges import MARGIN, find_ridges
from rslam_ros.core.mapping.views import View
from rslam_ros.core.mapping.visibility import RayFan, Visibility
from rslam_ros.core.mapping.walls import WALL, Continuation

# Evidence is summed in whole numbers, this many to a view, so that taking a view out leaves no trace of it.
_UNIT = 64
_TILE = 128
# In metres. Coarser maps are of streets, where a gap in a row of things is a way through.
_INDOOR_CELL = 0.15
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
# In cells: a surface further than this from free space was never seen directly.
_FRINGE = 3
# A planner needs the radar's own place to be free, though half of it may be out of view.
_FOOTPRINT = 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
# An object needs this many views, and this share of those that looked at its place.
_OBJECT_VIEWS, _OBJECT_SHARE = 1.7, 0.06
# A cell's probability, by the number of views that saw through it, or that saw something in it.
_FREE = np.array([0.5, 0.15, 0.1, 0.07, 0.05, 0.03], np.float32)
_OCCUPIED = np.array([0.7, 0.8, 0.88, 0.93, 0.97], np.float32)


class Surfaces:
    def __init__(self, cell: float) -> None:
        self._cell = cell
        # What each view says alone.
        self._surface, self._echoes, self._clear = Grid(np.int32), Grid(np.int32), Grid(np.int32)
        # What they say together.
        self._ridges, self._barriers = Grid(np.uint8), Grid(np.uint8)
        # What each says, given the barriers.
        self._free, self._objects = Grid(np.int32), Grid(np.int32)
        self._sights: dict[View, Visibility | None] = {}
        self._stale_tiles: set[tuple[int, int]] = set()

    def update(self, gone: list[View], new: list[View]) -> None:
        for view in gone:
            self._enter(view, -1)
            self._enter_sight(self._sights.pop(view), -1)
        for view in new:
            self._enter(view, 1)
            self._sights[view] = None

    def probability(self, low: Array, high: Array) -> Array:
        for tile in self._stale_tiles:
            self._find_ridges(np.array(tile) * _TILE)
        self._stale_tiles.clear()
        ridges = self._ridges.window(low, high)
        continued = np.zeros_like(ridges)
        if self._cell < _INDOOR_CELL:
            echoes = (self._echoes.window(low, high) > 0) | (self._surface.window(low, high) > 0)
            continued = Continuation(ridges, self._clear.window(low, high), echoes, self._cell).draw()
        self._look_again(low, high, cv2.dilate(np.where(ridges > 0, np.uint8(WALL), continued), _CROSS))

        free = self._free.window(low, high)
        fringe = cv2.dilate((free > 0).view(np.uint8), np.ones((2 * _FRINGE + 1,) * 2, np.uint8))
        occupied = (ridges > 0) & (fringe > 0)
        # A wall's mirror image is continued too, but no part of it is seen.
        count, labels = cv2.connectedComponents((occupied | (continued == WALL)).view(np.uint8))
        seen = np.zeros(count, bool)
        seen[labels[occupied]] = True
        occupied = seen[labels]
        occupied[_objects(self._objects.window(low, high), free)] = True
        probability: Array = _FREE[np.minimum(free, len(_FREE) - 1)]
        hits = self._surface.window(low, high)[occupied] + self._objects.window(low, high)[occupied]
        probability[occupied] = _OCCUPIED.take(hits // _UNIT, mode="clip")
        return probability

    def _enter(self, view: View, sign: int) -> None:
        places, points = view.places / self._cell, view.points
        self._surface.spread(places, points["surface"] * (sign * _UNIT))
        self._echoes.spread(view.lone_places / self._cell, np.full(len(view.lone_places), sign * _UNIT))
        self._clear.fill(RayFan(view, self._cell).clear(), sign)
        self._free.fill(view.origin / self._cell + _FOOTPRINT, sign)
        bounds = view.bounds() / self._cell
        (left, bottom), (right, top) = (
            ((bounds + np.array([-2, -2, 2, 2]) * MARGIN) // _TILE).astype(int).reshape(2, 2)
        )
        self._stale_tiles.update((x, y) for x in range(left, right + 1) for y in range(bottom, top + 1))

    def _enter_sight(self, sight: Visibility | None, sign: int) -> None:
        if sight is not None:
            self._free.fill(sight.outline, sign)
            self._objects.spread(sight.echoes, np.full(len(sight.echoes), sign * _UNIT))

    def _find_ridges(self, corner: Array) -> None:
        around = corner - MARGIN, corner + _TILE + MARGIN
        evidence = self._surface.window(*around).astype(np.float32) / _UNIT
        found = find_ridges(evidence, self._clear.window(*around))
        self._ridges.window(corner, corner + _TILE)[...] = found[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def _look_again(self, low: Array, high: Array, barriers: Array) -> None:
        """Cast the rays of the new views, and of those in whose sight a barrier has changed."""
        self._barriers.window(low, high)
        before, self._barriers.values = self._barriers.values, np.zeros_like(self._barriers.values)
        self._barriers.window(low, high)[...] = barriers
        changed, first = before != self._barriers.values, self._barriers.low
        for view, sight in self._sights.items():
            if sight is not None:
                (left, bottom), (right, top) = (
                    np.maximum(corner - first, 0).astype(int) for corner in (sight.low, sight.high + 1)
                )
                if not changed[bottom:top, left:right].any():
                    continue
            self._enter_sight(sight, -1)
            self._sights[view] = RayFan(view, self._cell).sight(self._barriers)
            self._enter_sight(self._sights[view], 1)


def _objects(echoes: Array, free: Array) -> tuple[Array, Array]:
    """The rows and columns of the cells on which lone echoes from several views agree."""
    rows, columns = np.nonzero(echoes[1:-1, 1:-1])
    around = np.array([echoes[rows + up, columns + right] for up in range(3) for right in range(3)])
    rows, columns = rows + 1, columns + 1
    onlookers = free[rows, columns]
    needed = np.clip(0.5 * onlookers, 0.5, _OBJECT_VIEWS + _OBJECT_SHARE * onlookers)
    found = (around.sum(axis=0) >= needed * _UNIT) & (2 * echoes[rows, columns] >= around.max(axis=0))
    return rows[found], columns[found]
