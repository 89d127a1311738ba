"""Boreas and Boreas Road Trip: Oxford's rows in `radar/`, each sweep named by its middle row."""

from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.io.datasets.navtech import Layout, first_sweep, open_sweeps, sweep_files
from rslam_ros.io.datasets.parts import imu_table, nearby
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording
from rslam_ros.io.text.decoding import load_mapping

# As pyboreas has them: the stamp at which the radar's bins changed, their lengths, and its range offset.
_UPGRADE = 1_632_182_400
_EARLY_STEP, _LATE_STEP = 0.0596, 0.04381
_OFFSET = -0.31


def open_boreas(folder: Path, options: InputOptions) -> Recording | None:
    above = int(not (folder / "radar").is_dir())
    files = sweep_files(folder if above else folder / "radar")
    if (sweep := first_sweep(files)) is None:
        return None
    marked = any(nearby(folder, name, above) for name in ("applanix", "calib/T_radar_lidar.txt"))
    if not marked and abs(sweep.share_before_stamp - 0.5) > 0.1:
        return None
    step = options.sensor.range_step or (_LATE_STEP if sweep.stamp > _UPGRADE else _EARLY_STEP)
    offset = options.sensor.range_min or _offset(nearby(folder, "calib/misc_calibrations.yaml", above))
    notes = [
        f"read as Boreas{'' if marked else ', since each sweep is named by its middle row'}: "
        f"bins of {step} m that start at {offset} m; sensor.range_step and sensor.range_min say otherwise"
    ]
    if 0.25 < (sweep.flags != 0).mean() < 0.75:
        notes.append("its chirps go up and down by turns; their opposite Doppler shifts are not taken out")
    # The IMU in applanix/ went into the truth; Road Trip's DMU is a sensor of its own.
    imu = imu_table(nearby(folder, "imu/dmu_imu.csv", above), list(range(7)))
    recording = open_sweeps("boreas", files, list(files), Layout(step, offset), options, notes)
    return replace(recording, imu=imu, truth=nearby(folder, "applanix/radar_poses.csv", above))


def _offset(calibration: Path | None) -> float:
    offset = load_mapping(calibration).get("radar_offset", _OFFSET) if calibration else _OFFSET
    if not isinstance(offset, int | float) or not abs(offset) < 10:
        raise InputError(f"{calibration}: radar_offset must be a few metres at most, not {offset!r}")
    return float(offset)
