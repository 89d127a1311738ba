"""Tables of numbers and of our own words, as CSV and as Markdown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_line(values: Iterable[Any]) -> str:
    """An unknown number is NaN, which MATLAB, numpy and pandas all read."""
    return ",".join(_cell(value) for value in values) + "\n"


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """The keys of the first row are the header."""
    return csv_line(rows[0]) + "".join(csv_line(row.values()) for row in rows)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. Columns are padded, so that it reads well in a terminal too."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in ruled)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else "NaN"
    return str(value)
