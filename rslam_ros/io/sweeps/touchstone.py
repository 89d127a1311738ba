"""Touchstone files, through scikit-rf's parser. Its `Network` is avoided, because that tries to unpickle."""

import io
import itertools
import re
import warnings

from rslam_ros.core.errors import InputError
from rslam_ros.io import limits
from rslam_ros.io.options import FREQUENCY_UNITS
from rslam_ros.io.recording import missing_extra
from rslam_ros.io.sweeps.analyser import Trace
from rslam_ros.io.text.tables import (
    Line,
    check_decimal_marks,
    holds_numbers,
    numbered_lines,
    numeric_cells,
    parse_number,
)

SUFFIX = re.compile(r"\.(s(\d+)p|ts)$", re.IGNORECASE)
_OPTIONS = (("ghz", *FREQUENCY_UNITS), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_PLAIN_ROW = re.compile(r"^[ \t]*\+?\d[-+\d.eE \t]*$", re.MULTILINE)
# Free text, which may hold anything; the parser knows no such block.
_INFORMATION = re.compile(r"^[ \t]*\[begin\s+information\].*?\[end\s+information\]", re.I | re.M | re.S)
_NOT_PLAIN = re.compile(r'[,;"|]')


def read_touchstone(text: str, suffix: str) -> list[Trace]:
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise missing_extra("Touchstone files", "scikit-rf") from error

    text = _INFORMATION.sub(lambda block: "\n" * block[0].count("\n"), text)
    first_row = _PLAIN_ROW.search(text)
    # Most files hold only plain numbers from their first row on, and that part needs no tidying.
    plain = first_row is not None and not any(mark in text[first_row.end() :] for mark in '#![,;"|')
    split = first_row.end() if first_row and plain else len(text)
    head = _tidied(text[:split], suffix)
    # Nor does it know THz, which the standard lacks but THz analysers write.
    head, in_terahertz = re.subn(r"(?m)^# thz", "# ghz", head)
    stream = io.StringIO(head + text[split:])
    stream.name = f"sweep{suffix}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            frequencies, matrices = parsed.get_sparameter_arrays()
    except (ValueError, IndexError, TypeError, KeyError) as error:
        raise InputError(f"it is truncated, or no valid Touchstone file: {error}") from error
    if parsed.frequency_nb not in (None, len(frequencies)):
        raise InputError(f"it promises {parsed.frequency_nb} frequencies but holds {len(frequencies)}")
    frequencies = frequencies * (1000 if in_terahertz else 1)
    pairs = itertools.product(range(matrices.shape[1]), repeat=2)
    return [
        Trace(f"S{row + 1}{column + 1}", frequencies, "hz", matrices[:, row, column]) for row, column in pairs
    ]


def _tidied(text: str, suffix: str) -> str:
    """The file as the standard has it: no title, and numbers with decimal points between spaces."""
    keywords: list[Line] = []
    rows: list[Line] = []
    for index, whole_line in numbered_lines(text):
        line = whole_line.partition("!")[0].strip(' \t,;|"')
        if line.startswith("#"):
            keywords += _option_line(line) if not any(each.startswith("#") for _, each in keywords) else []
        elif line.startswith("["):
            keywords.append((index, " ".join(re.split(r'[\s,;"]+', line))))
        elif line and (rows or holds_numbers(line)):
            rows.append((index, line))
    if not rows or not any(line.startswith("#") for _, line in keywords):
        raise InputError("it needs an option line, such as `# Hz S RI R 50`, and lines of numbers")
    stated = re.search(r"\[number of ports\]\s*(\d+)", " ".join(line for _, line in keywords).lower())
    for ports in (suffix[2:-1], stated[1] if stated else ""):
        if ports and not 0 < float(ports) <= limits.PORTS:
            raise InputError(f"{ports} ports are outside the limit of 1 to {limits.PORTS}")
    if _NOT_PLAIN.search(" ".join(line for _, line in rows)):
        cells = [(index, numeric_cells(line)) for index, line in rows]
        check_decimal_marks(cells)
        rows = [(index, " ".join(_plain(cell) for cell in row)) for index, row in cells]
    # The parser must have met [Version] before the option line, and that before the data.
    ordered = sorted(keywords + rows, key=lambda each: (not each[1].lower().startswith("[version"), each[0]))
    tidied = "\n".join(line for _, line in ordered) + "\n"
    # Half a matrix has no order, and with 21_12 the parser mirrors the half that it has not filled.
    half = re.search(r"\[matrix format\] *(lower|upper)", tidied, re.IGNORECASE)
    return tidied.replace("21_12", "12_21") if half else tidied


def _option_line(line: str) -> list[tuple[int, str]]:
    """With its fields in the order that the parser expects; nothing if this is only a comment."""
    words = re.findall(r"[a-z]+", re.sub(r"\d(e[-+]?\d+)?j?", "", line.lower()))
    if any(word != "r" and not any(word in known for known in _OPTIONS) for word in words):
        return []
    fields = [next((word for word in words if word in known), known[0]) for known in _OPTIONS]
    resistance = re.search(r"\br[\s,;]+([\d.]+(e[-+]?\d+)?)", line.lower())
    return [(0, f"# {' '.join(fields)} r {resistance[1] if resistance else 50}")]


def _plain(cell: str) -> str:
    number = parse_number(cell)
    return cell if number is None else repr(number)
