"""A text file with the stamp of each file in a folder, alone or beside the file's number or name."""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes, options
from rslam_ros.io.recording import reading
from rslam_ros.io.text import tables
from rslam_ros.io.text.columns import (
    STAMP,
    Column,
    Name,
    header_names,
    stamp_column,
    table_lines,
    time_places,
)
from rslam_ros.io.text.tables import Line, Row

_DIGITS_AROUND_A_COMMA = re.compile(r"(\d+),(\d+)$")
_DATE = "2024-01-31 14:05:00.25"
_NAME_THEM = "head the columns with their names, such as frame,time_s"


def listed_stamps(path: Path, files: Sequence[Path], unit: str, notes: list[str]) -> Array:
    """Seconds for each of `files`, which the list may name or number in an order of its own."""
    with reading(path):
        names, rows = _rows(table_lines(path))
        numeric = [place for place, cell in enumerate(rows[0][1]) if tables.parse_number(cell) is not None]
        values = tables.cell_values([(index, [cells[place] for place in numeric]) for index, cells in rows])
        columns = dict(zip(numeric, values.T, strict=True))
        places = time_places(names)
        for place in set(places.values()) - columns.keys():
            raise InputError(
                f"line {rows[0][0]}: {names[place].text} must be a number, or a date such as {_DATE}"
            )
        places = places or {STAMP: _unnamed_stamp(columns, alone=len(rows[0][1]) == 1)}
        labels = names or [Name.of("")] * len(rows[0][1])
        stamps = stamp_column({role: Column(labels[place], columns[place]) for role, place in places.items()})
        order = _order(files, rows, set(places.values()))
        if len(order) != len(files):
            raise InputError(
                f"it must hold a stamp for each of the {len(files)} frames, but has {len(rows)}, "
                f"from line {rows[0][0]} to line {rows[-1][0]}"
            )
        if not (finite := np.isfinite(stamps.values)).all():
            raise InputError(f"line {rows[finite.argmin()][0]}: the stamp is not a finite number")
        after = "".join(rows[0][1][places[STAMP] + 1 :][:1])
        unit = unit or stamps.name.unit(options.STAMP_UNITS) or after * (after in options.STAMP_UNITS)
        return axes.stamps_in_seconds(stamps.values[order], unit, notes, typed=True)


def _rows(lines: list[Line]) -> tuple[list[Name], list[Row]]:
    """The header's names, if there is one, and the lines that are laid out as most are."""
    bare = [(index, line.partition(" #")[0].strip(" \t,;|")) for index, line in lines]
    data = [(index, line) for index, line in bare if not tables.is_comment(line) and re.search(r"\d", line)]
    if not data:
        raise InputError("it holds no stamps")
    paired = [(index, found) for index, line in data if (found := _DIGITS_AROUND_A_COMMA.match(line))]
    above = [line for index, line in bare if index < (paired or data)[0][0]]
    decimal = bool(paired) and _is_decimal_comma(
        [found for _, found in paired], len(paired) >= len(data) - 1, above
    )
    rows = [
        (index, [line] if decimal and " " not in line else tables.numeric_cells(line)) for index, line in data
    ]
    shapes = [[tables.parse_number(cell) is not None for cell in cells] for _, cells in rows]
    usual = list(statistics.mode(map(tuple, reversed(shapes))))
    for (index, cells), shape in list(zip(rows, shapes, strict=True))[shapes.index(usual) :]:
        if shape != usual or not any(shape):
            raise InputError(
                f"line {index}: {' '.join(cells)[:40]!r} is not a stamp like the others; "
                f"write numbers, or dates such as {_DATE}"
            )
    rows = rows[shapes.index(usual) :]
    header = next((line for index, line in reversed(bare) if index < rows[0][0]), "")
    names = header_names(header) if len(usual) > 1 or "," in header else [Name.of(header)]
    if not any(name.is_time for name in names):
        return [], rows
    if len(names) != len(usual) and not tables.is_comment(header) and tables.separator_of(header) != " ":
        raise InputError(f"line {rows[0][0]} has {len(usual)} values under a header of {len(names)}")
    return names if len(names) == len(usual) else [], rows


def _is_decimal_comma(pairs: list[re.Match[str]], everywhere: bool, above: list[str]) -> bool:
    """Whether lines such as 0,25 are one number each. They could be a frame's number and its stamp."""
    header = header_names(above[-1]) if above else []
    if any(name.is_time for name in header) and len(header) <= 2:
        return "," not in above[-1]
    first, second = np.array([[float(part) for part in pair.groups()] for pair in pairs]).T
    counts = len(pairs) > 1 and (np.diff(first) > 0).all() and (np.diff(second) > 0).all()
    if (
        axes.epoch_unit(float(np.median(second)))
        and not axes.epoch_unit(first[-1])
        and (np.diff(first) > 0).all()
    ):
        return False
    # Whole seconds and nanoseconds differ from a decimal fraction where leading zeros are left out.
    lengths = {len(pair[2]) for pair in pairs}
    unpadded = len(lengths) > 1 and any(len(pair[2]) > 3 and pair[2].endswith("0") for pair in pairs)
    if everywhere and (unpadded or (counts and (np.diff(first) == 1).all())):
        raise InputError(f"{pairs[-1][0]} could be one number or two; use a decimal point, or {_NAME_THEM}")
    return True


def _unnamed_stamp(columns: dict[int, Array], *, alone: bool) -> int:
    """The one column that is neither a count nor a flag."""
    steps = {place: np.diff(values) for place, values in columns.items()}
    dates = [place for place, values in columns.items() if axes.epoch_unit(float(np.median(values)))]
    others = [place for place in columns if steps[place].any() and (steps[place] != 1).any()]
    found = list(columns) if alone else sorted({*dates, *others})
    # Whole seconds may have their fraction in the next column.
    if len(dates) == 1 and ((stamps := columns[dates[0]]) % 1).any() | (axes.epoch_unit(stamps[-1]) != "s"):
        found = dates
    if len(found) != 1:
        raise InputError(f"it is not plain which column is the stamp; {_NAME_THEM}")
    return found[0]


def _order(files: Sequence[Path], rows: list[Row], stamp_places: set[int]) -> list[int]:
    """Each file's row: by a column with the files' names or numbers, or else as they come."""
    for place in sorted(set(range(len(rows[0][1]))) - stamp_places):
        row_of = {_number(cells[place]): row for row, (_, cells) in enumerate(rows)}
        if len(row_of) == len(rows) and all(_number(file.name) in row_of for file in files):
            return [row_of[_number(file.name)] for file in files]
    return list(range(len(rows)))


def _number(name: str) -> str:
    return "".join(re.findall(r"\d+", name)[-1:]).lstrip("0")
