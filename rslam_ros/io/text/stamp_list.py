"""A text file with the stamp of each file in a folder, alone or beside the file's number or name."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes, options
from rslam_ros.io.recording import reading
from rslam_ros.io.text import tables
from rslam_ros.io.text.columns import Column, Name, header_names, stamp_column, table_lines, time_places
from rslam_ros.io.text.tables import Line, Row

_DIGITS_AROUND_A_COMMA = re.compile(r"(\d+),(\d+)$")
_NAME_THEM = "head the columns with their names, such as frame,time_s"


def listed_stamps(path: Path, files: Sequence[Path], unit: str, notes: list[str]) -> Array:
    """Seconds for each of `files`, which the list may name or number in an order of its own."""
    with reading(path):
        names, rows = _rows(table_lines(path))
        numeric = [place for place, cell in enumerate(rows[0][1]) if tables.parse_number(cell) is not None]
        values = tables.cell_values([(index, [cells[place] for place in numeric]) for index, cells in rows])
        columns = dict(zip(numeric, values.T, strict=True))
        places = time_places(names)
        if not places or not set(places.values()) <= columns.keys():
            places = {"stamp": _unnamed_stamp(columns)}
        labels = names or [Name.of("")] * len(rows[0][1])
        stamps = stamp_column({role: Column(labels[place], columns[place]) for role, place in places.items()})
        order = _order(files, rows, set(places.values()))
        if len(order) != len(files) or not np.isfinite(stamps.values).all():
            raise InputError(
                f"it must hold a stamp for each of the {len(files)} frames, but has {len(rows)} lines"
            )
        unit = unit or stamps.name.unit(options.STAMP_UNITS)
        return axes.stamps_in_seconds(stamps.values[order], unit, notes, typed=True)


def _rows(lines: list[Line]) -> tuple[list[Name], list[Row]]:
    """The header's names, if there is one, and the lines that are laid out as the last one is."""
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
    usual = shapes[len(shapes) // 2]
    for (index, cells), shape in list(zip(rows, shapes, strict=True))[shapes.index(usual) :]:
        if shape != usual or not any(shape):
            raise InputError(
                f"line {index}: {' '.join(cells)[:40]!r} is not a stamp like the others; "
                "write numbers, or dates such as 2024-01-31 14:05:00.25"
            )
    rows = rows[shapes.index(usual) :]
    header = next((line for index, line in reversed(bare) if index < rows[0][0]), "")
    names = header_names(header) if len(usual) > 1 else [Name.of(header)]
    return names if len(names) == len(usual) and any(name.is_time for name in names) else [], rows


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


def _unnamed_stamp(columns: dict[int, Array]) -> int:
    """The one column that is neither a count nor a flag."""
    steps = {place: np.diff(values) for place, values in columns.items()}
    dates = [place for place, values in columns.items() if axes.epoch_unit(float(np.median(values)))]
    others = [place for place in columns if steps[place].any() and (steps[place] != 1).any()]
    found = list(columns) if len(columns) == 1 else sorted({*dates, *others})
    if len(dates) == 1 and (steps[dates[0]] != 0).all() and (columns[dates[0]] % 1).any():
        found = dates
    if len(dates) == 1 and axes.epoch_unit(float(np.median(columns[dates[0]]))) != "s":
        found = dates
    if len(found) != 1:
        raise InputError(f"it is not plain which of its {len(columns)} columns is the stamp; {_NAME_THEM}")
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
