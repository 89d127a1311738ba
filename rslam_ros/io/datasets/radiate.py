"""RADIATE: `Navtech_Polar/*.png` with a row for each range, and their stamps in `Navtech_Polar.txt`."""

from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.io.datasets.parts import nearby, range_row_navtech, with_sensor
from rslam_ros.io.images.folder import numbered_images, picture_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording, even_stamps
from rslam_ros.io.text.stamp_list import listed_stamps

_NAME = "Navtech_Polar"
# 100 m in 576 bins.
_STEP = 100 / 576


def open_radiate(folder: Path, options: InputOptions) -> Recording | None:
    pictures = folder if folder.resolve().name == _NAME else folder / _NAME
    if folder.resolve().name == "Navtech_Cartesian":
        raise InputError(f"{folder} holds RADIATE's pictures from above; give the sequence's folder")
    if not pictures.is_dir() or not (files := numbered_images(pictures)):
        return None
    options = with_sensor(options, range_row_navtech(_STEP))
    notes = [
        f"read as RADIATE: bins of {options.sensor.range_step:.4g} m, and sweeps that are taken to last "
        f"{options.sensor.sweep_time:g} s and to {options.sensor.stamped} at their stamps"
    ]
    if options.period:
        stamps = even_stamps(len(files), options.period, notes)
    elif listing := nearby(pictures, f"{_NAME}.txt"):
        stamps = listed_stamps(listing, files, options.stamp_unit, notes)
    else:
        raise InputError(f"{pictures} needs its stamps in {_NAME}.txt beside it, or else --period 0.25")
    recording = picture_recording("radiate", dict(zip(files, stamps.tolist(), strict=True)), options, notes)
    return replace(recording, truth=nearby(pictures, "GPS_IMU_Twist.txt"))
