"""Pictures of the channel: at one position, and along a campaign."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel.paths import Sounding
from rslam_ros.core.channel.statistics import round_trip
from rslam_ros.report import figures
from rslam_ros.report.spreads import SPREADS, spreads_of

_DELAY, _ANGLE, _POWER = "round-trip delay (ns)", "angle (°)", "power (dB)"
_MOST_DRAWN_POSITIONS = 300
_MOST_MARKED_POSITIONS = 100
_WIDEST_SPAN_DB = 90


def position_figure(title: str, subtitle: str, sounding: Sounding) -> Figure:
    """The profiles and the paths of a position that has some."""
    figure = figures.new_figure(12.5, 8)
    spreads = zip(SPREADS.values(), spreads_of(sounding), strict=True)
    facts = [f"{name} {value:.1f} {unit}".replace(" °", "°") for (name, unit), value in spreads]
    figures.add_heading(figure, title, figures.SEPARATOR.join([subtitle, *facts]))
    grid = figure.add_gridspec(2, 2, left=0.07, right=0.92, bottom=0.075, top=0.84, wspace=0.17, hspace=0.33)
    delay_axes, angle_axes, plane, above = (figure.add_subplot(grid[cell]) for cell in range(4))
    order = np.argsort(sounding.powers)
    ranges, bearings = sounding.ranges[order], sounding.bearings[order]
    delays, levels = 1e9 * round_trip(ranges), figures.decibels(sounding.powers[order])
    axis, angles = 1e9 * round_trip(sounding.profile_ranges), np.degrees(sounding.profile_angles)
    # The view may reach past 180°.
    degrees = (np.degrees(bearings) - angles.mean() + 180) % 360 + angles.mean() - 180

    profile = figures.decibels(sounding.delay_profile)
    delay_axes.plot(axis, profile, color=figures.BLUE, linewidth=0.5, label="strongest direction")
    delay_axes.plot(delays, levels, ".", color=figures.RED, ms=3, label=figures.counted(len(ranges), "path"))
    delay_axes.set(xlim=(0, axis[-1]), ylim=(min(_limits(profile)[0], levels[0]) - 5, levels[-1] + 10))
    delay_axes.legend(loc="upper right", ncol=2, frameon=False, fontsize=9, markerscale=2)
    figures.style_axes(delay_axes, "Power delay profile", _DELAY, _POWER)

    angle_axes.plot(angles, figures.decibels(sounding.angle_profile), ".-", color=figures.BLUE, ms=4, lw=1.2)
    figures.style_axes(angle_axes, "Power angle profile", "steering " + _ANGLE, _POWER)
    figures.tick_degrees(angle_axes)

    weakest = min(max(levels[0], levels[-1] - _WIDEST_SPAN_DB), levels[-1] - 10)
    sizes = 4 + 60 * np.clip((levels - weakest) / (levels[-1] - weakest), 0, 1) ** 2
    for axes, x, y in (
        (plane, degrees, delays),
        (above, ranges * np.sin(bearings), ranges * np.cos(bearings)),
    ):
        dots = axes.scatter(x, y, sizes, levels, cmap=figures.LEVELS, vmin=weakest - 15, linewidths=0)
    plane.update_datalim([(angles[0], 0), (angles[-1], 0)])
    plane.set_ylim(0, 1.05 * delays.max())
    figures.style_axes(plane, "Paths by angle and delay", _ANGLE, _DELAY)
    figures.tick_degrees(plane)
    above.plot(0, 0, "^", color=figures.BLUE, markersize=9)
    above.set_aspect("equal", adjustable="datalim")
    above.invert_xaxis()
    figures.style_axes(above, "Paths from above", "left of the radar (m)", "ahead of the radar (m)")
    figures.add_scale(above, dots, _POWER)
    for axes in (delay_axes, angle_axes, plane, above):
        figures.add_grid(axes)
    return figure


def campaign_figure(
    title: str,
    subtitle: str,
    numbers: Array,
    spreads: Array,
    first: Sounding,
    delay_profiles: Array,
    angle_profiles: Array,
) -> Figure:
    """The arrays have a row for each position. The profiles are in decibels, and span the axes of `first`."""
    figure = figures.new_figure(12.5, 8)
    figures.add_heading(figure, title, subtitle)
    grid = figure.add_gridspec(
        2, 2, left=0.07, right=0.92, bottom=0.075, top=0.84, wspace=0.36, hspace=0.3, height_ratios=(5, 3)
    )
    span = (numbers[0] - 0.5, numbers[-1] + 0.5)
    angles = np.degrees(first.profile_angles)
    half_row = (angles[1] - angles[0]) / 2
    for column, (name, label, profiles, (low, high)) in enumerate(
        (
            ("Power delay profiles", _DELAY, delay_profiles, 1e9 * round_trip(first.profile_ranges[[0, -1]])),
            (
                "Power angle profiles",
                "steering " + _ANGLE,
                angle_profiles,
                angles[[0, -1]] + (-half_row, half_row),
            ),
        )
    ):
        levels = np.full((profiles.shape[1], numbers[-1] - numbers[0] + 1), np.nan, np.float32)
        levels[:, numbers - numbers[0]] = profiles.T
        levels = figures.pooled(levels, _MOST_DRAWN_POSITIONS)
        axes = figure.add_subplot(grid[0, column])
        figures.add_scale(
            axes, figures.draw_levels(axes, levels, (*span, low, high), _limits(levels)), _POWER
        )
        _style_by_position(axes, name, label, span)

    delay_axes, angle_axes = (figure.add_subplot(grid[1, column]) for column in (0, 1))
    marks = "oos" if len(numbers) <= _MOST_MARKED_POSITIONS else ("", "", "")
    lines = ((delay_axes, figures.BLUE), (angle_axes, figures.BLUE), (angle_axes, figures.ORANGE))
    for (axes, colour), (name, _), values, mark in zip(
        lines, SPREADS.values(), spreads.T, marks, strict=True
    ):
        axes.plot(numbers, values, color=colour, linewidth=1.2, marker=mark, markersize=3.5, label=name)
    for axes, name, label in ((delay_axes, "RMS delay spread", "ns"), (angle_axes, "Angular spread", "°")):
        axes.set_ylim(0, 1.25 * max(axes.get_ylim()[1], 0.1))
        figures.add_grid(axes)
        _style_by_position(axes, name, f"spread ({label})", span)
    angle_axes.lines[0].set_zorder(3)
    angle_axes.legend(loc="upper right", ncol=2, frameon=False, fontsize=9)
    return figure


def _style_by_position(axes: Axes, title: str, label: str, span: tuple[float, float]) -> None:
    axes.set_xlim(*span)
    axes.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    figures.style_axes(axes, title, "position", label)


def _limits(levels: Array) -> tuple[float, float]:
    """From the noise to the peak."""
    known = levels[np.isfinite(levels)]
    top = float(known.max()) if len(known) else 0.0
    low = float(np.percentile(known, 5)) if len(known) else top
    return float(np.clip(low, top - _WIDEST_SPAN_DB, top - 10)), top
