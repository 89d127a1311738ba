"""The YAML or CSV file that says which sweep was taken at which position and angle."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rslam_ros.core.errors import InputError
from rslam_ros.io import options
from rslam_ros.io.text import tables
from rslam_ros.io.text.dates import parse_date
from rslam_ros.io.text.decoding import find_file, load_yaml, lowered_keys, read_text

REFERENCES = ("calibration", "background")
_COLUMNS = {
    "file": ("file", "filename", "path"),
    "position": ("position", "pos", "pose", "frame"),
    "angle": ("angle", "azimuth", "steering"),
    "stamp": ("stamp", "timestamp", "time", "t"),
}
_SPELLED_UNITS = {"°": "deg", "degree": "deg", "degrees": "deg", "radians": "rad", "sec": "s", "seconds": "s"}
# The flags that a YAML manifest may set for itself, and the values that they can take.
_SETTINGS: dict[str, Any] = {
    "parameter": None,
    "window": options.WINDOWS,
    "sweep_format": options.SWEEP_FORMATS,
    "angle_unit": options.ANGLE_UNITS,
    "stamp_unit": options.STAMP_UNITS,
    "frequency_unit": options.FREQUENCY_UNITS,
}
_REMARKS = ("name", "title", "description", "comment", "note", "notes")
_FIELD = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Entry:
    """`position` is a label, or one of REFERENCES. The numbers are in the manifest's own units."""

    file: Path
    position: str
    angle: float | None = None
    stamp: float | None = None


def read_manifest(path: Path, flags: options.InputOptions) -> tuple[list[Entry], options.InputOptions]:
    """The entries, and the flags completed by what the manifest says. Every file that it names exists."""
    rows, settings = _from_yaml(path) if path.suffix.lower() in (".yaml", ".yml") else (_from_table(path), {})
    entries = []
    for place, row in rows:
        try:
            entries.append(_entry(path.parent, row, settings, stamped=not flags.period))
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
    for key, value in settings.items():
        if _SETTINGS[key] is not None and value not in _SETTINGS[key]:
            raise InputError(f"{key} must be one of {', '.join(_SETTINGS[key])}, not {value!r}")
    unset: dict[str, Any] = {key: value for key, value in settings.items() if not getattr(flags, key)}
    return entries, replace(flags, **unset)


def _from_yaml(path: Path) -> tuple[list[tuple[str, dict[str, Any]]], dict[str, str]]:
    document = lowered_keys(load_yaml(path))
    document = document if isinstance(document, dict) else {"sweeps": document}
    sweeps = document.get("sweeps")
    if isinstance(sweeps, str) and _FIELD.search(sweeps):
        references = {str(document.get(key)).lower() for key in REFERENCES}
        sweeps = [row for row in _matching(path.parent, sweeps) if row["file"].lower() not in references]
    if not isinstance(sweeps, list) or not all(isinstance(row, dict) for row in sweeps):
        raise InputError(
            "a manifest needs `sweeps`: a list of entries with file, position and angle, "
            "or a pattern such as p{position}_a{angle}.s2p"
        )
    for key in document.keys() - {"sweeps", *REFERENCES, *_SETTINGS, *_REMARKS}:
        raise InputError(
            f"unknown key {key!r}; a manifest has sweeps, {', '.join([*REFERENCES, *_SETTINGS])}"
        )
    rows = [(f"sweep {number} ({row.get('file', 'no file')})", row) for number, row in enumerate(sweeps, 1)]
    for place, row in rows:
        for key in row:
            if not _column(key)[0] and key not in _REMARKS:
                raise InputError(f"{place}: unknown key {key!r}; a sweep has {', '.join(_COLUMNS)}")
    rows += [(key, {"file": document[key], "position": key}) for key in REFERENCES if document.get(key)]
    settings = {key: str(value).strip().lower() for key, value in document.items() if key in _SETTINGS}
    return rows, {key: _SPELLED_UNITS.get(value, value) for key, value in settings.items()}


