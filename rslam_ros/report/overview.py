"""`overview.png`: the map with the trajectories, one frame as the radar saw it, and the run over time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.report import figures
from rslam_ros.report.maps import draw_map
from rslam_ros.report.metrics import Errors, interruptions, step_lengths
from rslam_ros.report.previews import ScanPreviews
from rslam_ros.report.stretches import Stretches

# The figure in inches, and its two columns in shares of it.
_SIZE = (12.5, 7.5)
_BOTTOM, _HEIGHT = 0.125, 0.71
_MAP_LEFT, _MAP_WIDTH = 0.06, 0.565
_SIDE_LEFT, _SIDE_RIGHT = 0.68, 0.975


def draw_overview(
    title: str,
    method: str,
    occupancy: OccupancyMap,
    stretches: Stretches,
    errors: Errors | None,
    quality: Array | None,
    *,
    views: ScanPreviews | None = None,
    closures: Array | None = None,
) -> bytes:
    """A PNG. `quality` has rows of stamp and match quality; `closures`, rows of x0, y0, x1 and y1."""
    figure, trajectory = figures.new_figure(*_SIZE), stretches.trajectory
    figures.add_heading(figure, title, figures.SEPARATOR.join(_facts(method, stretches, errors)))
    axes = figure.add_axes((_MAP_LEFT, _BOTTOM, _MAP_WIDTH, _HEIGHT))
    truth = errors.truth if errors else None
    entries = draw_map(axes, occupancy, trajectory, truth, closures=closures, unsure=stretches.unsure)
    figures.style_axes(axes, "Map and trajectory", "x (m)", "y (m)")
    figures.add_legend(figure, entries, _MAP_LEFT + _MAP_WIDTH / 2)

    seen = next((points for points in views.points.values() if len(points)), None) if views else None
    curves = _curves(trajectory, errors, quality)[: 3 if seen is None else 2]
    heights = [2.4] * (seen is not None) + [1.0] * len(curves) or [1.0]
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights, hspace=0.4)
    grid.update(left=_SIDE_LEFT, right=_SIDE_RIGHT, bottom=_BOTTOM, top=_BOTTOM + _HEIGHT)
    if seen is not None:
        _draw_view(figure.add_subplot(grid[0]), seen)
    stamps = np.concatenate([np.zeros(0), trajectory[:, 0], *(times for _, times, _, _ in curves)])
    for row, (name, times, values, colour) in enumerate(curves, -len(curves)):
        axes = figure.add_subplot(grid[row])
        _draw_curve(axes, times - stamps.min(), values, colour, float(np.ptp(stamps)))
        figures.style_axes(axes, name, "time (s)" if row == -1 else "")
    return figures.png(figure)


def _facts(method: str, stretches: Stretches, errors: Errors | None) -> list[str]:
    trajectory = stretches.trajectory
    facts = [*([f"method {method}"] if method else []), figures.counted(len(trajectory), "pose")]
    if len(trajectory) > 1:
        distance = figures.length_text(stretches.distance)
        facts.append(f"{distance} in {np.ptp(trajectory[:, 0]):,.1f} s")
    return facts + ([f"position RMSE {figures.length_text(errors.rmse)}"] if errors else [])


def _curves(
    trajectory: Array, errors: Errors | None, quality: Array | None
) -> list[tuple[str, Array, Array, str]]:
    """Name, stamps, values and colour; the most telling first."""
    curves = []
    if errors:
        unit, factor = ("mm", 1000) if errors.position.max() < 0.1 else ("m", 1)
        curves.append((f"Position error ({unit})", errors.truth[:, 0], errors.position * factor, figures.RED))
    if quality is not None and len(quality):
        curves.append(("Match quality", quality[:, 0], quality[:, 1], figures.GREEN))
    if len(trajectory) > 1:
        speed = step_lengths(trajectory) / np.diff(trajectory[:, 0])
        curves.append(("Speed (m/s)", trajectory[1:, 0], speed, figures.BLUE))
    return curves


def _draw_view(axes: Axes, points: Array) -> None:
    """From above, with forward up."""
    x, y, level = points[::-1].T
    axes.scatter(y, x, c=level, cmap=figures.LEVELS, vmin=-0.15, vmax=1, s=5, linewidths=0)
    axes.plot(0, 0, "^", color=figures.BLUE, markersize=8)
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_xaxis()
    figures.add_grid(axes)
    figures.style_axes(axes, "What the radar saw at the start (m)")


def _draw_curve(axes: Axes, times: Array, values: Array, colour: str, duration: float) -> None:
    top = 1.12 * values.max(initial=0) or 1
    times, values = (np.insert(each, interruptions(times), np.nan) for each in (times, values))
    axes.plot(times, values, color=colour, linewidth=1.5 if len(times) < 300 else 0.8)
    axes.fill_between(times, values, color=colour, alpha=0.1, linewidth=0)
    axes.set(xlim=(0, duration or 1), ylim=(0, top))
    axes.grid(axis="y", color=figures.RULE, linewidth=0.6)
    for side in ("top", "right", "left"):
        axes.spines[side].set_visible(False)
