"""Tables in text: any usual separator, decimal points or commas, quotes, titles and comments."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import limits

# A spreadsheet's #DIV/0! is a damaged value, and no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!)|[!%]|//)')
_PLAIN_NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|nan|inf(inity)?)$", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(([.,' ’])\d{3})(\2\d{3})*(?!\2)(?P<fraction>[.,]\d+)?$")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}$")

# A line's number in its file, and its text or cells.
Line = tuple[int, str]
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has a row for each line of numbers; `heading` is the lines above them, comments included.

    A column without any number, such as one of remarks, is NaN.
    """

    heading: list[str]
    values: Array


def numbered_lines(text: str) -> list[Line]:
    """The lines that hold more than separators."""
    lines = [(index, line) for index, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    for index, line in lines:
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(f"line {index} is over the limit of {limits.LINE_CHARACTERS:,} characters")
    return lines


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def separator_of(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for separator in ";\t|":
        if separator in bare:
            return separator
    words = bare.split()
    decimal_commas = len(words) > 1 and all(_PLAIN_NUMBER.match(word.replace(",", ".")) for word in words)
    return "," if "," in bare and not (decimal_commas and not words[0].endswith(",")) else " "


def split_cells(line: str, separator: str) -> list[str]:
    """The trimmed cells, without the empty ones at the end."""
    line = line.strip() if separator == " " else line
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> float | None:
    """A lone comma or point is the decimal mark; `check_decimal_marks` finds where it may not be."""
    if _PLAIN_NUMBER.match(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED_NUMBER.match(cell):
        return float(cell.replace(grouped[2], "").replace(",", "."))
    return None


def check_decimal_marks(rows: Iterable[Row]) -> None:
    """Refuse 1,234 among numbers with decimal points, and 1.234 among those with decimal commas."""
    marks = set()
    doubtful: dict[str, Line] = {}
    for index, cells in rows:
        for cell in cells:
            mark = max(".,", key=cell.rfind)
            if _MAYBE_GROUPED.match(cell):
                doubtful.setdefault(mark, (index, cell))
            elif cell.count(mark) == 1 and parse_number(cell) is not None:
                marks.add(mark)
    for mark, (index, cell) in doubtful.items():
        if marks and mark not in marks:
            raise InputError(
                f"line {index}: {cell} is ambiguous, as other numbers have another decimal mark; "
                "save the file without thousands separators"
            )


def read_table(lines: Sequence[Line]) -> Table:
    start = next((place for place, (_, line) in enumerate(lines) if holds_numbers(line)), None)
    if start is None:
        raise InputError("it holds no rows of numbers")
    heading = [line.strip() for _, line in lines[:start]]
    body = [(index, line.partition(" #")[0]) for index, line in lines[start:] if not is_comment(line)]
    return Table(heading, _values(body))


def numeric_cells(line: str) -> list[str]:
    separator = separator_of(line)
    if separator == "\t" and '"' not in line:
        return line.split()
    cells = split_cells(line.lstrip(" ,;|"), separator)
    # A spreadsheet that opened a file with spaces between its values holds each line in one cell.
    return cells[0].split() if len(cells) == 1 and parse_number(cells[0]) is None else cells


def holds_numbers(line: str) -> bool:
    """Whether this is a row of data, if perhaps a damaged one, rather than a title."""
    if is_comment(line):
        return False
    numbers = [parse_number(cell) is not None for cell in numeric_cells(line.partition(" #")[0])]
    return sum(numbers) > len(numbers) / 2


def _values(body: Sequence[Line]) -> Array:
    """Plain files, which most are, go through numpy's much faster parser."""
    delimiter = "," if separator_of(body[0][1]) == "," else None
    try:
        return np.loadtxt([line for _, line in body], delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return _any_values(body)


def cell_values(rows: Sequence[Row]) -> Array:
    """Rows of equal length, in which every cell must be a number."""
    try:
        return np.array([cells for _, cells in rows], float)
    except ValueError:
        check_decimal_marks(rows)
    values = [[parse_number(cell) for cell in cells] for _, cells in rows]
    for (index, cells), numbers in zip(rows, values, strict=True):
        if None in numbers:
            raise InputError(f"line {index}: {cells[numbers.index(None)][:40]!r} is not a number")
    return np.array(values, float)


def _any_values(body: Sequence[Line]) -> Array:
    rows = [(index, numeric_cells(line)) for index, line in body]
    check_decimal_marks(rows)
    values = np.full((len(rows), len(rows[0][1])), math.nan)
    remarks = [
        len(rows) > 1 and all(parse_number("".join(cells[column : column + 1])) is None for _, cells in rows)
        for column in range(values.shape[1])
    ]
    for row, (index, cells) in zip(values, rows, strict=True):
        is_remark = itertools.chain(remarks, itertools.repeat(False))
        numbers = [math.nan if next(is_remark) else parse_number(cell) for cell in cells]
        if None in numbers:
            raise InputError(f"line {index}: {cells[numbers.index(None)][:40]!r} is not a number")
        if len(numbers) != len(row):
            raise InputError(f"line {index} has {len(numbers)} values, but line {rows[0][0]} has {len(row)}")
        row[:] = numbers
    return values
