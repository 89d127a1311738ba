"""Which reader an input needs: by its content where that tells, and else by its name."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.io.arrays import octave
from rslam_ros.io.arrays.matlab5 import version_5_variables
from rslam_ros.io.arrays.matlab73 import hdf5_variables
from rslam_ros.io.arrays.npz import npz_variables
from rslam_ros.io.arrays.stack import open_stack
from rslam_ros.io.bags.reader import FORMATS, Bag
from rslam_ros.io.bags.storage import bag_parts
from rslam_ros.io.datasets.boreas import open_boreas
from rslam_ros.io.datasets.coloradar import open_coloradar
from rslam_ros.io.datasets.mulran import open_mulran
from rslam_ros.io.datasets.oxford import open_oxford
from rslam_ros.io.datasets.radarhd import open_radarhd
from rslam_ros.io.datasets.radiate import open_radiate
from rslam_ros.io.gyro_source import imu_file, with_imu
from rslam_ros.io.images import pictures
from rslam_ros.io.images.folder import numbered_images, open_images
from rslam_ros.io.options import FOR_SWEEPS, InputOptions
from rslam_ros.io.recording import Recording, reading
from rslam_ros.io.row_times import SweepTimer
from rslam_ros.io.sweeps import touchstone
from rslam_ros.io.sweeps.campaign import open_campaign

_MANIFEST_SUFFIXES = (".yaml", ".yml", ".csv", ".tsv", ".txt")
_IN_A_FOLDER = (
    "frames.npz",
    "frames.mat",
    *(stem + suffix for stem in ("campaign", "manifest") for suffix in _MANIFEST_SUFFIXES),
)
# Boreas and MulRan borrow Oxford's layout, so they come before it.
_DATA_SETS = (open_boreas, open_mulran, open_oxford, open_radiate, open_coloradar, open_radarhd)
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def open_recording(path: Path, options: InputOptions | None = None) -> Recording:
    """Headers are read and checked now; the frames are read as the recording is iterated."""
    options = options or InputOptions()
    if not path.exists():
        raise InputError(f"{path} does not exist")
    for_reader = replace(options, imu="off") if imu_file(options) else options
    recording = _open_folder(path, for_reader) if path.is_dir() else _open_file(path, for_reader)
    recording = with_imu(recording, path, options, in_bag=recording.format in FORMATS)
    for name in FOR_SWEEPS:
        if getattr(options, name) and not recording.from_sweeps:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for sweeps over frequency, but {path} holds frames over range")
    return _timed(recording, options) if options.period or options.sensor.sweep_time else recording


def _open_file(path: Path, options: InputOptions) -> Recording:
    if not path.is_file() or not path.stat().st_size:
        raise InputError(f"{path} is {'empty' if path.is_file() else 'not a regular file'}")
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    with reading(path):
        if head.startswith(b"PK\x03\x04"):
            return open_stack(path, "npz", npz_variables(path), options)
        if head.startswith(_HDF5_MARK) and suffix != ".mat":
            return open_stack(path, "hdf5", hdf5_variables(path, from_matlab=False), options)
        # MATLAB puts its own header of 512 bytes before HDF5's.
        if _HDF5_MARK in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
            return open_stack(path, "matlab 7.3", hdf5_variables(path, from_matlab=True), options)
        if octave.TEXT_MARK.match(head):
            return open_stack(path, "octave text", octave.text_variables(path), options)
        if suffix == ".mat" or head.startswith(b"Octave-1") or head.startswith(b"MATLAB 5"):
            return open_stack(path, "matlab 5", version_5_variables(path), options)
    if bag_parts(path):
        return Bag(path, options).recording()
    if suffix in _MANIFEST_SUFFIXES:
        return open_campaign(path, options)
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is one bare array; save it with its angles and ranges by numpy.savez")
    if suffix == ".npz":
        raise InputError(f"{path} is damaged, or no npz: it does not start as a zip file does")
    if touchstone.SUFFIX.match(suffix):
        raise InputError(f"{path} is one sweep; give a manifest that lists each sweep's position and angle")
    if run := open_radarhd(path, options):
        return run
    if suffix in pictures.SUFFIXES:
        raise InputError(f"{path} is one picture; give the folder that holds the frames")
    raise InputError(f"{path} is not an npz or MATLAB file, a bag, or a manifest of sweeps")


def _open_folder(folder: Path, options: InputOptions) -> Recording:
    files = {path.name.lower(): path for path in folder.iterdir()}
    for name in _IN_A_FOLDER:
        if name in files:
            return _open_file(files[name], options)
    for open_data_set in _DATA_SETS:
        if recording := open_data_set(folder, options):
            return recording
    if any(touchstone.SUFFIX.match(path.suffix) for path in files.values()):
        raise InputError(f"{folder} holds sweeps; give a manifest that lists each one's position and angle")
    if numbered_images(folder):
        return open_images(folder, options)
    if bag_parts(folder):
        return Bag(folder, options).recording()
    bags = [path for path in files.values() if path.is_dir() and (path / "metadata.yaml").is_file()]
    if len(bags) == 1:
        return Bag(bags[0], options).recording()
    if bags:
        raise InputError(f"{folder} holds {len(bags)} bags; give one of them, such as {min(bags)}")
    raise InputError(
        f"{folder} holds no recording: no frames.npz, campaign.yaml, bag, numbered images or known data set"
    )


def _timed(recording: Recording, options: InputOptions) -> Recording:
    """With the stamps and the row times that the user gives."""

    def read() -> Iterator[AnyFrame | Unreadable]:
        timer = SweepTimer(options.sensor)
        for index, frame in enumerate(recording):
            frame = replace(frame, stamp=index * options.period) if options.period else frame
            yield timer.timed(frame) if isinstance(frame, Frame) else frame

    if options.period and (recording.imu or recording.wheels):
        recording.notes.append("--period replaces the stamps, so the IMU and the wheels are left out")
        return replace(recording, read=read, imu=None, wheels=None)
    return replace(recording, read=read)
