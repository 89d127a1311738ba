"""The GEM figure: one frame as measured, after ghost-effect mitigation, and after noise masking too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel_paths import UNMASKED, masked_cells
from rslam_ros.core.config.preprocess import PreprocessConfig
from rslam_ros.core.frame import Frame
from rslam_ros.report import figures

_SHOWN_ROWS, _SHOWN_COLUMNS = 361, 400
_SPANS_DB = (20, 90)


def masks_figure(title: str, subtitle: str, frame: Frame, config: PreprocessConfig) -> Figure:
    """Of a frame with finite values and rising angles."""
    noise_rule = f"$\\eta_{{CF}}$ = {config.eta_cf:g}" if config.eta_cf else "CFAR"
    stages = {
        "Before masking": replace(UNMASKED, min_range=config.min_range),
        f"After GEM ($\\eta_{{CL}}$ = {config.eta_cl:g})": replace(config, eta_cf=UNMASKED.eta_cf),
        f"After GEM and NM ({noise_rule})": config,
    }
    masked = [masked_cells(frame, stage)[1] for stage in stages.values()]
    levels = [figures.decibels(_pooled(cells.dense()) ** 2) for cells in masked]
    seen = levels[0][np.isfinite(levels[0])]
    span = float(np.clip(2 - np.median(seen), *_SPANS_DB)) if len(seen) else _SPANS_DB[0]

    figure = figures.new_figure(12.5, 6)
    figures.add_heading(figure, title, subtitle)
    grid = figure.add_gridspec(1, 3, left=0.06, right=0.9, bottom=0.1, top=0.79, wspace=0.13)
    geometry = masked[0].geometry
    left, right = np.degrees(geometry.angles[[0, -1]]).round(3)
    for column, (name, level) in enumerate(zip(stages, levels, strict=True)):
        axes = figure.add_subplot(grid[column])
        image = figures.draw_levels(
            axes, level.T, (left, right, geometry.range_min, geometry.range_max), (-span, 0)
        )
        figures.style_axes(axes, name, "steering angle (°)", "" if column else "range (m)")
        figures.tick_degrees(axes)
        axes.tick_params(labelleft=not column)
    figures.add_scale(axes, image, "power against the strongest cell (dB)")
    return figure


def _pooled(values: Array) -> Array:
    return figures.pooled(figures.pooled(values, _SHOWN_COLUMNS).T, _SHOWN_ROWS).T
