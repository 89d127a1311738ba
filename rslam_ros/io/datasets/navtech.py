"""A Navtech sweep as Oxford first saved it: a PNG with a row for each azimuth, behind 11 bytes of header."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io import axes, limits
from rslam_ros.io.images.pictures import read_picture
from rslam_ros.io.options import STAMP_UNITS, InputOptions
from rslam_ros.io.recording import Recording, reading

_ROW_HEADER = np.dtype([("time", "<i8"), ("encoder", "<u2"), ("flag", "u1")])
_COUNTS_A_TURN = 5600
_LONGEST_SWEEP = 10.0
# In rows: an azimuth this near its even place stays as it is, and a gap this wide is not bridged.
_EVEN_ENOUGH = 0.25
_WIDEST_GAP = 4.5
_SWEEP_NAME = re.compile(r"\d{1,19}\.png$", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """What the files do not say. In metres: a bin's length, and the first bin's range."""

    range_step: float
    range_min: float
    # Whether a row's eleventh byte is 0 where the row was not measured.
    flags_valid: bool = False


@dataclass(frozen=True, eq=False)
class Sweep:
    """The rows' `times` are seconds from the stamp in the file's name."""

    stamp: float
    times: Array
    encoder: Array
    flags: Array
    power: Array

    @classmethod
    def read(cls, path: Path) -> "Sweep":
        with reading(path):
            picture = read_picture(path, limits.check_frame_size)
            if picture.ndim != 2 or picture.dtype != np.uint8 or picture.shape[1] < _ROW_HEADER.itemsize + 2:
                raise InputError(
                    "a sweep must be an 8-bit grey picture whose rows start with 11 bytes of header"
                )
        header = np.ascontiguousarray(picture[:, : _ROW_HEADER.itemsize]).view(_ROW_HEADER)[:, 0]
        name, times = int(path.stem), header["time"].astype(float)
        ticks = _ticks(float(np.median(times)))
        times = (times - name * ticks // _ticks(name)) / ticks
        return cls(
            name_seconds(name), times, header["encoder"], header["flag"], picture[:, _ROW_HEADER.itemsize :]
        )

    @property
    def timed(self) -> Array:
        return np.abs(self.times) < _LONGEST_SWEEP

    @property
    def share_before_stamp(self) -> float:
        return float((self.times[self.timed] < 0).mean()) if self.timed.any() else 0.0


def _ticks(stamp: float) -> int:
    """In a second. Oxford counts microseconds, and MulRan nanoseconds."""
    return round(1 / STAMP_UNITS["ns" if axes.epoch_unit(stamp) == "ns" else "us"])


def name_seconds(name: int) -> float:
    return name / _ticks(name)


def sweep_files(folder: Path) -> dict[int, Path]:
    paths = folder.iterdir() if folder.is_dir() else ()
    return dict(sorted((int(path.stem), path) for path in paths if _SWEEP_NAME.match(path.name)))


def first_sweep(files: dict[int, Path]) -> Sweep | None:
    """None unless one of the first pictures has rows with times near its name, or an encoder's turn."""
    for path in list(files.values())[:3]:
        with suppress(InputError):
            sweep = Sweep.read(path)
            steps = np.diff(sweep.encoder.astype(int)) % _COUNTS_A_TURN * len(sweep.encoder) / _COUNTS_A_TURN
            steady = (
                sweep.encoder.max() <= _COUNTS_A_TURN
                and len(steps) > 30
                and np.median(np.abs(steps - 1)) < 0.1
            )
            if steady or len(np.unique(sweep.times[sweep.timed])) > max(2, len(sweep.times) / 4):
                return sweep
    return None


def open_sweeps(
    name: str,
    files: dict[int, Path],
    listed: list[int],
    layout: Layout,
    options: InputOptions,
    notes: list[str],
) -> Recording:
    """`listed` are the sweeps' names in order; one without a file is a lost frame."""
    sensor = options.sensor
    if options.scale not in ("", "linear", "log"):
        raise InputError(f"the 8-bit sweeps of {name} can be read with --scale log or linear")
    logarithmic = (options.scale or sensor.scale) != "linear"
    if sensor.range_step:
        offset = (
            layout.range_min / layout.range_step * sensor.range_step
            if layout.range_min > 0
            else layout.range_min
        )
        layout = replace(layout, range_step=sensor.range_step, range_min=offset)
    layout = replace(layout, range_min=sensor.range_min or layout.range_min)

    def read() -> Iterator[Frame | Unreadable]:
        for number in listed:
            if number not in files:
                yield Unreadable(name_seconds(number), "missing", f"there is no radar/{number}.png")
                continue
            try:
                with reading(files[number]):
                    frame = _frame(Sweep.read(files[number]), layout, logarithmic)
            except InputError as error:
                yield Unreadable(name_seconds(number), "malformed", str(error))
            else:
                yield frame

    return Recording(name, len(listed), read, notes)


def _frame(sweep: Sweep, layout: Layout, logarithmic: bool) -> Frame:
    # A range offset puts the first bins behind the antenna.
    skipped = max(0, math.ceil(-layout.range_min / layout.range_step))
    power = sweep.power[:, skipped:]
    rows, columns = power.shape
    valid = (sweep.encoder <= _COUNTS_A_TURN) & ((sweep.flags != 0) | (not layout.flags_valid))
    if len(np.unique(sweep.encoder[valid])) < max(2, rows / 4):
        raise InputError(f"only {valid.sum()} of its {rows} rows are valid azimuths")

    # Each valid azimuth's place in rows, counted on past the encoder's zero.
    places = np.unwrap(sweep.encoder[valid] * (math.tau / _COUNTS_A_TURN)) * (rows / math.tau)
    start = float(np.median(places - np.flatnonzero(valid)))
    places -= start
    if not valid.all() or np.abs(places - np.arange(rows)).max() > _EVEN_ENOUGH:
        power = _evenly_spaced(power[valid], places, rows)
    # The rows' own times come in bursts, as the network delivered them; the antenna turns steadily.
    timed = sweep.timed[valid]
    row_time_step = row_time_first = 0.0
    if len(np.unique(places[timed])) > max(2, len(places) / 2):
        row_time_step, row_time_first = np.polyfit(places[timed], sweep.times[valid][timed], 1)

    nearest = layout.range_min + layout.range_step * skipped
    farthest = nearest + layout.range_step * (columns - 1)
    turn = -math.tau / rows
    geometry = Geometry(
        rows, columns, start * turn, turn, nearest, farthest, logarithmic, row_time_first, row_time_step
    )
    return Frame(np.ascontiguousarray(power), geometry, sweep.stamp)


def _evenly_spaced(power: Array, places: Array, rows: int) -> Array:
    """Rows at whole places, interpolated round the circle. A wide gap gets each range's median."""
    known, sources = np.unique(places % rows, return_index=True)
    known, sources = np.r_[known[-1] - rows, known, known[0] + rows], np.r_[sources[-1], sources, sources[0]]
    wanted = np.arange(rows)
    after = np.searchsorted(known, wanted, side="right")
    gaps = known[after] - known[after - 1]
    share = (wanted - known[after - 1]) / gaps
    weight = share[:, None].astype(np.float32)
    even: Array = np.rint(power[sources[after - 1]] * (1 - weight) + power[sources[after]] * weight)
    unseen = (gaps > _WIDEST_GAP) & (np.minimum(share, 1 - share) * gaps > 0.5)
    if unseen.any():
        even[unseen] = np.median(power, axis=0)
    return even.astype(np.uint8)
