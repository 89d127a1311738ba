"""Delay and angular spreads over the positions of a campaign: their distributions, as tables and a figure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel import statistics as channel
from rslam_ros.core.channel.paths import Sounding
from rslam_ros.report import figures
from rslam_ros.report.tables import csv_text

# Each spread's column in the tables, with its name and unit in the figures.
SPREADS = {
    "delay_spread_ns": ("RMS delay spread", "ns"),
    "angular_spread_deg": ("Fleury's angular spread", "°"),
    "rms_angle_deg": ("RMS angle", "°"),
}
_COLOURS = (figures.BLUE, figures.ORANGE, figures.GREEN)
_MARKERS = "os^"
_MOST_MARKERS = 60


def spreads_of(sounding: Sounding) -> tuple[float, float, float]:
    """In the order and the units of SPREADS."""
    return (
        1e9 * channel.delay_spread(sounding.ranges, sounding.powers),
        math.degrees(channel.angular_spread(sounding.bearings, sounding.powers)),
        math.degrees(channel.rms_angle(sounding.bearings, sounding.powers)),
    )


def statistics(values: Array) -> dict[str, float]:
    """Of one spread, over the positions that have any path. NaN where those are too few."""
    known = values[np.isfinite(values)]
    mu, sigma = channel.fit_log_normal(known) or (math.nan, math.nan)
    return {
        "positions": len(known),
        "mean": float(known.mean()) if len(known) else math.nan,
        "median": float(np.median(known)) if len(known) else math.nan,
        "fitted_positions": 0 if math.isnan(mu) else int((known > 0).sum()),
        "mu_ln": mu,
        "sigma_ln": sigma,
        "mu_log10": mu / math.log(10),
        "sigma_log10": sigma / math.log(10),
    }


def distribution_files(title: str, subtitle: str, campaigns: Mapping[str, Array]) -> dict[str, str | Figure]:
    """Each campaign has a row of SPREADS for each position. A lone one is named "", and gets no column."""
    fits: list[dict[str, Any]] = []
    cdfs: list[dict[str, Any]] = []
    for campaign, spreads in campaigns.items():
        for name, values in zip(SPREADS, spreads.T, strict=True):
            key = {**({"scenario": campaign} if campaign else {}), "spread": name}
            fits.append(key | statistics(values))
            ordered, shares = channel.empirical_cdf(values)
            fit = channel.fit_log_normal(ordered)
            fitted = fit.cdf(ordered) if fit else shares * math.nan
            cdfs += [
                key | {"value": value, "empirical": share, "log_normal": model}
                for value, share, model in zip(ordered, shares, fitted, strict=True)
            ]
    return {
        "fits.csv": csv_text(fits),
        "cdfs.csv": csv_text(cdfs),
        "cdfs": _cdf_figure(title, subtitle, campaigns),
    }


def _cdf_figure(title: str, subtitle: str, campaigns: Mapping[str, Array]) -> Figure:
    figure = figures.new_figure(12.5, 5.4)
    figures.add_heading(figure, title, subtitle)
    grid = figure.add_gridspec(1, 3, left=0.06, right=0.98, bottom=0.23, top=0.77, wspace=0.16)
    for column, (name, unit) in enumerate(SPREADS.values()):
        axes = figure.add_subplot(grid[column])
        known = channel.empirical_cdf(np.vstack(list(campaigns.values()))[:, column])[0]
        margin = 0.1 * np.ptp(known)
        along = np.linspace(max(known[0] - margin, 0), known[-1] + margin, 300)
        for style, (campaign, spreads) in enumerate(campaigns.items()):
            _draw_cdf(axes, spreads[:, column], along, campaign, style)
        axes.set_ylim(0, 1.02)
        figures.add_grid(axes)
        figures.style_axes(axes, name, f"spread ({unit})", "" if column else "cumulative probability")
        handles = axes.get_legend_handles_labels()[0]
        axes.legend(
            handles=handles[::2] + handles[1::2],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.16),
            ncol=2,
            frameon=False,
            fontsize=9,
            columnspacing=1,
            handletextpad=0.4,
        )
    return figure


def _draw_cdf(axes: Axes, values: Array, along: Array, name: str, style: int) -> None:
    """The positions as marks on a staircase, and the fit as a dashed line."""
    ordered, shares = channel.empirical_cdf(values)
    colour = _COLOURS[style]
    axes.step(np.r_[ordered[:1], ordered], np.r_[shares[:1] * 0, shares], colour, where="post", lw=1)
    every = len(ordered) // _MOST_MARKERS + 1
    fit = channel.fit_log_normal(ordered)
    axes.plot(ordered[::every], shares[::every], _MARKERS[style], c=colour, ms=3.5, label=name or "data")
    if not fit:
        axes.plot([], [], " ", label="no fit: too few distinct values")
    else:
        words = f"log-normal (ln: μ {fit.mu:.2f}, σ {fit.sigma:.2f})"
        axes.plot(along, fit.cdf(along), "--", color=colour, linewidth=1.5, label=words)
