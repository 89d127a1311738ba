"""The default mapper: find the surfaces from all views together, then what each view saw before them."""

from collections import defaultdict

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.drawing import BLOCK, Drawing, blocks_of
from rslam_ros.core.mapping.grid import Box, Grid, Polygon, coverage, spread
from rslam_ros.core.mapping.ridges import MARGIN, find_ridges
from rslam_ros.core.mapping.views import View
from rslam_ros.core.mapping.visibility import RayFan, Visibility, sight_box
from rslam_ros.core.mapping.walls import WALL, Continuation

# In cells: how far beyond its block a wall is followed.
_WALL_MARGIN = 96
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
_MOST_GRADE = 5
_PROBABILITY = np.array([0.5, 0.7, 0.8, 0.88, 0.93, 0.97, 0.03, 0.05, 0.07, 0.1, 0.15], np.float32)
_CONTINUED = -1
_NOWHERE, _NOTHING = Box(0, 0, 0, 0), np.zeros((0, 0), np.int8)


class Surfaces(Drawing):
    def __init__(self, cell: float) -> None:
        super().__init__(cell)
        self._margin = _WALL_MARGIN if cell < _INDOOR_CELL else MARGIN
        # What each view says alone.
        self._clear: dict[View, Polygon] = {}
        # What they say together: each surface's grade or _CONTINUED, and what stops a ray.
        self._walls, self._barriers = Grid(), Grid()
        # What each says, given the barriers.
        self._sights: dict[View, Visibility] = {}

    def probability(self, grades: Array) -> Array:
        probability: Array = _PROBABILITY[grades]
        return probability

    def _redraw(self, gone: dict[View, Box], new: dict[View, Box]) -> None:
        stale = [self._sights.pop(view).looked_at for view in gone]
        for view in gone:
            del self._clear[view]
        self._clear.update((view, RayFan(view, self.cell).clear()) for view in new)
        walls, barriers = [], []
        for block in blocks_of([*gone.values(), *new.values()], self._margin):
            box, found, stopping = self._find_walls(block)
            walls += self._walls.replace(block, box, found)
            barriers += self._barriers.replace(block, box, stopping)
        stale += self._look_again(list(new), barriers)
        sights = list(map(self._sights.__getitem__, self._views))
        boxes = np.reshape([sight.looked_at for sight in sights], (-1, 4))
        for block in blocks_of([*stale, *walls, *gone.values(), *new.values()], self._margin):
            found = np.flatnonzero(block.grown(self._margin).overlaps(boxes))
            self.grades.replace(block, *self._grade(block, found))

    def _find_walls(self, block: Box) -> tuple[Box, Array, Array]:
        """A box, and its images for `_walls` and `_barriers`."""
        views, box = self._touching(block.grown(self._margin))
        if box.cut_to(block).empty:
            return _NOWHERE, _NOTHING, _NOTHING
        places = np.concatenate([view.places for view in views]) / self.cell
        evidence = spread(box, places, np.concatenate([view.points["surface"] for view in views]))
        clear = coverage(box, [self._clear[view] for view in views])
        ridges = find_ridges(evidence, clear)
        continued = np.zeros_like(ridges)
        if self.cell < _INDOOR_CELL and ridges.any():
            continued = Continuation(ridges, clear, spread(box, places) > 0, self.cell).draw()
        walls = (continued == WALL) * np.int8(_CONTINUED)
        walls[ridges > 0] = _occupied_grade(evidence[ridges > 0])
        return box, walls, cv2.dilate(np.where(ridges > 0, np.uint8(WALL), continued), _CROSS)

    def _look_again(self, new: list[View], changes: list[Box]) -> list[Box]:
        """Cast the rays of the new views, and of those in whose sight a barrier has changed.

        Returns the boxes in which the free space or the echoes may be different now.
        """
        older = list(self._sights)
        boxes = np.reshape([sight.looked_at for sight in self._sights.values()], (-1, 4))
        affected = np.zeros(len(older), bool)
        for change in changes:
            affected |= change.overlaps(boxes)
        again = [older[index] for index in np.flatnonzero(affected)]
        stale = [box for view in again for box in (self._sights[view].looked_at, self.boxes[view])]
        neighbours = defaultdict(list)
        for view in again + new:
            neighbours[view.pose.x / self.cell // BLOCK, view.pose.y / self.cell // BLOCK].append(view)
        for views in neighbours.values():
            own = [sight_box(view, self.cell) for view in views]
            around = Box.union(own)
            barriers = self._barriers.read(around).view(np.uint8)
            for view, box in zip(views, own, strict=True):
                self._sights[view] = RayFan(view, self.cell).sight(barriers[box.inside(around)])
                stale.append(self._sights[view].looked_at)
        return stale

    def _grade(self, block: Box, indices: Array) -> tuple[Box, Array]:
        """A box and its grades, from the views with these indices."""
        if not len(indices):
            return _NOWHERE, _NOTHING
        views = [self._views[index] for index in indices]
        sights = [self._sights[view] for view in views]
        box = Box.union([sight.looked_at for sight in sights]).grown(self._margin)
        box = box.cut_to(block.grown(self._margin))
        footprints = [Polygon.through(view.origin / self.cell + _FOOTPRINT) for view in views]
        free = coverage(box, [sight.free for sight in sights] + footprints)
        grades = -np.minimum(free, _MOST_GRADE).astype(np.int8)

        walls = self._walls.read(box)
        fringe = cv2.dilate((free > 0).view(np.uint8), np.ones((2 * _FRINGE + 1,) * 2, np.uint8))
        occupied = (walls > 0) & (fringe > 0)
        # A wall's mirror image is continued too, but no part of it is seen.
        count, labels = cv2.connectedComponents((occupied | (walls == _CONTINUED)).view(np.uint8))
        seen = np.zeros(count, bool)
        seen[labels[occupied]] = True
        occupied = seen[labels]
        grades[occupied] = abs(walls[occupied])
        echoes = spread(box, np.concatenate([sight.echoes for sight in sights]))
        objects = _objects(echoes, free)
        grades[objects] = np.maximum(grades[objects], _occupied_grade(echoes[objects]))
        return box, grades


def _occupied_grade(views: Array) -> Array:
    grades: Array = np.minimum(views + 1, _MOST_GRADE).astype(np.int8)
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
