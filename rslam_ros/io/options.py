"""What a user can say about an input that leaves it open. Nothing here imports a numerical library."""

import math
from dataclasses import dataclass, field, replace

from rslam_ros.core.config.sensor import SensorConfig

_METRES_A_ROUND_TRIP_SECOND = 299_792_458 / 2

# Each unit in radians, metres of range, seconds and hertz.
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180}
RANGE_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3} | {
    name: seconds * _METRES_A_ROUND_TRIP_SECOND
    for name, seconds in {"s": 1.0, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}.items()
}
STAMP_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86400.0}
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
SCALES = ("linear", "power", "db", "log")
SWEEP_FORMATS = ("ri", "db-deg", "db-rad", "mag-deg", "mag-rad")
WINDOWS = ("hann", "hamming", "blackman", "none")
VARIABLES = ("frames", "angles", "ranges", "delays", "frequencies", "stamps")
FOR_SWEEPS = ("window", "calibration", "background", "parameter", "sweep_format", "frequency_unit")


@dataclass(frozen=True)
class InputOptions:
    """Each field but `sensor` is the command-line flag of its name. An empty one leaves it to the file."""

    sensor: SensorConfig = field(default_factory=SensorConfig)
    topic: str = ""
    # A bag's topic, or for the IMU a CSV file; "off" for none.
    imu: str = ""
    wheels: str = ""
    axes: str = ""
    scale: str = ""
    angle_unit: str = ""
    range_unit: str = ""
    stamp_unit: str = ""
    frequency_unit: str = ""
    sweep_format: str = ""
    window: str = ""
    parameter: str = ""
    calibration: str = ""
    background: str = ""
    clockwise: bool = False
    period: float = 0.0
    frames_var: str = ""
    angles_var: str = ""
    ranges_var: str = ""
    delays_var: str = ""
    frequencies_var: str = ""
    stamps_var: str = ""

    @property
    def profile(self) -> SensorConfig:
        """The sensor's settings, with the flag that overrules them."""
        return replace(self.sensor, clockwise=self.sensor.clockwise or self.clockwise)
