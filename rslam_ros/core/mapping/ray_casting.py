"""The default mapper's plan: find the surfaces from all views together, then what each saw before them."""

from abc import abstractmethod
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.drawing import BLOCK, Drawing, blocks_of
from rslam_ros.core.mapping.grid import Box, Grid, Polygon
from rslam_ros.core.mapping.views import View
from rslam_ros.core.mapping.visibility import Visibility, sight_box

# A cell's probability, by its grade: the number of views that saw something in it, or that saw through it.
_MOST_GRADE = 5
_PROBABILITY = np.array([0.5, 0.7, 0.8, 0.88, 0.93, 0.97, 0.03, 0.05, 0.07, 0.1, 0.15], np.float32)
# A planner needs the radar's own place to be free, though half of it may be out of view.
_FOOTPRINT = 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
# Cells beyond a sight that its echoes may be shared with.
_SPARE = 4
_NOWHERE, _NOTHING = Box(0, 0, 0, 0), np.zeros((0, 0), np.int8)


class Found(NamedTuple):
    """Images of one box: the surfaces, in the subclass's own code, and what stops a ray."""

    surfaces: Array
    barriers: Array


class RayCasting(Drawing):
    """`margin` is how many cells around a block its drawing takes into account."""

    def __init__(self, cell: float, margin: int) -> None:
        super().__init__(cell)
        self._margin, self._surfaces, self._barriers = margin, Grid(), Grid()
        self._sights: dict[View, Visibility] = {}

    def probability(self, grades: Array) -> Array:
        probability: Array = _PROBABILITY[grades]
        return probability

    @abstractmethod
    def _find(self, box: Box, views: list[View]) -> Found: ...

    @abstractmethod
    def _sight(self, view: View, barriers: Array) -> Visibility:
        """What the view saw, given the barriers in its `sight_box`."""

    @abstractmethod
    def _grade(self, box: Box, surfaces: Array, sights: dict[View, Visibility]) -> Array: ...

    def _footprint(self, view: View) -> Polygon:
        return Polygon.through(view.origin / self.cell + _FOOTPRINT)

    def _redraw(self, gone: dict[View, Box], new: dict[View, Box]) -> None:
        changed, barriers = [*gone.values(), *new.values()], []
        for block in blocks_of(changed, self._margin):
            views, box = self._touching(block.grown(self._margin))
            found = Found(_NOTHING, _NOTHING) if box.cut_to(block).empty else self._find(box, views)
            changed += self._surfaces.replace(block, box, found.surfaces)
            barriers += self._barriers.replace(block, box, found.barriers)
        changed += [self._sights.pop(view).box for view in gone]
        changed += self._look_again(list(new), barriers)

        boxes = np.reshape([self._sights[view].box for view in self._views], (-1, 4))
        for block in blocks_of(changed, self._margin):
            around = block.grown(self._margin)
            near = np.flatnonzero(around.overlaps(boxes))
            parts = np.reshape([*boxes[near].tolist(), *self._surfaces.filled(around)], (-1, 4))
            box, grades = _NOWHERE, _NOTHING
            if block.overlaps(parts).any():
                box = Box.union(parts).grown(_SPARE).cut_to(around)
                sights = {self._views[index]: self._sights[self._views[index]] for index in near}
                grades = self._grade(box, self._surfaces.read(box), sights)
            self.grades.replace(block, box, grades)

    def _look_again(self, new: list[View], changes: list[Box]) -> list[Box]:
        """Cast the rays of the new views, and of those in whose sight a barrier has changed.

        Returns the boxes in which the free space or the echoes may be different now.
        """
        older = list(self._sights)
        boxes = np.reshape([sight.box for sight in self._sights.values()], (-1, 4))
        affected = np.zeros(len(older), bool)
        for change in changes:
            affected |= change.overlaps(boxes)
        again = [older[index] for index in np.flatnonzero(affected)]
        stale, neighbours = [self._sights[view].box for view in again], defaultdict(list)
        for view in again + new:
            neighbours[view.pose.x / self.cell // BLOCK, view.pose.y / self.cell // BLOCK].append(view)
        for views in neighbours.values():
            own = [sight_box(view, self.cell) for view in views]
            around = Box.union(own)
            barriers = self._barriers.read(around).view(np.uint8)
            for view, box in zip(views, own, strict=True):
                self._sights[view] = self._sight(view, barriers[box.inside(around)])
                stale.append(self._sights[view].box)
        return stale


def free_grade(views: Array) -> Array:
    grades: Array = -np.minimum(views, _MOST_GRADE).astype(np.int8)
    return grades


def occupied_grade(views: Array) -> Array:
    grades: Array = np.minimum(views + 1, _MOST_GRADE).astype(np.int8)
    return grades
