"""A measurement campaign: a file for each sweep, and a manifest."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.published.sweeps import SweepTransform, farthest_range
from rslam_ros.io import axes, limits
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.magnitudes import Magnitudes
from rslam_ros.io.options import ANGLE_UNITS, InputOptions
from rslam_ros.io.recording import Recording, even_stamps, reading
from rslam_ros.io.sweeps.manifest import REFERENCES, Entry, read_manifest
from rslam_ros.io.sweeps.sweep import read_sweep
from rslam_ros.io.text.tables import parse_number

# Suffix, header and line of each form that is written.
_FORMS = {
    "touchstone": (".s2p", "! Only S21 is measured.\n# Hz S RI R 50\n", "%.1f 0 0 %.7e %.7e 0 0 0 0\n"),
    "csv": (".csv", "Freq(Hz),S21(REAL),S21(IMAG)\n", "%.1f,%.7e,%.7e\n"),
}


def open_campaign(path: Path, flags: InputOptions) -> Recording:
    notes: list[str] = []
    with reading(path):
        entries, options = read_manifest(path, flags)
        positions = _positions([entry for entry in entries if entry.position not in REFERENCES])
        stamps = _stamps(positions, options, notes)
        angles, grid = _steering(positions[0], options)
        turn = grid.axis
        notes += grid.note()
        files = [_in_order(position, angles) for position in positions]
        if len({file for row in files for file in row}) < len(files) * len(angles):
            notes.append("the manifest names a file more than once")
    band, _ = read_sweep(files[0][0], options, notes)

    def stacked(paths: list[Path]) -> Array:
        return np.array([read_sweep(each, options, notes, band)[1] for each in paths])

    with reading(path):
        limits.check_frame_size(turn.length, band.length)
        reach = farthest_range(band.length, band.step)
        geometry = Geometry(turn.length, band.length, turn.first, turn.step, 0.0, reach)
        references = {role: _reference_files(role, entries, angles, options) for role in REFERENCES}
    sweeps = {role: stacked(paths) for role, paths in references.items() if paths}
    front_end = SweepTransform(options.window or SweepTransform.window, **sweeps)

    def read() -> Iterator[Frame]:
        magnitudes = Magnitudes("linear", notes)
        for index in np.argsort(stamps, kind="stable"):
            values = magnitudes(front_end.magnitudes(stacked(files[index])))
            yield Frame(grid.rows(values), geometry, stamps[index])

    return Recording("sweeps", len(files), read, notes, from_sweeps=True)


def _positions(entries: list[Entry]) -> list[list[Entry]]:
    """By their numbers, as in 7 or P7; where the labels are anything else, as they first appear."""
    if not entries:
        raise InputError("it lists no sweeps")
    groups: dict[str | float, list[Entry]] = {}
    for entry in entries:
        number = parse_number(entry.position)
        groups.setdefault(entry.position if number is None else number, []).append(entry)
    labels = list(groups)
    if all(isinstance(label, float) for label in labels):
        labels.sort()
    elif (
        len(forms := {tuple(re.split(r"\d+", str(label))) for label in labels}) == 1 and len(min(forms)) == 2
    ):
        labels.sort(key=lambda label: float(re.sub(r"\D", "", str(label))))
    return [groups[label] for label in labels]


def _stamps(positions: list[list[Entry]], options: InputOptions, notes: list[str]) -> Array:
    """A position's stamp is that of its first sweep."""
    given = [[entry.stamp for entry in position if entry.stamp is not None] for position in positions]
    if options.period or not any(given):
        return even_stamps(len(positions), options.period, notes)
    if not all(given):
        raise InputError(f"position {positions[given.index([])][0].position} has no stamp, though others do")
    # A 0 beside a position's other stamps was never set.
    firsts = [min(each) or min(filter(axes.epoch_unit, each), default=0.0) for each in given]
    stamps = axes.stamps_in_seconds(np.array(firsts), options.stamp_unit, notes, typed=True)
    if (unset := np.flatnonzero(np.isnan(stamps))).size:
        raise InputError(
            f"position {positions[unset[0]][0].position} has the stamp 0, though the others have dates; "
            "correct it, or replace the stamps with --period"
        )
    return stamps


def _steering(position: list[Entry], options: InputOptions) -> tuple[list[float], AngleGrid]:
    """The manifest's angles in the order of a frame's rows, and the even rows that they give."""
    angles = np.unique([entry.angle for entry in position if entry.angle is not None])
    if len(angles) < 2:
        raise InputError(f"position {position[0].position} has only one angle; a frame needs two or more")
    unit = options.angle_unit or axes.angle_unit(angles)
    # A sector through 0° or 180° starts after the widest gap round the circle.
    gaps = np.diff(angles, prepend=angles[-1] - 2 * np.pi / ANGLE_UNITS[unit])
    if gaps.max() > 1.5 * gaps[0] > 0:
        angles = np.roll(angles, -int(gaps.argmax()))
    try:
        return angles.tolist(), AngleGrid(angles, unit, options.clockwise)
    except InputError as error:
        raise InputError(f"position {position[0].position}: {error}") from error


def _in_order(entries: list[Entry], angles: list[float]) -> list[Path]:
    """A positioner's readings may stray a little from the angles of the first position."""
    label = entries[0].position
    name = label if label in REFERENCES else f"position {label}"
    tolerance = np.abs(np.diff(angles)).min() / 10
    files: dict[int, Path] = {}
    for entry in entries:
        misses = np.abs(np.array(angles) - (np.inf if entry.angle is None else entry.angle))
        if misses.min() > tolerance:
            raise InputError(f"{name} has a sweep at the angle {entry.angle}, which the first position lacks")
        if int(misses.argmin()) in files:
            raise InputError(f"{name} has two sweeps at the angle {entry.angle}")
        files[int(misses.argmin())] = entry.file
    for row, angle in enumerate(angles):
        if row not in files:
            raise InputError(f"{name} has no sweep at the angle {angle:g}")
    return [files[row] for row in range(len(angles))]


def _reference_files(
    role: str, entries: list[Entry], angles: list[float], options: InputOptions
) -> list[Path]:
    if flag := getattr(options, role):
        return [Path(flag)]
    listed = [entry for entry in entries if entry.position == role]
    return _in_order(listed, angles) if len(listed) > 1 else [entry.file for entry in listed]


def write_campaign(
    folder: Path, form: str, angles: Array, frequencies: Array, responses: Iterable[tuple[float, Array]]
) -> Path:
    """Write `sweeps/` and the manifest, whose path is returned, from each position's stamp and responses.

    `form` is touchstone or csv. Angles are radians, and responses angle × frequency.
    """
    suffix, header, line = _FORMS[form]
    manifest = ["parameter: S21", "window: hann", "sweeps:"]
    (folder / "sweeps").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=folder) as staging:
        for position, (stamp, response) in enumerate(responses):
            for row, (degrees, sweep) in enumerate(zip(np.degrees(angles).tolist(), response, strict=True)):
                name = f"p{position:03d}_a{row:03d}{suffix}"
                numbers = np.column_stack([frequencies, sweep.real, sweep.imag]).ravel().tolist()
                Path(staging, name).write_text(header + line * len(sweep) % tuple(numbers))
                entry = f"position: {position}, angle_deg: {round(degrees, 9) + 0}, stamp_s: {float(stamp)}"
                manifest.append(f"  - {{file: sweeps/{name}, {entry}}}")
        for finished in Path(staging).iterdir():
            finished.replace(folder / "sweeps" / finished.name)
    write_atomically(folder / "campaign.yaml", "\n".join([*manifest, ""]))
    return folder / "campaign.yaml"
