"""What both mappers share: the map is drawn a block at a time, and only where its views have changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import TILE, Box, Grid
from rslam_ros.core.mapping.views import View

BLOCK = 4 * TILE


def blocks_of(boxes: Iterable[Box], margin: int = 0) -> set[Box]:
    """The blocks within `margin` of the boxes. The origin is the middle of one, so a room needs no other."""
    return {block for box in boxes for block in box.grown(margin).squares(BLOCK, BLOCK // 2)}


class Drawing(ABC):
    """`grades` are below 0 where a cell is free, 0 where it is unknown, and above 0 where it is occupied.

    A block is always drawn afresh from all its views, so the result does not depend on earlier drawings.
    """

    def __init__(self, cell: float) -> None:
        self.cell, self.grades = cell, Grid()
        # The cells that each view's radar and points lie in, oldest view first.
        self.boxes: dict[View, Box] = {}

    def update(self, views: list[View]) -> None:
        before = self.boxes
        self.boxes = {view: before.get(view) or self._box(view) for view in views}
        gone = {view: box for view, box in before.items() if view not in self.boxes}
        new = {view: box for view, box in self.boxes.items() if view not in before}
        if gone or new:
            self._views, self._table = views, np.reshape(list(self.boxes.values()), (-1, 4))
            self._redraw(gone, new)

    @abstractmethod
    def probability(self, grades: Array) -> Array:
        """float32, for each of the grades."""

    @abstractmethod
    def _redraw(self, gone: dict[View, Box], new: dict[View, Box]) -> None: ...

    def _touching(self, box: Box) -> tuple[list[View], Box]:
        """The views that reach into `box`, and the part of it that they cover."""
        found = np.flatnonzero(box.overlaps(self._table))
        covered = Box.union(self._table[found]).cut_to(box) if len(found) else Box(0, 0, 0, 0)
        return [self._views[index] for index in found], covered

    def _box(self, view: View) -> Box:
        places = np.append(view.places, view.origin) / self.cell
        # With room for the radar's own footprint, and for the cells that share a point.
        return Box.around(np.floor(places.view(float).reshape(-1, 2))).grown(3)
