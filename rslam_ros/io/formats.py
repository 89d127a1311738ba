"""Which reader an input needs: by its content where that tells, and else by its name."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.io.arrays.matlab5 import version_5_variables
from rslam_ros.io.arrays.matlab73 import hdf5_variables, version_73_variables
from rslam_ros.io.arrays.npz import npz_variables
from rslam_ros.io.arrays.stack import open_stack
from rslam_ros.io.bags.reader import Bag
from rslam_ros.io.bags.storage import bag_parts
from rslam_ros.io.images import pictures
from rslam_ros.io.images.folder import numbered_images, open_images
from rslam_ros.io.images.oxford import is_oxford, open_oxford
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
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def open_recording(path: Path, options: InputOptions | None = None) -> Recording:
    """Headers are read and checked now; the frames are read as the recording is iterated."""
    options = options or InputOptions()
    if not path.exists():
        raise InputError(f"{path} does not exist")
    recording = _open_folder(path, options) if path.is_dir() else _open_file(path, options)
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
            return open_stack(path, "hdf5", hdf5_variables(path), options)
        # MATLAB puts its own header of 512 bytes before HDF5's.
        if _HDF5_MARK in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
            return open_stack(path, "matlab 7.3", version_73_variables(path), options)
        if suffix == ".mat" or head.startswith(b"MATLAB 5"):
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
    if suffix in pictures.SUFFIXES:
        raise InputError(f"{path} is one picture; give the folder that holds the frames")
    raise InputError(f"{path} is not an npz or MATLAB file, a bag, or a manifest of sweeps")


def _open_folder(folder: Path, options: InputOptions) -> Recording:
    files = {path.name.lower(): path for path in folder.iterdir()}
    for name in _IN_A_FOLDER:
        if name in files:
            return _open_file(files[name], options)
    if is_oxford(folder):
        return open_oxford(folder, options)
    if any(touchstone.SUFFIX.match(path.suffix) for path in files.values()):
        raise InputError(f"{folder} holds sweeps; give a manifest that lists each one's position and angle")
    if numbered_images(folder):
        return open_images(folder, options)
    if bag_parts(folder):
        return Bag(folder, options).recording()
    raise InputError(
        f"{folder} holds no recording: no frames.npz, campaign.yaml, bag, radar.timestamps or numbered images"
    )


def _timed(recording: Recording, options: InputOptions) -> Recording:
    """With the stamps and the row times that the user gives."""

    def read() -> Iterator[AnyFrame | Unreadable]:
        timer = SweepTimer(options.sensor)
        for index, frame in enumerate(recording):
            frame = replace(frame, stamp=index * options.period) if options.period else frame
            yield timer.timed(frame) if isinstance(frame, Frame) else frame

    return replace(recording, read=read)
