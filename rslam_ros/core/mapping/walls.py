"""Long straight walls, continued where they gave no echo: behind furniture, and where they are smooth.

Lengths are in metres unless they say otherwise, and places are x + jy.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.ridges import DIRECTIONS

MIRROR, WALL = 1, 2

# In cells. At 5 cm, the shortest wall is longer than most furniture.
_SHORTEST_PIECE, _SHORTEST_SEED, _SHORTEST_WALL = 5, 14, 40
_LONGEST_GAP = 2.2
_LONGEST_TO_CORNER = 3.2
_ON_LINE = 0.07
# The sine of the angle that a piece may make with its wall, and the least between two walls at a corner.
_PARALLEL, _CORNER = 0.4, 0.7
# Cells of a gap that may have been seen through, since bearings err.
_STRAY_CELLS = 3
_CORNER_CELLS = 3


@dataclass(frozen=True, eq=False)
class _Wall:
    """`pieces` are rows of first and last distance from `middle`, in the direction `along`."""

    middle: complex
    along: complex
    pieces: Array

    def at(self, distance: float) -> complex:
        return self.middle + self.along * distance


class Continuation:
    """Takes images of one size: the ridges, what was seen through, and where echoes came from."""

    def __init__(self, ridges: Array, clear: Array, echoes: Array, cell: float) -> None:
        self._clear, self._echoes, self._cell = clear, echoes, cell
        rows, columns = np.nonzero(ridges)
        self._normals = ridges[rows, columns].astype(int) - 1
        self._places = (columns + 1j * rows) * cell
        self._directions = 1j * np.exp(1j * np.pi * self._normals / DIRECTIONS)
        self._tree = cKDTree(np.column_stack([self._places.real, self._places.imag]))

    def draw(self) -> Array:
        """uint8: WALL on the stretches that are added, MIRROR where a straight surface may go on unseen."""
        lines = self._lines()
        walls = [line for line in lines if np.diff(line.pieces).sum() >= _SHORTEST_WALL * self._cell]
        stretches = [
            (wall.at(first), wall.at(last))
            for wall in walls
            for first, last in zip(wall.pieces[:-1, 1], wall.pieces[1:, 0], strict=True)
        ]
        image = np.zeros(self._clear.shape, np.uint8)
        for line in lines:
            first, last = line.pieces[0, 0] - _LONGEST_TO_CORNER, line.pieces[-1, 1] + _LONGEST_TO_CORNER
            image[self._cells(line.at(first), line.at(last))] = MIRROR
        for start, end in stretches + self._to_corners(walls):
            image[self._cells(start, end)] = WALL
        return image

    def _lines(self) -> list[_Wall]:
        taken, walls = np.zeros(len(self._places), bool), []
        for seed in self._seeds():
            if taken[seed].mean() > 0.3:
                continue
            members = seed
            # Each round takes in what lies on the line, which then points better to what is further on.
            for _ in range(4):
                count = len(members)
                wall, members = self._grown(members, seed)
                if len(members) == count:
                    break
            taken[members] = True
            if len(wall.pieces):
                walls.append(wall)
        return walls

    def _seeds(self) -> list[Array]:
        """Chains of ridge cells of about one direction, longest first."""
        pairs = self._tree.query_pairs(1.5 * self._cell, output_type="ndarray")
        count, seeds = len(self._places), []
        for normal in range(DIRECTIONS):
            chosen = (self._normals - normal) % DIRECTIONS < 2
            links = pairs[chosen[pairs].all(axis=1)]
            labels = connected_components(
                coo_matrix((np.ones(len(links)), tuple(links.T)), (count, count)), directed=False
            )[1]
            long = np.flatnonzero(np.bincount(labels)[labels] >= _SHORTEST_SEED)
            long = long[np.argsort(labels[long], kind="stable")]
            seeds += np.split(long, np.flatnonzero(np.diff(labels[long])) + 1) if len(long) else []
        return sorted(seeds, key=len, reverse=True)

    def _grown(self, members: Array, seed: Array) -> tuple[_Wall, Array]:
        """The line through `members`, with the pieces that follow on from `seed` across unrefuted gaps."""
        places = self._places[members]
        middle = complex(places.mean())
        along = complex(np.exp(0.5j * np.angle(np.square(places - middle).sum())))
        radius = abs(places - middle).max() + 2 * _LONGEST_GAP
        near = np.array(self._tree.query_ball_point((middle.real, middle.imag), radius), int)
        offsets = (self._places[near] - middle) / along
        on = (abs(offsets.imag) < max(_ON_LINE, self._cell)) & (
            abs((self._directions[near] / along).imag) < _PARALLEL
        )
        order = np.argsort(offsets.real[on])
        near, distances = near[on][order], offsets.real[on][order]
        breaks = np.flatnonzero(np.diff(distances) > 2.5 * self._cell)
        pieces = np.column_stack(
            [np.append(distances[:1], distances[breaks + 1]), np.append(distances[breaks], distances[-1:])]
        )
        wall = _Wall(middle, along, pieces[pieces[:, 1] - pieces[:, 0] >= _SHORTEST_PIECE * self._cell])
        pieces = wall.pieces
        if not len(pieces):
            return wall, members
        start = ((self._places[seed].mean() - middle) / along).real
        first = last = int(np.maximum(pieces[:, 0] - start, start - pieces[:, 1]).argmin())
        while first > 0 and self._bridges(wall, first - 1):
            first -= 1
        while last + 1 < len(pieces) and self._bridges(wall, last):
            last += 1
        within = (distances >= pieces[first, 0]) & (distances <= pieces[last, 1])
        return _Wall(middle, along, pieces[first : last + 1]), near[within]

    def _bridges(self, wall: _Wall, piece: int) -> bool:
        first, last = wall.pieces[piece, 1], wall.pieces[piece + 1, 0]
        return bool(last - first <= _LONGEST_GAP) and self._unrefuted(wall.at(first), wall.at(last))

    def _to_corners(self, walls: list[_Wall]) -> list[tuple[complex, complex]]:
        """From each wall's ends to the nearest line of another wall, if an echo came from where they meet."""
        middles, alongs = (np.array([getattr(wall, name) for wall in walls]) for name in ("middle", "along"))
        firsts, lasts = np.array([wall.pieces[[0, -1], [0, 1]] for wall in walls]).reshape(-1, 2).T
        stretches = []
        for wall in walls:
            across = abs((wall.along / alongs).imag) > _CORNER
            distances = -((wall.middle - middles) / alongs).imag[across] / (wall.along / alongs).imag[across]
            on_other = ((wall.middle + wall.along * distances - middles[across]) / alongs[across]).real
            distances = distances[
                np.maximum(firsts[across] - on_other, on_other - lasts[across]) < _LONGEST_TO_CORNER
            ]
            for end, side in ((wall.pieces[0, 0], -1), (wall.pieces[-1, 1], 1)):
                beyond = (distances - end) * side
                length = beyond[beyond > -2 * _SHORTEST_PIECE * self._cell].min(initial=np.inf)
                if 0 < length < _LONGEST_TO_CORNER:
                    start, corner = wall.at(end), wall.at(end + side * length)
                    if self._echoed(corner) and self._unrefuted(start, corner):
                        stretches.append((start, corner))
        return stretches

    def _echoed(self, place: complex) -> bool:
        column, row = round(place.real / self._cell), round(place.imag / self._cell)
        rows, columns = (
            slice(max(at - _CORNER_CELLS, 0), max(at + _CORNER_CELLS + 1, 0)) for at in (row, column)
        )
        return bool(self._echoes[rows, columns].any())

    def _unrefuted(self, start: complex, end: complex) -> bool:
        return bool(np.count_nonzero(self._clear[self._cells(start, end)]) <= _STRAY_CELLS)

    def _cells(self, start: complex, end: complex) -> tuple[Array, Array]:
        """The rows and columns of a line."""
        start, span = start / self._cell, (end - start) / self._cell
        line = start + span * np.linspace(0, 1, int(max(abs(span.real), abs(span.imag))) + 2)
        rows, columns = np.rint([line.imag, line.real]).astype(int)
        inside = (
            (rows >= 0) & (rows < self._clear.shape[0]) & (columns >= 0) & (columns < self._clear.shape[1])
        )
        return rows[inside], columns[inside]
