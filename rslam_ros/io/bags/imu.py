"""An IMU's samples from and to sensor_msgs/Imu, and its stamps on the radar's clock."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from rslam_ros.core.arrays import Array
from rslam_ros.io.bags.messages import stamp_seconds

# The frame of the IMU in what we write and publish.
IMU_FRAME = "imu"
# No delay between a sensor and its subscriber is this long, in seconds: it is another clock.
_LONGEST_DELAY = 5.0
_LAGS_KEPT = 101
_UNMEASURED = (math.nan,) * 3


def decode_imu(message: Any) -> list[float]:
    """A row for `Gyro.add`: the stamp, three rates and three accelerations, NaN where none is measured."""
    return [
        stamp_seconds(message.header.stamp),
        *_vector(message.angular_velocity, message.angular_velocity_covariance),
        *_vector(message.linear_acceleration, message.linear_acceleration_covariance),
    ]


def imu_fields(row: Array) -> dict[str, Any]:
    """An Imu's vectors, as x, y and z, and its covariances."""
    fields: dict[str, Any] = {"orientation_covariance": _covariance(False)}
    for name, values in (("angular_velocity", row[1:4]), ("linear_acceleration", row[4:7])):
        measured = not np.isnan(values).all()
        fields[name] = dict(zip("xyz", map(float, values if measured else np.zeros(3)), strict=True))
        fields[f"{name}_covariance"] = _covariance(measured)
    return fields


class SensorClock:
    """Moves a sensor's stamps onto the radar's clock if they are 0, or are plainly by another clock."""

    def __init__(self, sensor: str = "IMU", longest_delay: float = _LONGEST_DELAY) -> None:
        # Says what is being done, once stamps have had to be moved.
        self.warning = ""
        self._sensor, self._longest_delay = sensor, longest_delay
        self._lags: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._unstamped = 0

    def stamp(self, stamp: float, arrival: float, radar_lag: float = 0.0) -> float:
        """`radar_lag` is a radar frame's time of arrival less its stamp, by the clock of `arrival`."""
        self._unstamped = 0 if stamp else self._unstamped + 1
        if self._unstamped > 1:
            self.warning = f"the {self._sensor}'s stamps are 0, so each message's time of arrival is taken"
            return arrival - radar_lag
        self._lags.append(arrival - stamp)
        # The median keeps the sensor's own even spacing, follows its clock's drift, and ignores a stray.
        shift = statistics.median_low(self._lags) - radar_lag
        if abs(shift) < self._longest_delay:
            return stamp
        if len(self._lags) > 2 and not self.warning:
            self.warning = (
                f"the {self._sensor} is stamped by another clock than the radar, {abs(shift):.1f} s "
                f"{'behind' if shift > 0 else 'ahead'}; the two are aligned by their times of arrival"
            )
        return stamp + shift


class Samples:
    """Rows that start with their stamps, given out in their order as time passes."""

    def __init__(self, rows: Array) -> None:
        self._rows, self._given = rows, 0
        # The median, so that a stray stamp does not hold up the rows behind it.
        stamps = ndimage.median_filter(rows[:, 0], 5, mode="mirror") if len(rows) else np.zeros(0)
        self._due = np.maximum.accumulate(np.minimum(stamps, rows[:, 0]))

    @property
    def next_due(self) -> float:
        return float(self._due[self._given]) if self._given < len(self._due) else math.inf

    def until(self, stamp: float, beyond: int = 0) -> Array:
        """Those not yet given that are due by `stamp`, and so many more."""
        start = self._given
        self._given = max(start, int(np.searchsorted(self._due, stamp, "right")) + beyond)
        return self._rows[start : self._given]


def _vector(vector: Any, covariance: Sequence[float]) -> tuple[float, float, float]:
    return _UNMEASURED if covariance[0] == -1 else (float(vector.x), float(vector.y), float(vector.z))


def _covariance(measured: bool) -> Array:
    """By the message's convention, zeros are an unknown covariance, and -1 is no measurement."""
    return np.array([0.0 if measured else -1.0, *[0.0] * 8])
