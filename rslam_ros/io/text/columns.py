"""Columns that a header names, among any others and in any order."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes, options
from rslam_ros.io.text import tables
from rslam_ros.io.text.dates import dates_as_seconds
from rslam_ros.io.text.decoding import read_text
from rslam_ros.io.text.tables import Line

_BRACKETS = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_SPELLED_UNITS = {
    "s": ("sec", "secs", "second", "seconds"),
    "ms": ("msec", "millis", "milliseconds"),
    "us": ("usec", "micros", "microseconds"),
    "ns": ("nsec", "nsecs", "nanosec", "nanos", "nanoseconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hour", "hours"),
    **{
        unit: tuple(prefix + word for word in ("meter", "meters", "metre", "metres"))
        for unit, prefix in (("m", ""), ("cm", "centi"), ("mm", "milli"), ("km", "kilo"))
    },
    "ft": ("feet",),
    "in": ("inch", "inches"),
    "deg": ("degree", "degrees"),
    "rad": ("radian", "radians"),
}
_SHORT_UNITS = {word: unit for unit, words in _SPELLED_UNITS.items() for word in words}
_TIME_WORDS = {"t", "ts", "time", "stamp", "timestamp", "datetime", "date", "epoch", "utc", "unix"}
_TIME_WORDS |= {"times", "stamps", "timestamps", "elapsed"}
_AROUND_TIME = {"field", "header", "gps", "ros", "in", "sim", "rel", "relative"}
# These mark a second clock, which counts only where there is no other.
_SECOND_CLOCK = {"elapsed", "sim", "rel", "relative"}
_LONG_UNITS = {"min": 60.0, "h": 3600.0}
_LONGEST_HEADING = 200
STAMP = "stamp"
# The nanoseconds of a ROS stamp, beside its whole seconds.
_FRACTION = "nanoseconds"


@dataclass(frozen=True)
class Name:
    """`Gyro_X [rad/s]` and `gyroX_rad_s` both have the words gyro, x, rad and s."""

    text: str
    words: tuple[str, ...]

    @classmethod
    def of(cls, text: str) -> "Name":
        plain = text.replace("°", " deg ").replace("µ", "u").replace("μ", "u").replace("²", "2")
        words = [word.lower() for word in _WORDS.findall(plain)]
        return cls(text, tuple(_SHORT_UNITS.get(word, word) for word in words))

    def unit(self, units: Mapping[str, float]) -> str:
        return next((word for word in reversed(self.words) if word in units), "")

    @property
    def is_time(self) -> bool:
        rest = set(self.words) - _AROUND_TIME
        rest -= _LONG_UNITS.keys() if rest & _TIME_WORDS else set()
        return bool(rest) and rest <= _TIME_WORDS | options.STAMP_UNITS.keys() and self.words[0] != "days"


@dataclass(frozen=True, eq=False)
class Column:
    name: Name
    values: Array


def table_lines(path: Path) -> list[Line]:
    return dates_as_seconds(tables.numbered_lines(read_text(path)))


def named_columns(lines: Sequence[Line], role_of: Callable[[Name], str]) -> dict[str, Column] | None:
    """By their roles, the time's being STAMP. None if no line above the numbers names three roles."""
    above = itertools.takewhile(lambda line: not tables.holds_numbers(line[1]), lines[:_LONGEST_HEADING])
    headers = [header_names(line) for _, line in above]
    counts = [sum(bool(name.is_time or role_of(name)) for name in names) for names in headers]
    if max(counts, default=0) < 3:
        return None
    place = max(reversed(range(len(counts))), key=counts.__getitem__)
    names = headers[place]
    index, header = lines[place]
    body = [(at, line.partition(" #")[0]) for at, line in lines[place + 1 :] if not tables.is_comment(line)]
    separator = tables.separator_of(_BRACKETS.sub("", header))
    aligned = separator != " " and any(separator in line for _, line in body[-1:])
    rows = [
        (at, tables.split_cells(line, separator) if aligned else tables.numeric_cells(line))
        for at, line in body
    ]
    if (
        rows
        and all(tables.parse_number(cell) is None for cell in rows[0][1])
        and len(rows[0][1]) <= len(names)
    ):
        # A line of units under the names.
        units = [*rows.pop(0)[1], *[""] * len(names)]
        names = [Name.of(f"{name.text} {unit}".strip()) for name, unit in zip(names, units, strict=False)]
    if not rows:
        raise InputError("it holds no rows of numbers")
    width = max(len(cells) for _, cells in rows)
    if not aligned and len(names) != width:
        # A comment that lists the columns among other words.
        names = [name for name in names if name.is_time or role_of(name)]
    if width > len(names) or (not aligned and width < len(names)):
        raise InputError(f"line {index} names {len(names)} columns, but the lines below have {width}")
    return _chosen(names, rows, role_of, ragged=aligned)


