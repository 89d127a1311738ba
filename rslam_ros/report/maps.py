"""The occupancy map as a picture, with trajectories on it."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from rslam_ros.report import figures
from rslam_ros.report.figures import Extent
from rslam_ros.report.metrics import interruptions

_CELL_COLOURS = {"unknown": "#e4e8ee", "free": "#ffffff", "occupied": figures.INK}
_MOST_MARKED_POSES = 120


def map_picture(occupancy: OccupancyMap, pixel: float) -> tuple[Array, Extent]:
    """RGB bytes of the known part, top row first, with pixels of at least `pixel` metres.

    An obstacle wins its pixel, so that thin walls stay visible.
    """
    cells = occupancy.trinary()
    rows, columns = _known_part(cells)
    cells = cells[rows, columns]
    block = max(1, math.ceil(pixel / occupancy.resolution))
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], block), axis=axis)
    palette = np.rint(255 * np.array([to_rgb(colour) for colour in _CELL_COLOURS.values()])).astype(np.uint8)
    left, bottom = np.array([columns.start, rows.start], float) * occupancy.resolution + occupancy.origin
    height, width = np.array(cells.shape) * occupancy.resolution * block
    picture = palette[np.searchsorted((UNKNOWN, FREE, OCCUPIED), cells[::-1])]
    return picture, (left, left + width, bottom, bottom + height)


def bounds(occupancy: OccupancyMap, *trajectories: Array | None) -> Extent:
    """What a view must hold: the known cells and the poses, with a margin, and at least a metre each way."""
    cells = occupancy.trinary()
    points = [each[:, 1:3] for each in trajectories if each is not None and len(each)]
    if (cells != UNKNOWN).any() or not points:
        rows, columns = _known_part(cells)
        corners = np.array([(columns.start, rows.start), (columns.stop, rows.stop)])
        points.append(corners * occupancy.resolution + occupancy.origin)
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    middle, half = (low + high) / 2, 0.53 * np.maximum(high - low, 1.0)
    return middle[0] - half[0], middle[0] + half[0], middle[1] - half[1], middle[1] + half[1]


def draw_map(
    axes: Axes,
    occupancy: OccupancyMap,
    trajectory: Array,
    truth: Array | None = None,
    *,
    closures: Array | None = None,
    view: Extent | None = None,
    unsure: Array | None = None,
) -> list[Artist]:
    """Fill the axes at equal scale; returns the legend's entries.

    `closures` has rows of x0, y0, x1 and y1. `unsure` flags the poses that are predicted or untied.
    """
    left, right, bottom, top = view or bounds(occupancy, trajectory, truth)
    pixel = max((right - left) / axes.bbox.width, (top - bottom) / axes.bbox.height)
    picture, extent = map_picture(occupancy, pixel)
    axes.imshow(picture, extent=extent, interpolation="nearest", aspect="auto")
    if truth is not None:
        axes.plot(*_line(truth), color=figures.ORANGE, linewidth=4, alpha=0.75, label="truth")
    if closures is not None and len(closures):
        axes.plot(*figures.segments(closures), color=figures.PURPLE, linewidth=1, label="loop closure")
    if len(trajectory):
        marker = "o" if len(trajectory) <= _MOST_MARKED_POSES else ""
        sure = trajectory.copy()
        if unsure is not None and unsure.any():
            sure[unsure, 1:], around = np.nan, trajectory.copy()
            around[~np.convolve(unsure, [1, 1, 1])[1:-1].astype(bool), 1:] = np.nan
            axes.plot(*_line(around), ":", color=figures.RED, lw=1.4, label="predicted or untied")
        axes.plot(*_line(sure), color=figures.BLUE, lw=1.4, marker=marker, ms=3, label="estimate")
        axes.plot(*trajectory[0, 1:3], "o", color=figures.GREEN, ms=8, markeredgecolor="white", label="start")
    reach = np.array([-0.5, 0.5]) * pixel
    axes.set_xlim(*((left + right) / 2 + reach * axes.bbox.width))
    axes.set_ylim(*((bottom + top) / 2 + reach * axes.bbox.height))
    axes.set_facecolor(_CELL_COLOURS["unknown"])
    cells = [
        Patch(facecolor=fill, edgecolor=figures.RULE, label=name) for name, fill in _CELL_COLOURS.items()
    ]
    return [*axes.get_legend_handles_labels()[0], *reversed(cells)]


def _known_part(cells: Array) -> tuple[slice, slice]:
    known = cells != UNKNOWN
    if not known.any():
        return slice(0, 1), slice(0, 1)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _line(trajectory: Array) -> Array:
    """x and y, broken where no pose is known for a while."""
    return np.insert(trajectory[:, 1:3], interruptions(trajectory[:, 0]), np.nan, axis=0).T
