"""Which IMU a recording gets: the file that `--imu` names, its own, or a table beside it."""

from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording
from rslam_ros.io.text.imu import read_imu

_TABLES = (".csv", ".tsv", ".txt")


def imu_file(options: InputOptions) -> Path | None:
    """None if `--imu` is a topic, off or not given."""
    path = Path(options.imu).expanduser()
    if options.imu.lower() in ("", "off") or not (path.is_file() or path.suffix.lower() in _TABLES):
        return None
    if not path.is_file():
        raise InputError(f"--imu names {path}, which does not exist")
    return path


def with_imu(recording: Recording, path: Path, options: InputOptions, *, in_bag: bool) -> Recording:
    """An IMU that was asked for must be readable. One that was only found is left out, with a note."""
    notes = recording.notes
    if named := imu_file(options):
        samples = read_imu(named, notes)
        return replace(recording, imu=lambda: (samples, None))
    if in_bag:
        return recording
    if options.imu.lower() == "off":
        return replace(recording, imu=None)
    if options.imu:
        raise InputError(f"--imu names {options.imu}, which is no file, and {path} is no bag")
    try:
        if recording.imu:
            own = recording.imu()
            notes.append("the data set's IMU is used; --imu off leaves it out")
        elif beside := _beside(path):
            own = read_imu(beside, notes), None
        else:
            return recording
    except InputError as error:
        notes.append(f"the IMU is left out: {error}")
        return replace(recording, imu=None)
    return replace(recording, imu=lambda: own)


def _beside(path: Path) -> Path | None:
    folder = path if path.is_dir() else path.parent
    files = {each.name.lower(): each for each in folder.iterdir() if each.suffix.lower() in _TABLES}
    stem = "frames" if path.is_dir() else path.stem.lower()
    names = [name + suffix for name in (f"{stem}_imu", f"{stem}.imu", "imu") for suffix in _TABLES]
    return next((files[name] for name in names if name in files), None)
