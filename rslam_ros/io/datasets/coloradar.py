"""ColoRadar's heat maps: `<radar>/heatmaps/data/heatmap_<n>.bin`, described by the data set's `calib`."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io import limits
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.datasets.parts import nearby, numbers
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording, reading
from rslam_ros.io.text import tables
from rslam_ros.io.text.decoding import read_text
from rslam_ros.io.truth.planar import quaternion_rotations

_RADARS = ("cascade", "single_chip")
# In radians from the radar's plane: what lies further up or down is ceiling or floor.
_ELEVATION = math.radians(10)
_NEEDED = ("num_range_bins", "range_bin_width", "azimuth_bins", "elevation_bins")


def open_coloradar(folder: Path, options: InputOptions) -> Recording | None:
    places = [*(folder / radar / "heatmaps" for radar in _RADARS), folder / "heatmaps", folder, folder.parent]
    heatmaps = next((each.resolve() for each in places if any(each.glob("data/heatmap_*.bin"))), None)
    if heatmaps is None:
        return None
    radar, sequence = heatmaps.parent.name, heatmaps.parent.parent
    described = nearby(sequence, f"calib/{radar}/heatmap_cfg.txt", 2)
    if described is None:
        raise InputError(
            f"{heatmaps} needs ColoRadar's calib/{radar}/heatmap_cfg.txt, which is a download of its own; "
            f"put the folder calib beside {sequence.name}"
        )
    with reading(described):
        layout = _Layout(described, options)
    files = [path for path in heatmaps.glob("data/heatmap_*.bin") if path.stem[8:].isdecimal()]
    notes = [f"read as ColoRadar's {radar}: {layout}", *layout.grid.note()]
    numbered = {int(path.stem[8:]): path for path in files}
    stamps = _stamps(heatmaps / "timestamps.txt", max(numbered, default=0))

    def read() -> Iterator[Frame | Unreadable]:
        magnitudes = Magnitudes(stated_scale(options) or "linear", notes)
        for number, path in sorted(numbered.items()):
            try:
                frame = Frame(
                    layout.grid.rows(magnitudes(layout.slice(path))), layout.geometry, stamps[number]
                )
            except InputError as error:
                yield Unreadable(stamps[number], "malformed", str(error))
            else:
                yield frame

    transforms = described.parents[1] / "transforms"
    mount = _mount(transforms / f"base_to_{radar}.txt")
    truth = nearby(sequence, "groundtruth/groundtruth_poses.txt", 0) if mount else None
    notes.append(
        "the poses are the rig's, as in its truth" if mount else f"without {transforms} the truth is left out"
    )
    imu = _imu(sequence / "imu", transforms / "base_to_imu.txt")
    return Recording("coloradar", len(numbered), read, notes, mount=mount, truth=truth, imu=imu)


class _Layout:
    """A file is float32 by elevation, azimuth and range, with an intensity and a range rate in each cell."""

    def __init__(self, path: Path, options: InputOptions) -> None:
        lines = [
            (index, line.replace(":", " ").split()) for index, line in tables.numbered_lines(read_text(path))
        ]
        listed = {
            cells[0]: tables.cell_values([(index, cells[1:])])[0]
            for index, cells in lines
            if cells[0] in _NEEDED
        }
        for name in _NEEDED:
            if not len(listed.get(name, ())) or not np.isfinite(listed[name]).all():
                raise InputError(f"it has no numbers for {name}")
        elevations, bins = np.abs(listed["elevation_bins"]), int(listed["num_range_bins"][0])
        self.grid = AngleGrid(listed["azimuth_bins"], "rad", options.profile.clockwise)
        self._shape = (len(elevations), self.grid.measured, bins, 2)
        limits.check_frame_size(len(elevations) * self.grid.measured, bins)
        self._level = np.flatnonzero(elevations <= max(_ELEVATION, elevations.min()))
        step, near = options.sensor.range_step or listed["range_bin_width"][0], options.sensor.range_min
        turn, logarithmic = self.grid.axis, stated_scale(options) == "log"
        self.geometry = Geometry(
            turn.length, bins, turn.first, turn.step, near, near + step * (bins - 1), logarithmic
        )

    def __str__(self) -> str:
        return f"the strongest of the {len(self._level)} elevations nearest its plane, taken as magnitudes"

    def slice(self, path: Path) -> Array:
        if (size := path.stat().st_size) != 4 * math.prod(self._shape):
            shape = " × ".join(map(str, self._shape))
            raise InputError(f"{path} has {size:,} bytes, but heatmap_cfg.txt describes {shape} float32")
        strongest: Array = np.fromfile(path, "<f4").reshape(self._shape)[self._level, ..., 0].max(axis=0)
        return strongest


def _stamps(listing: Path, last: int) -> list[float]:
    """By the heat maps' numbers, which count from 0."""
    if not listing.is_file():
        raise InputError(f"{listing} is missing; it holds the heat maps' stamps")
    stamps: list[float] = numbers(listing, 1)[:, 0].tolist()
    if last >= len(stamps):
        raise InputError(f"{listing} has {len(stamps)} stamps, but there is a heatmap_{last}.bin")
    return stamps


def _transform(path: Path) -> tuple[Array, Array]:
    """A line of x, y and z, then one with a quaternion."""
    with reading(path):
        values = tables.cell_values([(1, read_text(path).split())])[0]
        if len(values) != 7:
            raise InputError("it must hold x, y and z, and a quaternion")
        return values[:3], quaternion_rotations(values[None, 3:])[0]


def _mount(path: Path) -> MountConfig | None:
    if not path.is_file():
        return None
    (x, y, z), rotation = _transform(path)
    return MountConfig(x, y, math.atan2(rotation[1, 0], rotation[0, 0]), bool(rotation[2, 2] < 0), z)


def _imu(folder: Path, transform: Path) -> Callable[[], tuple[Array, Array | None]] | None:
    if not (folder / "imu_data.txt").is_file() or not (folder / "timestamps.txt").is_file():
        return None

    def read() -> tuple[Array, Array | None]:
        stamps, values = numbers(folder / "timestamps.txt", 1), numbers(folder / "imu_data.txt", 6)
        if len(stamps) != len(values):
            raise InputError(f"{folder} has {len(values)} samples, but {len(stamps)} stamps")
        rotation = _transform(transform)[1] if transform.is_file() else None
        return np.column_stack([stamps[:, 0], values[:, 3:6], values[:, :3]]), rotation

    return read
