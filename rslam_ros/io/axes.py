"""Angles, ranges, frequencies and stamps as people save them. A unit is inferred only where it is certain."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import options

AXES = ("frame", "angle", "range")
_AXIS_WORDS = {
    **dict.fromkeys(("frame", "position", "time", "stamp"), "frame"),
    **dict.fromkeys(("angle", "azimuth"), "angle"),
    **dict.fromkeys(("range", "delay", "frequency"), "range"),
}
# How far a value may lie from its place on an even axis, in steps.
_UNEVENNESS = 0.1
_FARTHEST_METRES = 1000.0
_NEAREST_METRES = 0.05
# Few radars reach this far with bins this fine; a room's delays in nanoseconds do.
_FAR_METRES, _FINE_METRES = 45.0, 0.025
# Seconds since 1970 for the years 2001 to 2096.
_EPOCH_SECONDS = (1e9, 4e9)
# The day number of 1 January 1970 in a spreadsheet and in MATLAB, and the days from then to 2001 and 2060.
_DAY_ZEROS = (25_569, 719_529)
_OUR_DAYS = (11_323, 32_872)
# Day numbers this close are a quarter of an hour apart; few radars are so fast in seconds.
_SHORTEST_IN_SECONDS = 0.0099
# No recording lasts so many days. Seconds since midnight pass through a spreadsheet's days every noon.
_LONGEST_IN_DAYS = 100


class EvenAxis(NamedTuple):
    first: float
    last: float
    length: int

    @property
    def step(self) -> float:
        return (self.last - self.first) / (self.length - 1)

    def rising(self) -> EvenAxis:
        return EvenAxis(min(self.first, self.last), max(self.first, self.last), self.length)

    def scaled(self, factor: float) -> EvenAxis:
        return EvenAxis(self.first * factor, self.last * factor, self.length)


def even_axis(values: Array, what: str) -> EvenAxis:
    check_values(values, what)
    axis = EvenAxis(float(values[0]), float(values[-1]), len(values))
    if axis.step == 0:
        raise InputError(f"the {what} must rise or fall, but start and end at {axis.first:g}")
    if not is_even(values):
        steps = np.diff(values.astype(float))
        worst = int(np.abs(steps - np.median(steps)).argmax())
        raise InputError(
            f"the {what} must be evenly spaced, but {values[worst + 1]:g} follows {values[worst]:g} "
            f"where the usual step is {np.median(steps):g}"
        )
    return axis


def is_even(values: Array) -> bool:
    even, step = np.linspace(float(values[0]), float(values[-1]), len(values), retstep=True)
    rounding = 2 * float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0
    return bool(np.abs(values - even).max() <= _UNEVENNESS * abs(step) + rounding)


def check_values(values: Array, what: str) -> None:
    if len(values) < 2 or not np.isfinite(values).all():
        raise InputError(f"the {what} must be two or more finite numbers")


def angle_unit(values: Array) -> str:
    low, high = float(values.min()), float(values.max())
    if high - low > math.tau * 1.001:
        return "deg"
    # Nobody steers in round numbers of radians, and few scan so few degrees.
    if (values * 2 % 1 == 0).all() or max(-low, high) > 2 * math.tau:
        raise InputError(
            f"angles from {low:g} to {high:g} could be degrees or radians; say which with --angle-unit"
        )
    return "rad"


def range_axis(values: Array, unit: str, delays: bool, notes: list[str]) -> EvenAxis:
    """Metres, from ranges or from round-trip delays."""
    axis = even_axis(values, "delays" if delays else "ranges")
    farthest = max(axis.first, axis.last)
    if unit:
        return axis.scaled(options.RANGE_UNITS[unit])
    if 0 < farthest * options.RANGE_UNITS["s"] <= 10 * _FARTHEST_METRES:
        if not delays:
            notes.append(f"ranges that end at {farthest:g} are taken as round-trip delays in seconds")
        return axis.scaled(options.RANGE_UNITS["s"])
    if delays:
        raise InputError(f"delays up to {farthest:g} are not seconds; give their unit, as in --range-unit ns")
    if farthest > _FARTHEST_METRES or 0 < farthest < _NEAREST_METRES:
        raise InputError(
            f"ranges up to {farthest:g} are unlikely to be metres; give their unit with --range-unit"
        )
    if farthest > _FAR_METRES and abs(axis.step) < _FINE_METRES:
        notes.append(
            f"ranges up to {farthest:g} in steps of {abs(axis.step):.3g} are taken as metres, "
            "but look like delays; --range-unit ns or m settles it"
        )
    if abs(axis.step) == 1:
        notes.append(
            "the ranges are exactly 1 apart and taken as metres; bin numbers would give a wrong scale"
        )
    return axis


def frequency_axis(values: Array, unit: str) -> EvenAxis:
    """Hertz. No radar works below 10 MHz, and no other unit gives so large a number."""
    axis = even_axis(values, "frequencies")
    highest = max(axis.first, axis.last)
    if not unit and highest < 1e7:
        raise InputError(
            f"frequencies up to {highest:g} are not hertz; give their unit with --frequency-unit"
        )
    return axis.scaled(options.FREQUENCY_UNITS[unit or "hz"])


def stamps_in_seconds(
    values: Array, unit: str, notes: list[str], *, typed: bool = False, remedy: str = "--stamp-unit"
) -> Array:
    """NaN stands for a frame without a stamp. `typed` ones may have come through a spreadsheet."""
    if values.dtype.kind in "mM":
        start = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
        elapsed: Array = (values - start) / np.timedelta64(1, "s")
        return elapsed
    stamps = values.astype(float)
    known = stamps[np.isfinite(stamps) & (stamps != 0)]
    middle = float(np.median(known)) if len(known) else 0.0
    day_zero = next((zero for zero in _DAY_ZEROS if _OUR_DAYS[0] < middle - zero < _OUR_DAYS[1]), 0)
    # Among dates, 0 is a stamp that was never set. Dates lie far closer to each other than to 0.
    dated = epoch_unit(middle) or (day_zero and (unit == "days" or typed))
    if dated and np.ptp(known) < middle / 1000 and (len(known) > 1 or unit in ("", epoch_unit(middle))):
        stamps[stamps == 0] = np.nan
    unit = unit or _stamp_unit(stamps[np.isfinite(stamps)], bool(day_zero), typed, remedy, notes)
    factor = options.STAMP_UNITS[unit]
    stamps -= day_zero if unit == "days" else 0
    # Dividing by a whole number rounds better than multiplying by its inverse.
    seconds: Array = stamps / round(1 / factor) if factor < 1 else stamps * factor
    return seconds


def epoch_unit(stamp: float) -> str:
    """The unit in which the stamp is a date of our times, if there is one."""
    low, high = _EPOCH_SECONDS
    return next(
        (unit for unit in ("s", "ms", "us", "ns") if low < stamp * options.STAMP_UNITS[unit] < high), ""
    )


def _stamp_unit(stamps: Array, like_days: bool, typed: bool, remedy: str, notes: list[str]) -> str:
    if not len(stamps):
        return "s"
    middle = float(np.median(stamps))
    step = float(np.median(np.abs(np.diff(stamps)))) if len(stamps) > 1 else 1.0
    # Nanoseconds since the start pass for seconds since 1970 in a run of a few seconds.
    if (unit := epoch_unit(middle)) and step < middle / 1000:
        return unit
    like_days = like_days and step <= 1
    if like_days and ((typed and np.ptp(stamps) < _LONGEST_IN_DAYS) or step < _SHORTEST_IN_SECONDS):
        raise InputError(
            f"stamps near {middle:.7g} could be seconds, or days as a spreadsheet or MATLAB counts them; "
            f"give their unit, s or days, with {remedy}"
        )
    if 0 < step < 1e-4 or step >= 1e4 or abs(middle) > _EPOCH_SECONDS[1]:
        raise InputError(
            f"stamps near {middle:g}, {step:g} apart, are unlikely to be seconds; "
            f"give their unit with {remedy}"
        )
    if step >= 20 or like_days:
        notes.append(f"the stamps, {step:g} apart, are taken as seconds; {remedy} says otherwise")
    return "s"


def axis_order(
    shape: tuple[int, ...], angles: int | None, ranges: int | None, stated: str, notes: list[str]
) -> tuple[int, ...]:
    """Which of an array's three axes are frame, angle and range. An unknown length is None."""
    size = " × ".join(map(str, shape))
    orders = [_stated_order(stated)] if stated else list(itertools.permutations(range(3)))
    fitting = [
        each for each in orders if angles in (None, shape[each[1]]) and ranges in (None, shape[each[2]])
    ]
    if not fitting:
        order = f" in the order {stated}" if stated else ""
        raise InputError(f"frames of {size} do not fit {angles} angles and {ranges} range bins{order}")
    if len(fitting) > 1:
        either = " or ".join(",".join(AXES[each.index(axis)] for axis in range(3)) for each in fitting[:2])
        doubt = f"the lengths of {size} do not tell the axes apart"
        # The documented order gets the benefit of the doubt, unless its rows would be oddly short.
        if fitting[0] != (0, 1, 2) or (ranges is None and shape[2] < max(shape)):
            raise InputError(f"{doubt}; give their order with --axes, as in {either}")
        notes.append(f"{doubt}; they are taken as {','.join(AXES)} unless --axes says otherwise")
    return fitting[0]


def _stated_order(stated: str) -> tuple[int, ...]:
    words = stated.lower().replace("frequencies", "frequency").replace(",", " ").split()
    names = [_AXIS_WORDS.get(word.removesuffix("s"), word) for word in words]
    if sorted(names) != sorted(AXES):
        raise InputError(f"--axes must name frame, angle and range once each, not {stated!r}")
    return tuple(names.index(name) for name in AXES)
