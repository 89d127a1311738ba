"""The Oxford Radar RobotCar layout: `radar/<microseconds>.png`, listed in `radar.timestamps`."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io import limits
from rslam_ros.io.images.pictures import read_picture
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording, reading
from rslam_ros.io.text.decoding import read_text
from rslam_ros.io.text.tables import numbered_lines, read_table

_ROW_HEADER = np.dtype([("microseconds", "<i8"), ("encoder", "<u2"), ("valid", "u1")])
_COUNTS_A_TURN = 5600
_RANGE_STEP = 0.0438
_LONGEST_SWEEP = 10.0
# In rows: an azimuth this near its even place stays as it is, and a gap this wide is not bridged.
_EVEN_ENOUGH = 0.25
_WIDEST_GAP = 4.5
_SWEEP_NAME = re.compile(r"\d{1,18}\.png$", re.IGNORECASE)


def is_oxford(folder: Path) -> bool:
    """By its list of stamps, or else by a picture whose rows start with times near the one in its name."""
    if (folder / "radar.timestamps").exists():
        return True
    for microseconds, path in list(_sweep_files(folder).items())[:3]:
        with suppress(InputError):
            if _sweep(path, microseconds, SensorConfig()).geometry.row_time_step:
                return True
    return False


def open_oxford(folder: Path, options: InputOptions) -> Recording:
    files = _sweep_files(folder)
    if not files:
        raise InputError(f"{folder} has no sweeps: they belong in radar/<microseconds>.png")
    listing = folder / "radar.timestamps"
    listed = _listed(listing, files) if listing.exists() else list(files)
    notes = []
    if unlisted := files.keys() - set(listed):
        notes.append(f"{len(unlisted)} sweeps are left out because {listing} does not list them")
    present = [stamp for stamp in listed if stamp in files]
    if len(present) < len(listed) / 2:
        notes.append(f"{listing} lists {len(listed)} sweeps; only the {len(present)} in the folder are used")
        listed = present

    if options.scale not in ("", "linear", "log"):
        raise InputError(f"{folder}: its 8-bit sweeps can be read with --scale log or linear")
    sensor = replace(options.sensor, scale=options.scale or options.sensor.scale)

    def read() -> Iterator[Frame | Unreadable]:
        for microseconds in listed:
            if microseconds not in files:
                yield Unreadable(microseconds / 1e6, "missing", f"there is no radar/{microseconds}.png")
                continue
            try:
                yield _sweep(files[microseconds], microseconds, sensor)
            except InputError as error:
                yield Unreadable(microseconds / 1e6, "malformed", str(error))

    return Recording("oxford", len(listed), read, notes)


def _sweep_files(folder: Path) -> dict[int, Path]:
    pictures = folder / "radar" if (folder / "radar").is_dir() else folder
    return dict(sorted((int(path.stem), path) for path in pictures.iterdir() if _SWEEP_NAME.match(path.name)))


def _listed(listing: Path, files: dict[int, Path]) -> list[int]:
    with reading(listing):
        stamps = read_table(numbered_lines(read_text(listing))).values[:, 0]
        if not np.isfinite(stamps).all() or files.keys().isdisjoint(stamps.tolist()):
            raise InputError(
                "its first column must be the names of the sweeps in radar/, in whole microseconds"
            )
    return sorted(int(stamp) for stamp in stamps)


def _sweep(path: Path, microseconds: int, sensor: SensorConfig) -> Frame:
    with reading(path):
        picture = read_picture(path, limits.check_frame_size)
        if picture.ndim != 2 or picture.dtype != np.uint8 or picture.shape[1] < _ROW_HEADER.itemsize + 2:
            raise InputError("a sweep must be an 8-bit grey picture whose rows start with 11 bytes of header")
        header = np.ascontiguousarray(picture[:, : _ROW_HEADER.itemsize]).view(_ROW_HEADER)[:, 0]
        power = picture[:, _ROW_HEADER.itemsize :]
        rows, columns = power.shape
        times = (header["microseconds"].astype(float) - microseconds) / 1e6
        valid = (header["valid"] != 0) & (header["encoder"] <= _COUNTS_A_TURN)
        if len(np.unique(header["encoder"][valid])) < max(2, rows / 4):
            raise InputError(f"only {valid.sum()} of its {rows} rows are valid azimuths")

        # Each valid azimuth's place in rows, counted on past the encoder's zero.
        places = np.unwrap(header["encoder"][valid] * (math.tau / _COUNTS_A_TURN)) * (rows / math.tau)
        start = float(np.median(places - np.flatnonzero(valid)))
        places -= start
        if not valid.all() or np.abs(places - np.arange(rows)).max() > _EVEN_ENOUGH:
            power = _evenly_spaced(power[valid], places, rows)
        # The rows' own times come in bursts, as the network delivered them; the antenna turns steadily.
        timed = np.abs(times[valid]) < _LONGEST_SWEEP
        row_time_step = row_time_first = 0.0
        if len(np.unique(places[timed])) > max(2, len(places) / 2):
            row_time_step, row_time_first = np.polyfit(places[timed], times[valid][timed], 1)

        step = sensor.range_step or _RANGE_STEP
        nearest = sensor.range_min or step / 2
        turn = -math.tau / rows
        farthest = nearest + step * (columns - 1)
        logarithmic = sensor.scale != "linear"
        geometry = Geometry(
            rows, columns, start * turn, turn, nearest, farthest, logarithmic, row_time_first, row_time_step
        )
    return Frame(np.ascontiguousarray(power), geometry, microseconds / 1e6)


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
