"""`overview.png`: the map with the trajectories, and the run over time."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from rslam_ros.report import figures
from rslam_ros.report.metrics import Errors, step_lengths

_CELL_COLOURS = {"unknown": "#e4e8ee", "free": "#ffffff", "occupied": figures.INK}
# The map's axes, in shares of the figure, and the figure in inches.
_MAP_BOX = (0.06, 0.12, 0.585, 0.715)
_SIZE = (12.5, 7.5)
_MOST_MARKED_POSES = 120


def draw_overview(
    title: str,
    method: str,
    occupancy: OccupancyMap,
    trajectory: Array,
    errors: Errors | None,
    quality: Array | None,
) -> bytes:
    """A PNG. `quality` has rows of stamp and match quality."""
    figure = figures.new_figure(*_SIZE)
    stamps = trajectory[:, 0]
    steps = step_lengths(trajectory)
    facts = [
        *([f"method {method}"] if method else []),
        f"{len(trajectory):,} frames",
        f"{figures.length_text(steps.sum())} in {stamps[-1] - stamps[0]:,.1f} s",
        *([f"position RMSE {figures.length_text(errors.rmse)}"] if errors else []),
    ]
    figures.add_heading(figure, title, "   ·   ".join(facts))
    draw_map(figure.add_axes(_MAP_BOX), occupancy, trajectory, errors.truth if errors else None)

    curves = []
    if errors:
        unit, factor = ("mm", 1000) if errors.position.max() < 0.1 else ("m", 1)
        curves.append((f"Position error ({unit})", errors.truth[:, 0], errors.position * factor, figures.RED))
    if quality is not None:
        curves.append(("Match quality", quality[:, 0], quality[:, 1], figures.GREEN))
    curves.append(("Speed (m/s)", stamps[1:], steps / np.diff(stamps), figures.BLUE))
    _, bottom, _, height = _MAP_BOX
    grid = figure.add_gridspec(
        len(curves), 1, left=0.7, right=0.97, bottom=bottom, top=bottom + height, hspace=0.42
    )
    for row, (name, times, values, colour) in enumerate(curves):
        axes = figure.add_subplot(grid[row])
        _draw_curve(axes, times - stamps[0], values, colour, stamps[-1] - stamps[0])
        figures.style_axes(axes, name, "time (s)" if row == len(curves) - 1 else "")
    return figures.png(figure)


def draw_map(axes: Axes, occupancy: OccupancyMap, trajectory: Array, truth: Array | None = None) -> None:
    """The map fills the axes at equal scale, with its legend below."""
    cells = occupancy.trinary()
    paths = [trajectory[:, 1:3], *([] if truth is None else [truth[:, 1:3]])]
    low, high = _view(
        np.vstack([*paths, _known_corners(cells, occupancy)]), axes.bbox.width / axes.bbox.height
    )
    # No more cells than pixels, and an obstacle wins its block, so that thin walls stay visible.
    block = math.ceil((high[0] - low[0]) / occupancy.resolution / axes.bbox.width)
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], block), axis=axis)
    x, y = occupancy.origin
    side = occupancy.resolution * block
    axes.imshow(
        np.searchsorted((UNKNOWN, FREE, OCCUPIED), cells),
        cmap=ListedColormap(list(_CELL_COLOURS.values())),
        vmin=0,
        vmax=2,
        origin="lower",
        extent=(x, x + cells.shape[1] * side, y, y + cells.shape[0] * side),
        interpolation="nearest",
    )
    if truth is not None:
        axes.plot(*paths[1].T, color=figures.ORANGE, linewidth=4, alpha=0.75, label="truth")
    marker = "o" if len(trajectory) <= _MOST_MARKED_POSES else ""
    axes.plot(*paths[0].T, color=figures.BLUE, linewidth=1.4, marker=marker, markersize=3, label="estimate")
    axes.plot(*paths[0][0], "o", color=figures.GREEN, markersize=9, markeredgecolor="white", label="start")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor=_CELL_COLOURS["unknown"])
    figures.style_axes(axes, "Map and trajectory", "x (m)", "y (m)")
    patches = [
        Patch(facecolor=colour, edgecolor=figures.RULE, label=name) for name, colour in _CELL_COLOURS.items()
    ]
    axes.legend(
        handles=[*axes.get_legend_handles_labels()[0], *reversed(patches)],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.08),
        ncol=6,
        frameon=False,
        fontsize=10,
        labelcolor=figures.INK,
        columnspacing=1.4,
    )


def _known_corners(cells: Array, occupancy: OccupancyMap) -> Array:
    columns, rows = (np.flatnonzero((cells != UNKNOWN).any(axis=axis)) for axis in (0, 1))
    if not len(rows):
        return np.zeros((0, 2))
    corners: Array = np.array([(columns[0], rows[0]), (columns[-1] + 1, rows[-1] + 1)])
    corners = corners * occupancy.resolution + occupancy.origin
    return corners


def _view(points: Array, aspect: float) -> tuple[Array, Array]:
    low, high = points.min(axis=0), points.max(axis=0)
    height = 1.08 * max((high[0] - low[0]) / aspect, high[1] - low[1], 1.0)
    half = np.array([height * aspect, height]) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


def _draw_curve(axes: Axes, times: Array, values: Array, colour: str, duration: float) -> None:
    axes.plot(times, values, color=colour, linewidth=1.5 if len(times) < 300 else 0.8)
    axes.fill_between(times, values, color=colour, alpha=0.1, linewidth=0)
    axes.set(xlim=(0, duration or 1), ylim=(0, 1.12 * values.max(initial=0) or 1))
    axes.grid(axis="y", color=figures.RULE, linewidth=0.6)
    for side in ("top", "right", "left"):
        axes.spines[side].set_visible(False)