def header_names(line: str) -> list[Name]:
    # Brackets belong to the name before them, whatever they hold.
    line = _BRACKETS.sub(lambda unit: f"[{re.sub(r'[ ,;]+', '_', unit[1])}]", line.lstrip("#!%/ "))
    separator = tables.separator_of(line)
    cells = tables.split_cells(line, separator)
    if len(cells) == 1:
        cells = cells[0].split()
    return [Name.of(cell.lstrip("#% ").rpartition(": ")[2]) for cell in cells]


def _chosen(
    names: list[Name], rows: list[tables.Row], role_of: Callable[[Name], str], *, ragged: bool
) -> dict[str, Column]:
    places = time_places(names)
    for place, name in enumerate(names):
        if not name.is_time and (role := role_of(name)) and places.setdefault(role, place) != place:
            raise InputError(f"both {names[places[role]].text} and {name.text} could be the {role}; keep one")
    if not places:
        return {}
    picked = []
    for index, cells in rows:
        if len(cells) <= max(places.values()) or (not ragged and len(cells) != len(names)):
            raise InputError(f"line {index} has {len(cells)} values under a header of {len(names)}")
        picked.append((index, [cells[place] for place in places.values()]))
    values = tables.cell_values(picked)
    return {
        role: Column(names[place], each) for (role, place), each in zip(places.items(), values.T, strict=True)
    }


def time_places(names: Sequence[Name]) -> dict[str, int]:
    """Which column is the stamp. A message's own goes before the time of its recording."""
    times = [place for place, name in enumerate(names) if name.is_time]
    times = [place for place in times if "header" in names[place].words] or times
    times = [place for place in times if _SECOND_CLOCK.isdisjoint(names[place].words)] or times
    if [names[place].unit(options.STAMP_UNITS) for place in times] == ["s", "ns"]:
        return {STAMP: times[0], _FRACTION: times[1]}
    if len(times) > 1:
        raise InputError(
            f"both {names[times[0]].text} and {names[times[1]].text} could be the stamp; keep one"
        )
    return {STAMP: times[0]} if times else {}


def stamp_column(columns: Mapping[str, Column]) -> Column:
    """With its nanoseconds, if they have a column of their own."""
    if STAMP not in columns:
        raise InputError("its header names no time; head that column time_s, or time_ms, time_us or time_ns")
    stamps = columns[STAMP]
    if unit := stamps.name.unit(_LONG_UNITS):
        return Column(Name.of("time_s"), stamps.values * _LONG_UNITS[unit])
    if _FRACTION in columns and not (stamps.values % 1).any() and (columns[_FRACTION].values < 1e9).all():
        return replace(stamps, values=stamps.values + columns[_FRACTION].values / 1e9)
    return stamps


def column_seconds(column: Column, notes: list[str]) -> Array:
    """NaN where a stamp was never set."""
    if not np.isfinite(column.values).all():
        raise InputError(f"stamp {np.isfinite(column.values).argmin() + 1} is not a finite number")
    unit = column.name.unit(options.STAMP_UNITS)
    return axes.stamps_in_seconds(column.values, unit, notes, remedy="a header such as time_s or time_ms")
