"""Cells without bounds, kept in tiles, and the dense patches that are drawn and written into them.

Cell (column, row) = (0, 0) has its corner at the origin. Places are x + jy, in cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from rslam_ros.core.arrays import Array

TILE = 128


def cells_of(places: Array, resolution: float) -> Array:
    """The (column, row) of each x + jy."""
    cells: Array = np.floor(np.column_stack([places.real, places.imag]) / resolution).astype(int)
    return cells


class Box(NamedTuple):
    """The cells from `left` and `bottom` up to, and without, `right` and `top`."""

    left: int
    bottom: int
    right: int
    top: int

    @classmethod
    def around(cls, cells: Array) -> Box:
        """Of rows of (column, row)."""
        left, bottom, width, height = cv2.boundingRect(cells.astype(np.int32, copy=False))
        return cls(left, bottom, left + width, bottom + height)

    @classmethod
    def union(cls, boxes: Array | list[Box]) -> Box:
        rows = np.asarray(boxes)
        return cls(*rows[:, :2].min(axis=0).tolist(), *rows[:, 2:].max(axis=0).tolist())

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.top - self.bottom, 0), max(self.right - self.left, 0)

    @property
    def empty(self) -> bool:
        return self.right <= self.left or self.top <= self.bottom

    def grown(self, margin: int) -> Box:
        return Box(self.left - margin, self.bottom - margin, self.right + margin, self.top + margin)

    def cut_to(self, other: Box) -> Box:
        left, bottom, right, top = other
        return Box(max(self[0], left), max(self[1], bottom), min(self[2], right), min(self[3], top))

    def inside(self, outer: Box) -> tuple[slice, slice]:
        """Its rows and columns in an image of `outer`."""
        left, bottom = outer[:2]
        return slice(self[1] - bottom, self[3] - bottom), slice(self[0] - left, self[2] - left)

    def overlaps(self, boxes: Array) -> Array:
        """For each row of `boxes`, whether it shares a cell with this one."""
        shared = (boxes[:, :2] < self[2:]) & (boxes[:, 2:] > self[:2])
        return np.asarray(shared.all(axis=1))

    def squares(self, side: int, shift: int = 0) -> Iterator[Box]:
        """The squares that it touches, of a pattern with a corner at (shift, shift)."""
        columns, rows = (range(self[i] - (self[i] - shift) % side, self[i + 2], side) for i in (0, 1))
        return (Box(x, y, x + side, y + side) for x, y in product(columns, rows))


class Polygon(NamedTuple):
    corners: Array
    box: Box

    @classmethod
    def through(cls, places: Array) -> Polygon:
        corners = np.floor(places.view(float).reshape(-1, 2)).astype(np.int32)
        return cls(corners, Box.around(corners))


class Grid:
    """int8 cells, zero at first. Only the tiles that hold something take memory."""

    def __init__(self) -> None:
        self.tiles: dict[Box, Array] = {}

    def read(self, box: Box) -> Array:
        values = np.zeros(box.shape, np.int8)
        for tile in box.squares(TILE):
            if tile in self.tiles:
                part = tile.cut_to(box)
                values[part.inside(box)] = self.tiles[tile][part.inside(tile)]
        return values

    def filled(self, box: Box) -> list[Box]:
        """For each tile that `box` touches, the part that is not zero."""
        return [nonzero_box(self.tiles[tile], tile) for tile in box.squares(TILE) if tile in self.tiles]

    def replace(self, block: Box, box: Box, values: Array) -> list[Box]:
        """Make a block of whole tiles hold the `values` of `box`, and else zero. Returns what changed."""
        changed = []
        for tile in block.squares(TILE):
            part, old = tile.cut_to(box), self.tiles.pop(tile, None)
            if part.empty and old is None:
                continue
            new = np.zeros(tile.shape, np.int8)
            if not part.empty:
                new[part.inside(tile)] = values[part.inside(box)]
            if new.any():
                self.tiles[tile] = new
            changed.append(nonzero_box(new if old is None else new ^ old, tile))
        return [each for each in changed if not each.empty]


def nonzero_box(values: Array, box: Box) -> Box:
    """The part of `box` in which its one-byte `values` are not zero."""
    left, bottom, width, height = cv2.boundingRect(values.view(np.uint8))
    return Box(box.left + left, box.bottom + bottom, box.left + left + width, box.bottom + bottom + height)


def spread(box: Box, places: Array, weights: Array | float = 1.0) -> Array:
    """An image of `box`, with each weight shared among the four cells nearest to its place."""
    rows, columns = box.shape
    x, y = places.real - (box.left - 0.5), places.imag - (box.bottom - 0.5)
    within = np.flatnonzero((x >= 0) & (x < columns + 1) & (y >= 0) & (y < rows + 1))
    x, y, weights = x[within], y[within], np.broadcast_to(weights, places.shape)[within]
    column, row, width = x.astype(int), y.astype(int), columns + 2
    right, upper = x - column, (y - row) * weights
    lower = weights - upper
    shares = np.concatenate([(1 - right) * lower, right * lower, (1 - right) * upper, right * upper])
    cells = (row * width + column + np.array([[0], [1], [width], [width + 1]])).ravel()
    image = np.bincount(cells, shares, (rows + 2) * width).reshape(-1, width)
    return image[1:-1, 1:-1].astype(np.float32)


def coverage(box: Box, polygons: list[Polygon]) -> Array:
    """An image of `box`: how many of the polygons cover each cell."""
    counts = np.zeros(box.shape, np.int32)
    for corners, own in polygons:
        part = own.cut_to(box)
        if not part.empty:
            inside = np.zeros(part.shape, np.uint8)
            cv2.fillPoly(inside, [corners], (1,), offset=(-part.left, -part.bottom))
            counts[part.inside(box)] += inside
    return counts
