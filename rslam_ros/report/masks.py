"""The GEM figure: one frame as measured, after ghost-effect mitigation, and after noise masking too."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel.paths import UNMASKED, listed_angles, masked_cells
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Frame
from rslam_ros.report import figures

_SHOWN_ROWS, _SHOWN_COLUMNS = 361, 220
_ANGLE = "steering angle (°)"
_SPANS_DB = (20, 90)


def masks_figure(title: str, subtitle: str, frame: Frame, config: PreprocessConfig) -> Figure:
    """Of a frame with finite values and rising angles."""
    noise_rule = f"eta_cf {config.eta_cf:g}" if config.eta_cf else "CFAR"
    stages = {
        "Before masking": replace(UNMASKED, min_range=config.min_range),
        f"After GEM (eta_cl {config.eta_cl:g})": replace(config, eta_cf=UNMASKED.eta_cf),
        f"After GEM and NM ({noise_rule})": config,
    }
    masked = [masked_cells(frame, stage)[1] for stage in stages.values()]
    geometry = masked[0].geometry
    angles, rows = listed_angles(geometry)
    shares = [cells.dense()[rows] for cells in masked]
    levels = [figures.decibels(_pooled(each) ** 2) for each in shares]
    seen = levels[0][np.isfinite(levels[0])]
    span = float(np.clip(2 - np.median(seen), *_SPANS_DB)) if len(seen) else _SPANS_DB[0]
    strongest = int(shares[0].max(axis=0).argmax())
    cuts = [figures.decibels(each[:, strongest] ** 2) for each in shares]
    degrees = np.degrees(angles).round(3)
    extent = (degrees[0], degrees[-1], geometry.range_min, geometry.range_max)

    figure = figures.new_figure(12.5, 7.6)
    figures.add_heading(figure, title, subtitle)
    grid = figure.add_gridspec(2, 3, height_ratios=(3, 1), wspace=0.13, hspace=0.23)
    grid.update(left=0.06, right=0.92, bottom=0.075, top=0.835)
    for column, (name, level, cut) in enumerate(zip(stages, levels, cuts, strict=True)):
        above, below = figure.add_subplot(grid[0, column]), figure.add_subplot(grid[1, column])
        image = figures.draw_levels(above, level.T, extent, (-span, 0))
        figures.style_axes(above, name, y_label="" if column else "range (m)")
        below.plot(degrees, cuts[0], color=figures.MUTED, linewidth=0.8, linestyle=":")
        below.plot(degrees, cut, color=figures.BLUE, linewidth=1.8)
        below.set(xlim=extent[:2], ylim=(-span - 10, 5))
        figures.add_grid(below)
        where = (
            f"Across the strongest echo, at {geometry.ranges[strongest]:.2f} m" if len(seen) else "No echo"
        )
        figures.style_axes(below, *(("", _ANGLE) if column else (where, _ANGLE, "power (dB)")))
        for axes in (above, below):
            figures.tick_degrees(axes)
            axes.tick_params(labelleft=not column)
    figures.add_scale(above, image, "power against the strongest cell (dB)")
    return figure


def _pooled(values: Array) -> Array:
    return figures.pooled(figures.pooled(values, _SHOWN_COLUMNS).T, _SHOWN_ROWS).T
