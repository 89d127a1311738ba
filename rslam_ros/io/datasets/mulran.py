"""MulRan, in both its forms: `polar` with a row for each range, and `polar_oxford_form`."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes, limits
from rslam_ros.io.datasets.navtech import Layout, first_sweep, name_seconds, open_sweeps, sweep_files
from rslam_ros.io.datasets.parts import imu_table, nearby, range_row_navtech, with_sensor
from rslam_ros.io.images.folder import picture_recording
from rslam_ros.io.images.pictures import read_picture
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording

# 200 m in 3360 bins, by 400 azimuths.
_SHAPE = (3360, 400)
_STEP = 200 / _SHAPE[0]
# The data set's calib_base2radar.txt. Its truth is that of the car's base.
_MOUNT = MountConfig(1.5, -0.04, math.radians(0.9), z=1.97)
# The form with each row's own time and angle comes first.
_PLACES = [
    Path(above, form)
    for form in ("polar_oxford_form", "polar", "")
    for above in ("", "radar", "sensor_data/radar")
]
# In xsens_imu.csv, behind a quaternion and Euler angles. Early sequences have only those.
_IMU_COLUMNS = [0, 8, 9, 10, 11, 12, 13]


def open_mulran(folder: Path, options: InputOptions) -> Recording | None:
    found = (files for place in _PLACES if (files := sweep_files(folder / place)))
    files = next(found, {})
    if not files or axes.epoch_unit(max(files)) != "ns":
        return None
    pictures = files[max(files)].parent
    truth = nearby(pictures, "global_pose.csv", 3)
    step = options.sensor.range_step or _STEP
    notes = [f"read as MulRan: bins of {step:.4g} m, unless sensor.range_step says otherwise"]
    if first_sweep(files):
        recording = open_sweeps("mulran", files, list(files), Layout(_STEP, _STEP / 2), options, notes)
    elif (truth and pictures.name == "polar") or (not options.sensor.has_geometry and _has_its_shape(files)):
        notes.append("its sweeps are taken to last 0.25 s and to end at their stamps")
        stamps = {path: name_seconds(name) for name, path in files.items()}
        recording = picture_recording("mulran", stamps, with_sensor(options, range_row_navtech(_STEP)), notes)
    else:
        return None
    if truth:
        notes.append("the poses are the car's, as in global_pose.csv; the radar is 1.5 m ahead of its base")
    imu = nearby(pictures, "xsens_imu.csv", 3) or nearby(pictures, "sensor_data/xsens_imu.csv", 3)
    return replace(recording, mount=_MOUNT if truth else None, truth=truth, imu=imu_table(imu, _IMU_COLUMNS))


def _has_its_shape(files: dict[int, Path]) -> bool:
    for path in list(files.values())[:3]:
        with suppress(InputError):
            return read_picture(path, limits.check_frame_size).shape[:2] == _SHAPE
    return False
