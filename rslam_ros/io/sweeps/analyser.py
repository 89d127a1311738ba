"""A network analyser's CSV export: Keysight's, R&S's, Anritsu's, Copper Mountain's, or a table like them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.options import FREQUENCY_UNITS
from rslam_ros.io.text.tables import Line, Table, numbered_lines, read_table, separator_of, split_cells

# What a column holds, by the words in its name; the first match counts.
_PARTS = {
    "frequency": {"freq", "frequency", "frequencies", "frequenz", "f", "stimulus", *FREQUENCY_UNITS},
    "phase": {"phase", "phi", "ang", "angle", "arg", "deg", "degree", "degrees", "rad", "radians", "°"},
    "db": {"db", "dbm", "logmag", "log", "mlog", "dbmag"},
    "real": {"re", "real", "i"},
    "imaginary": {"im", "imag", "imaginary", "q"},
    "magnitude": {"mag", "magnitude", "linmag", "lin", "mlin", "abs", "amplitude"},
}
_NO_PART_OF_A_NAME = {"u", "v", "part", "linear", "unwrapped"}.union(*_PARTS.values())
# As in FreqGHz and PhaseDeg, or in older Rohde & Schwarz firmware's reTrc1_S21.
_RUN_TOGETHER = re.compile(
    r"^(re|im|db|mag|ang)(?=trc|mem|s\d)|(freq(uency)?|mag(nitude)?|phase|angle)(?=[kmgt]?hz|db|deg|rad)"
)
_S_PARAMETER = re.compile(r"(?<![a-z])s\(?(\d)[,_]?(\d)(?!\d)")
_BLOCK_MARK = re.compile(r'[\s"]*(begin|end)\b', re.IGNORECASE)
_EXPORT = "export real and imaginary parts, or dB and phase"


@dataclass(frozen=True, eq=False)
class Trace:
    """Complex values at frequencies in `unit`, which is empty if the file does not say."""

    name: str
    frequencies: Array
    unit: str
    values: Array


@dataclass(frozen=True, eq=False)
class _Column:
    part: str
    trace: str
    words: frozenset[str]
    values: Array


def read_traces(text: str, sweep_format: str, wanted: str) -> list[Trace]:
    """Every trace that has both its parts, as `wanted` must if it is there.

    `sweep_format` overrules the columns' names.
    """
    traces: list[Trace] = []
    named: set[str] = set()
    for block in _blocks(text):
        table = read_table(block)
        columns = _named_columns(table) or _unnamed_columns(table, sweep_format)
        named.update(column.trace for column in columns if column.part not in ("", "frequency"))
        traces += _traces(columns, sweep_format)
    if not traces:
        raise InputError(f"it has no trace with a phase; {_EXPORT}")
    if wanted in named - {trace.name for trace in traces}:
        raise InputError(f"it has only half of {wanted}; {_EXPORT}, or choose another with --parameter")
    return traces


def _blocks(text: str) -> Iterator[list[Line]]:
    """Keysight puts each channel between BEGIN and END."""
    block: list[Line] = []
    ended = False
    for index, line in numbered_lines(text):
        mark = _BLOCK_MARK.match(line)
        if not mark:
            block.append((index, line))
        elif mark[1].lower() == "end":
            yield block
            block, ended = [], True
    if not ended or len(block) > 2:
        yield block


def _traces(columns: list[_Column], sweep_format: str) -> Iterator[Trace]:
    frequencies = next(column for column in columns if column.part == "frequency")
    waiting: dict[str, _Column] = {}
    for column in columns:
        if column.part == "frequency":
            frequencies = column
        elif column.part and not np.isnan(column.values).all():
            first = waiting.pop(column.trace, None)
            values = _complex(first, column, sweep_format) if first else None
            if values is None:
                waiting[column.trace] = column
            else:
                unit = min(frequencies.words & FREQUENCY_UNITS.keys(), default="")
                yield Trace(column.trace, frequencies.values, unit, values)


def _named_columns(table: Table) -> list[_Column] | None:
    for line in reversed(table.heading):
        line = line.lower().lstrip("#!% ")
        # A comma inside a name, as in S(2,1), separates nothing; nor does a space before a unit.
        line = re.sub(r"\s+(?=[(\[])", "", re.sub(r"\((\d),(\d)\)", r"\1\2", line))
        names = split_cells(line, separator_of(line))
        # An empty name may head an empty column, which the table lacks, or a column of row numbers.
        while len(names) > table.values.shape[1] and not names[0]:
            del names[0]
        if len(names) != table.values.shape[1]:
            continue
        columns = [_column(name, values) for name, values in zip(names, table.values.T, strict=True)]
        parts = {column.part for column in columns}
        if "frequency" in parts and parts - {"frequency", ""}:
            return _with_anritsu_names(_as_one_trace(columns), table.heading)
    return None


def _column(name: str, values: Array) -> _Column:
    name = _RUN_TOGETHER.sub(r"\g<0>:", name)
    words = set(re.findall(r"[a-z]+|°", name))
    if name.startswith("ang:"):
        words.add("deg")
    part = next((part for part, known in _PARTS.items() if words & known), "")
    if "mem" in words:
        return _Column("", "", frozenset(), values)
    return _Column(part, _trace_name(name), frozenset(words), values)


def _trace_name(name: str) -> str:
    """An S-parameter; or what else is left of a column's name, such as the receiver ratio B/R1,1."""
    if parameter := _S_PARAMETER.search(name):
        return f"S{parameter[1]}{parameter[2]}"
    rest = re.sub(r"[a-z]+|°", lambda word: "" if word[0] in _NO_PART_OF_A_NAME else word[0], name)
    return re.sub(r"[^a-z\d/,]", "", rest).strip("/,").upper()


