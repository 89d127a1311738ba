"""The pictures of the repeated study: maps by method and scenario, and errors by beam width."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from rslam_ros.report import figures
from rslam_ros.report.maps import draw_map
from rslam_ros.report.study import METHODS, SCENARIOS, Study, Trial

_STYLES = {
    "fm": ("o", figures.BLUE),
    "sfm": ("s", figures.ORANGE),
    "lsm": ("^", figures.GREEN),
    "auto": ("D", figures.INK),
}
_AROUND_WALLS = 1.2


def maps_figure(study: Study) -> Figure:
    figure = figures.new_figure(12.5, 11)
    seed = study.typical_room()
    subtitle = f"Simulated, in a typical room (seed {seed}). All but auto use the published mapper."
    figures.add_heading(figure, "Maps and position RMSE by method and scenario", subtitle)
    grid = figure.add_gridspec(len(SCENARIOS), len(METHODS), wspace=0.13, hspace=0.22)
    grid.update(left=0.06, right=0.985, bottom=0.085, top=0.885)
    for row, scenario in enumerate(SCENARIOS):
        for column, (method, name) in enumerate(METHODS.items()):
            axes, trial = figure.add_subplot(grid[row, column]), study.of(method, scenario)[seed]
            entries = _draw_trial(axes, trial)
            title = f"{scenario}, {name}: {figures.length_text(trial.errors.rmse)}"
            figures.style_axes(axes, title, "x (m)" * (scenario == SCENARIOS[-1]), "y (m)" * (not column))
    figures.add_legend(figure, entries)
    return figure


def beams_figure(study: Study) -> Figure:
    figure = figures.new_figure(12.5, 8.4)
    subtitle = (
        f"Simulated, scenario {study.beam_scenario}: the median and the range over "
        f"{figures.counted(study.seeds, 'room')}. Below, a typical room by the published mapper."
    )
    figures.add_heading(figure, "Accuracy as the beam narrows", subtitle)
    curves = figure.add_gridspec(1, 2, left=0.07, right=0.985, bottom=0.47, top=0.85, wspace=0.17)
    for column, (title, label, key, factor) in enumerate(
        (("Position", "RMSE (mm)", "rmse_m", 1000), ("Heading", "RMSE (°)", "heading_rmse_deg", 1))
    ):
        axes = figure.add_subplot(curves[column])
        _draw_errors(axes, study, key, factor)
        figures.style_axes(axes, title, "half-power beam width", label)
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 0.99), ncol=4, frameon=False, fontsize=9, borderpad=0
        )

    maps = figure.add_gridspec(1, len(study.beam_widths), left=0.07, right=0.985, bottom=0.11, top=0.35)
    for column, width in enumerate(study.beam_widths):
        axes = figure.add_subplot(maps[column])
        entries = _draw_trial(axes, study.narrowed("sfm", width)[study.typical_room()])
        figures.style_axes(axes, f"{width:g}° beam, SFM", "x (m)", "y (m)" * (not column))
    figures.add_legend(figure, entries)
    return figure


def _draw_trial(axes: Axes, trial: Trial) -> list[Artist]:
    assert trial.mapper is not None
    ends = trial.walls.reshape(-1, 2)
    (left, bottom), (right, top) = ends.min(axis=0) - _AROUND_WALLS, ends.max(axis=0) + _AROUND_WALLS
    axes.plot(*figures.segments(trial.walls), color=figures.RED, linewidth=0.6, alpha=0.6, label="true wall")
    return draw_map(
        axes, trial.mapper.occupancy(), trial.trajectory, trial.errors.truth, view=(left, right, bottom, top)
    )


def _draw_errors(axes: Axes, study: Study, key: str, factor: float) -> None:
    widths = study.beam_widths
    for method, (marker, colour) in _STYLES.items():
        rows = [[each.errors.summary()[key] for each in study.narrowed(method, width)] for width in widths]
        least, median, most = factor * np.percentile(rows, (0, 50, 100), axis=1)
        axes.plot(widths, median, marker=marker, color=colour, ms=5, linewidth=1.5, label=METHODS[method])
        axes.fill_between(widths, least, most, color=colour, alpha=0.12, linewidth=0)
    axes.set(xscale="log", yscale="log", xticks=widths, xticklabels=[f"{width:g}°" for width in widths])
    low, high = np.log10(axes.dataLim.intervaly)
    axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.yaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    axes.invert_xaxis()
    figures.add_grid(axes)
