"""The Oxford Radar RobotCar Dataset: `radar/<microseconds>.png`, listed in `radar.timestamps`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rslam_ros.core.errors import InputError
from rslam_ros.io.datasets.navtech import Layout, first_sweep, open_sweeps, sweep_files
from rslam_ros.io.datasets.parts import nearby, numbers
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording

_LAYOUT = Layout(0.0438, 0.0219, flags_valid=True)
# Of the CIR204-H, whose bins are a third longer.
_OTHER_RADARS_BINS = 3360


def open_oxford(folder: Path, options: InputOptions) -> Recording | None:
    """Also for sweeps in Oxford's layout that are of no data set that we know, with a note."""
    files = sweep_files(folder / "radar" if (folder / "radar").is_dir() else folder)
    listing, sweep = folder / "radar.timestamps", first_sweep(files)
    if sweep is None and not listing.exists():
        return None
    if not files:
        raise InputError(f"{folder} has no sweeps: they belong in radar/<microseconds>.png")
    listed = _listed(listing, files) if listing.exists() else list(files)
    notes = []
    if unlisted := files.keys() - set(listed):
        notes.append(f"{len(unlisted)} sweeps are left out because {listing} does not list them")
    present = [stamp for stamp in listed if stamp in files]
    if len(present) < len(listed) / 2:
        notes.append(f"{listing} lists {len(listed)} sweeps; only the {len(present)} in the folder are used")
        listed = present
    if sweep and not options.sensor.range_step:
        if sweep.power.shape[1] == _OTHER_RADARS_BINS:
            raise InputError(
                f"{folder}: sweeps of {_OTHER_RADARS_BINS} bins are not Oxford's, "
                "so their length is unknown; set sensor.range_step, which is 0.0596 for a Navtech CIR204-H"
            )
        if not nearby(folder, listing.name):
            notes.append(
                f"the sweeps are laid out as Oxford's, so their bins are taken to be {_LAYOUT.range_step} m; "
                "sensor.range_step says otherwise"
            )
    recording = open_sweeps("oxford", files, listed, _LAYOUT, options, notes)
    return replace(recording, truth=nearby(folder, "gt/radar_odometry.csv", int(folder.name == "radar")))


def _listed(listing: Path, files: dict[int, Path]) -> list[int]:
    stamps = numbers(listing, 1)[:, 0]
    if not np.isfinite(stamps).all() or files.keys().isdisjoint(stamps.tolist()):
        raise InputError(
            f"{listing}: its first column must be the names of the sweeps in radar/, in whole microseconds"
        )
    return sorted(int(stamp) for stamp in stamps)