def _as_one_trace(columns: list[_Column]) -> list[_Column]:
    """Two columns of values belong together however they are worded, unless they name two parameters."""
    names = [column.trace for column in columns if column.part not in ("", "frequency")]
    parameters = {name for name in names if _S_PARAMETER.match(name.lower())}
    if len(names) != 2 or len(parameters) > 1 or all(name.isdigit() for name in names):
        return columns
    return [replace(column, trace=min(parameters, default=names[0])) for column in columns]


def _with_anritsu_names(columns: list[_Column], heading: list[str]) -> list[_Column]:
    """Anritsu numbers the traces in the columns' names, and lists their parameters in a comment."""
    numbers = sorted({column.trace for column in columns if column.trace.isdecimal()}, key=float)
    for line in heading:
        if line.lower().lstrip('!" ').startswith("parameter"):
            names = [f"S{row}{column}" for row, column in _S_PARAMETER.findall(line.lower())]
            if len(names) == len(numbers):
                renamed = dict(zip(numbers, names, strict=True))
                return [replace(each, trace=renamed.get(each.trace, each.trace)) for each in columns]
    return columns


def _unnamed_columns(table: Table, sweep_format: str) -> list[_Column]:
    if table.values.shape[1] != 3:
        raise InputError(
            f"its {table.values.shape[1]} columns have no names that say what they hold; "
            "it needs frequency with real and imaginary parts, or with dB and phase"
        )
    # An export of the displayed format fills the second column with zeros.
    if not table.values[:, 2].any() and np.ptp(table.values[:, 1]):
        raise InputError(f"it has no trace with a phase; {_EXPORT}")
    if not sweep_format:
        raise InputError(
            "no header says if its values are real and imaginary or dB and phase; give --sweep-format"
        )
    unit = re.search(r"\b[kmgt]?hz\b", table.heading[-1].lower()) if table.heading else None
    words = frozenset([unit[0]] if unit else [])
    parts = ("frequency", "real", "imaginary")
    return [_Column(part, "", words, values) for part, values in zip(parts, table.values.T, strict=True)]


def _complex(first: _Column, second: _Column, sweep_format: str) -> Array | None:
    """None if the two columns are not the parts of one complex value."""
    if first.part in ("imaginary", "phase"):
        first, second = second, first
    if (first.part, second.part) not in (("real", "imaginary"), ("db", "phase"), ("magnitude", "phase")):
        return None
    if not sweep_format:
        sweep_format = "ri" if first.part == "real" else f"{_level_unit(first)}-{_phase_unit(second)}"
    with np.errstate(all="ignore"):
        if sweep_format == "ri":
            values: Array = first.values + 1j * second.values
        else:
            level = 10 ** (first.values / 20) if sweep_format.startswith("db") else first.values
            values = level * np.exp(
                1j * second.values * (math.pi / 180 if sweep_format.endswith("deg") else 1)
            )
    return values


def _level_unit(column: _Column) -> str:
    if column.part == "db" or (column.values < 0).any():
        return "db"
    if column.words & {"magnitude", "amplitude"} and "lin" not in column.words and column.values.min() > 1:
        raise InputError("its magnitudes could be linear or in dB; say which with --sweep-format")
    return "mag"


def _phase_unit(column: _Column) -> str:
    """Unless it is named, the unit shows only in a phase that wraps: by 360 or by 2π."""
    if column.words & {"rad", "radians"}:
        return "rad"
    if column.words & {"deg", "degree", "degrees", "°"}:
        return "deg"
    phase = column.values[np.isfinite(column.values)]
    for unit, turn in (("rad", math.tau), ("deg", 360)):
        if len(phase) > 1 and np.ptp(phase) <= turn * 1.001 and np.abs(np.diff(phase)).max() > turn / 2:
            return unit
    raise InputError("its phase could be in degrees or radians; say which with --sweep-format")
