"""The best placement of points on a grid, by branch and bound (Hess et al., ICRA 2016)."""

import numpy as np

from rslam_ros.core.arrays import Array

# Nodes are taken best first, this many at a time, so that numpy has work worth a call.
_BATCH = 64
_CHILDREN = np.array([(0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1)])


class GridSearch:
    """Searches shifts of 0 to 2**depth - 1 cells along both axes of a uint8 grid, which is 0 outside."""

    def __init__(self, grid: Array, depth: int) -> None:
        self._window = 2**depth
        # Level h holds, in each cell, the maximum of the 2**h × 2**h cells that start there.
        self._levels = [np.pad(grid, self._window)]
        for level in range(depth - 1):
            coarse, half = self._levels[-1].copy(), 2**level
            coarse[:-half] = np.maximum(coarse[:-half], coarse[half:])
            coarse[:, :-half] = np.maximum(coarse[:, :-half], coarse[:, half:])
            self._levels.append(coarse)

    def best(self, rows: Array, columns: Array) -> tuple[int, int, int, int]:
        """The highest sum under the points, with its rotation and its shift in rows and columns.

        `rows` and `columns` hold the points' cells, a line for each rotation.
        """
        height, width = self._levels[0].shape
        window = self._window
        # A point that no shift brings onto the grid stays in the empty margin.
        cells = (rows + window).clip(0, height - window) * width + (columns + window).clip(0, width - window)
        roots = np.zeros((len(cells), 3), int)
        roots[:, 0] = np.arange(len(cells))
        stack = [(len(self._levels), roots, np.full(len(roots), np.inf))]
        best = (-1, 0, 0, 0)
        while stack:
            level, nodes, bounds = stack.pop()
            nodes, level = nodes[bounds > best[0]], level - 1
            if not len(nodes):
                continue
            nodes = (nodes[:, None] + _CHILDREN * 2**level).reshape(-1, 3)
            under = self._levels[level].take(cells[nodes[:, 0]] + nodes[:, 1:2] * width + nodes[:, 2:])
            bounds = under.sum(axis=1, dtype=np.int32)
            order = np.argsort(-bounds, kind="stable")
            if level:
                batches = np.split(order, range(_BATCH // 8, len(order), _BATCH))
                stack += [(level, nodes[batch], bounds[batch]) for batch in reversed(batches)]
            elif bounds[order[0]] > best[0]:
                rotation, down, across = nodes[order[0]].tolist()
                best = int(bounds[order[0]]), rotation, down, across
        return best
