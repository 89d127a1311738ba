"""A folder of polar images, placed by a sensor profile and ordered by the numbers in their names."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.io import axes, limits
from rslam_ros.io.images import pictures
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording, even_stamps, reading
from rslam_ros.io.sensor_images import SensorImages, UnsettledLayout
from rslam_ros.io.text.stamp_list import listed_stamps

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_STAMP_FILES = [stem + suffix for stem in ("stamps", "timestamps", "times") for suffix in (".txt", ".csv")]


def numbered_images(folder: Path) -> list[Path]:
    """Hidden files are left out: macOS adds one for each picture that it copies."""
    found = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in pictures.SUFFIXES and _NUMBER.search(path.stem) and path.name[0] != "."
    ]
    return sorted(found, key=_numbers)


def open_images(folder: Path, options: InputOptions) -> Recording:
    files = numbered_images(folder)
    notes: list[str] = []
    with reading(folder):
        if not options.sensor.has_geometry:
            raise InputError(
                "images need a sensor profile: give --config with sensor.range_step, and with "
                "sensor.angle_min and sensor.angle_max or sensor.full_circle"
            )
        _check_one_series(files)
        stamps = _stamps(folder, files, options, notes)
    return picture_recording("images", dict(zip(files, stamps.tolist(), strict=True)), options, notes)


def picture_recording(
    name: str, stamps: dict[Path, float], options: InputOptions, notes: list[str]
) -> Recording:
    """The pictures in their order, placed by the options' sensor. NaN stands for a missing stamp."""
    scale = stated_scale(options)
    sensor = replace(options.profile, scale="log" if scale == "log" else "linear")

    def read() -> Iterator[Frame | Unreadable]:
        magnitudes, images = Magnitudes(scale, notes), SensorImages(sensor, notes)
        for path, stamp in stamps.items():
            if math.isnan(stamp):
                yield Unreadable(None, "unstamped", f"{path} has no stamp")
                continue
            try:
                frame = images.frame(_grey(path), stamp)
            except UnsettledLayout as error:
                raise InputError(f"{path.parent}: {error}, in a file for --config") from error
            except InputError as error:
                reason = str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
                yield Unreadable(stamp, getattr(error, "kind", "malformed"), reason)
            else:
                yield replace(frame, values=magnitudes(frame.values))

    return Recording(name, len(stamps), read, notes)


def _numbers(path: Path) -> list[Decimal]:
    return [Decimal(number) for number in _NUMBER.findall(path.stem)]


def _check_one_series(files: list[Path]) -> None:
    for before, after in itertools.pairwise(files):
        names = {_NUMBER.sub("#", path.stem.lower()) for path in (before, after)}
        if len(names) > 1 or _numbers(before) == _numbers(after):
            raise InputError(
                f"{before.name} and {after.name} are not of one numbered series; keep one series"
            )


def _stamps(folder: Path, files: list[Path], options: InputOptions, notes: list[str]) -> Array:
    listings = [path for path in sorted(folder.iterdir()) if path.name.lower() in _STAMP_FILES]
    if listings and not options.period:
        return listed_stamps(listings[0], files, options.stamp_unit, notes)
    numbers = np.array([float(_numbers(path)[-1]) for path in files])
    if not options.period and (options.stamp_unit or (numbers % 1).any() or axes.epoch_unit(numbers[-1])):
        return axes.stamps_in_seconds(numbers, options.stamp_unit, notes)
    if len(set(np.diff(numbers))) > 1:
        notes.append("the images' numbers have gaps, but the frames are taken to be evenly spaced in time")
    period = options.period or options.sensor.sweep_time
    return even_stamps(len(files), period, notes, "--period, --stamp-unit or a stamps.txt")


def _grey(path: Path) -> Array:
    picture = pictures.read_picture(path, limits.check_frame_size)
    if picture.ndim == 3 and (picture[..., 1:3] != picture[..., :1]).any():
        raise InputError("it is in colour; a colour map cannot be undone, so save the values as grey")
    return picture if picture.ndim == 2 else picture[..., 0]