def _matching(folder: Path, pattern: str) -> list[dict[str, str]]:
    """An entry for each file whose name fits a pattern, with what stands in its fields."""
    pattern = Path(pattern.replace("\\", "/")).as_posix()
    pieces = _FIELD.split(pattern)
    if Path(pattern).is_absolute() or "" in pieces[2:-1:2] or len(pieces) > 2 * len(_COLUMNS):
        raise InputError(f"the pattern {pattern} must be a relative path, with a mark between its fields")
    expression = "([^/]+?)".join(map(re.escape, pieces[::2]))
    depth = re.sub(r"[^/]*[^/.][^/]*", "*", pattern)
    names = sorted(path.relative_to(folder).as_posix() for path in folder.glob(depth) if path.name[0] != ".")
    found = [re.fullmatch(expression, name, re.IGNORECASE) for name in names]
    if not any(found):
        raise InputError(f"no file in {folder} fits the pattern {pattern}")
    return [
        {"file": each[0], **dict(zip(pieces[1::2], each.groups(), strict=True))} for each in found if each
    ]


def _from_table(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """The rows under the header, which is the first line that names the columns. Other columns are free."""
    lines = tables.numbered_lines(read_text(path))
    for start, (_, line) in enumerate(lines):  # noqa: B007
        separator = tables.separator_of(line)
        names = tables.split_cells(line.lstrip("#!% "), separator)
        roles = [_column(name)[0] for name in names]
        if {"file", "position", "angle"} <= set(roles):
            break
    else:
        raise InputError("a manifest needs a header with the columns file, position and angle")
    rows = [
        (index, tables.split_cells(line, separator))
        for index, line in lines[start + 1 :]
        if not tables.is_comment(line)
    ]
    tables.check_decimal_marks(rows)
    for index, cells in rows:
        if len(cells) > len(names):
            raise InputError(f"line {index} has {len(cells)} cells under a header of {len(names)}")
    if twice := [role for role in _COLUMNS if roles.count(role) > 1]:
        raise InputError(f"two columns could be the {twice[0]}; keep one")
    return [(f"line {index}", dict(zip(names, cells, strict=False))) for index, cells in rows]


def _column(name: str) -> tuple[str, str]:
    """The role and the unit in a name such as `angle_deg` or `Angle (°)`."""
    first, *rest = re.findall(r"[a-zµ]+|°", name.lower()) or [""]
    role = next((role for role, names in _COLUMNS.items() if first in names), "")
    rest = [_SPELLED_UNITS.get(word, word.replace("µ", "u")) for word in rest]
    rest = [word for word in rest if word not in ("name", "index", "id", "number", "angle", "stamp", "in")]
    units = {"angle": options.ANGLE_UNITS, "stamp": options.STAMP_UNITS}.get(role, {})
    return (role, "".join(rest)) if not rest or (len(rest) == 1 and rest[0] in units) else ("", "")


def _entry(folder: Path, row: dict[str, Any], settings: dict[str, str], *, stamped: bool) -> Entry:
    """A unit in a column's name goes into `settings`."""
    cells = {}
    for name, value in row.items():
        role, unit = _column(name)
        if unit and settings.setdefault(f"{role}_unit", unit) != unit:
            raise InputError(f"{name} is not in {settings[f'{role}_unit']}, as the other {role}s are")
        if role and value not in (None, ""):
            cells[role] = str(value).strip()
    position = cells.get("position", "").lower()
    for role in ("file", "position", *(() if position in REFERENCES else ("angle",))):
        if role not in cells:
            raise InputError(f"the {role} is missing")
    if cells.get("angle", "").endswith("°") and settings.setdefault("angle_unit", "deg") == "deg":
        cells["angle"] = cells["angle"][:-1].strip()
    angle = _angle(cells["angle"]) if "angle" in cells else None
    stamp = _stamp(cells["stamp"]) if stamped and "stamp" in cells else None
    return Entry(find_file(folder, cells["file"]), position, angle, stamp)


def _angle(cell: str) -> float:
    number = tables.parse_number(cell)
    if number is None or not math.isfinite(number):
        raise InputError(f"the angle must be a number, not {cell!r}")
    return number


def _stamp(cell: str) -> float:
    """A number, or an ISO date in seconds since 1970."""
    number = parse_date(cell) or tables.parse_number(cell)
    if number is None or not math.isfinite(number):
        raise InputError(
            f"the stamp must be a number or a date such as 2024-01-31 14:05:00, not {cell!r}; "
            "--period replaces the stamps"
        )
    return number
