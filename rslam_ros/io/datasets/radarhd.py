"""RadarHD: `R_<run>_<frame>.png`, with all runs in one folder. A run is named by any of its pictures."""

import math
import re
from pathlib import Path

from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.io.datasets.parts import with_sensor
from rslam_ros.io.images.folder import picture_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording

_NAME = re.compile(r"R_(\d+)_(\d+)\.png$")
_PERIOD = 0.05
# Its pictures put each echo in the first bin at or beyond it, so a bin's centre lies half a step lower.
_ANGLE_STEP, _RANGE_STEP = math.pi / 63, 10.8 / 255
_SENSOR = SensorConfig(
    scale="log",
    rows="range",
    angle_min=-(math.pi + _ANGLE_STEP) / 2,
    angle_max=(math.pi - _ANGLE_STEP) / 2,
    range_min=-_RANGE_STEP / 2,
    range_step=_RANGE_STEP,
)


def open_radarhd(path: Path, options: InputOptions) -> Recording | None:
    chosen = None if path.is_dir() else _NAME.match(path.name)
    if not chosen and not path.is_dir():
        return None
    folder = path.parent if chosen else path / "radar" if (path / "radar").is_dir() else path
    runs: dict[str, dict[int, Path]] = {}
    for picture in folder.iterdir():
        if found := _NAME.match(picture.name):
            runs.setdefault(found[1], {})[int(found[2])] = picture
    if not runs:
        return None
    run = chosen[1] if chosen else min(runs)
    if len(runs) > 1 and not chosen:
        raise InputError(
            f"{folder} holds RadarHD's runs {', '.join(sorted(runs))}; "
            f"choose one by any of its pictures, as in {runs[run][min(runs[run])]}"
        )
    options = with_sensor(options, _SENSOR)
    notes = [
        f"read as run {run} of RadarHD: bins of {options.sensor.range_step:.4g} m; "
        f"it has no stamps, so the frames are taken to be {options.period or _PERIOD:g} s apart"
    ]
    stamps = {picture: number * _PERIOD for number, picture in sorted(runs[run].items())}
    return picture_recording("radarhd", stamps, options, notes)
