"""The default mapper for a radar whose echoes stand apart: thin surfaces, long walls and small objects."""

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Box, Polygon, coverage, spread
from rslam_ros.core.mapping.ray_casting import Found, RayCasting, free_grade, occupied_grade
from rslam_ros.core.mapping.ridges import MARGIN, find_ridges
from rslam_ros.core.mapping.views import View
from rslam_ros.core.mapping.visibility import RayFan, Visibility
from rslam_ros.core.mapping.walls import WALL, Continuation

# In cells: how far beyond its block a wall is followed.
_WALL_MARGIN = 96
# In metres. Coarser maps are of streets, where a gap in a row of things is a way through.
_INDOOR_CELL = 0.15
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
# In cells: a surface further than this from free space was never seen directly.
_FRINGE = 3
# An object needs this many views, and this share of those that looked at its place.
_OBJECT_VIEWS, _OBJECT_SHARE = 1.7, 0.06
# In the image of the surfaces, which else holds their grades.
_CONTINUED = -1


class Surfaces(RayCasting):
    def __init__(self, cell: float) -> None:
        super().__init__(cell, _WALL_MARGIN if cell < _INDOOR_CELL else MARGIN)
        # What is free by each view's own word.
        self._clear: dict[View, Polygon] = {}

    def _redraw(self, gone: dict[View, Box], new: dict[View, Box]) -> None:
        for view in gone:
            del self._clear[view]
        self._clear.update((view, RayFan(view, self.cell).clear()) for view in new)
        super()._redraw(gone, new)

    def _find(self, box: Box, views: list[View]) -> Found:
        places = np.concatenate([view.places for view in views]) / self.cell
        evidence = spread(box, places, np.concatenate([view.points["surface"] for view in views]))
        clear = coverage(box, [self._clear[view] for view in views])
        ridges = find_ridges(evidence, clear)
        continued = np.zeros_like(ridges)
        if self.cell < _INDOOR_CELL and ridges.any():
            continued = Continuation(ridges, clear, spread(box, places) > 0, self.cell).draw()
        walls = (continued == WALL) * np.int8(_CONTINUED)
        walls[ridges > 0] = occupied_grade(evidence[ridges > 0])
        return Found(walls, cv2.dilate(np.where(ridges > 0, np.uint8(WALL), continued), _CROSS))

    def _sight(self, view: View, barriers: Array) -> Visibility:
        return RayFan(view, self.cell).sight(barriers)

    def _grade(self, box: Box, surfaces: Array, sights: dict[View, Visibility]) -> Array:
        free = coverage(box, [sight.free for sight in sights.values()] + list(map(self._footprint, sights)))
        grades = free_grade(free)
        fringe = cv2.dilate((free > 0).view(np.uint8), np.ones((2 * _FRINGE + 1,) * 2, np.uint8))
        occupied = (surfaces > 0) & (fringe > 0)
        # A wall's mirror image is continued too, but no part of it is seen.
        count, labels = cv2.connectedComponents((occupied | (surfaces == _CONTINUED)).view(np.uint8))
        seen = np.zeros(count, bool)
        seen[labels[occupied]] = True
        occupied = seen[labels]
        grades[occupied] = abs(surfaces[occupied])
        echoes = spread(box, np.concatenate([np.zeros(0), *(sight.echoes for sight in sights.values())]))
        objects = _objects(echoes, free)
        grades[objects] = np.maximum(grades[objects], occupied_grade(echoes[objects]))
        return grades


def _objects(echoes: Array, free: Array) -> tuple[Array, Array]:
    """The rows and columns of the cells on which lone echoes from several views agree."""
    rows, columns = np.nonzero(echoes[1:-1, 1:-1] > 0)
    around = np.array([echoes[rows + up, columns + right] for up in range(3) for right in range(3)])
    rows, columns = rows + 1, columns + 1
    onlookers = free[rows, columns]
    needed = np.clip(0.5 * onlookers, 0.5, _OBJECT_VIEWS + _OBJECT_SHARE * onlookers)
    found = (around.sum(axis=0) >= needed) & (2 * echoes[rows, columns] >= around.max(axis=0))
    return rows[found], columns[found]
