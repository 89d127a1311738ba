"""When each row of a frame was measured: by the times that an input lists, or else by the settings."""

import statistics
from collections import deque
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.io.angles import AngleGrid

SHARE_BEFORE_STAMP = {"start": 0.0, "middle": 0.5, "end": 1.0}
_LONGEST_SWEEP = 3600.0
# Of a sweep: how far a row's time may lie from that of a steady sweep.
_UNSTEADY = 0.1
# In periods: how near a pause must be to a whole number of them to count as lost frames.
_ON_THE_BEAT = 0.25
_PERIODS_KEPT = 9


def with_row_times(geometry: Geometry, times: Array, grid: AngleGrid, notes: list[str]) -> Geometry:
    """`times` are seconds from the frame's stamp to each measured row."""
    if not (np.abs(times) < _LONGEST_SWEEP).all():
        raise InputError(
            f"row_times must be seconds from a frame's stamp, but run from {times[0]:g} to {times[-1]:g}"
        )
    rows, times = grid.times(times.astype(float))
    step, first = np.polyfit(rows, times - times[0], 1)
    doubt = "the row_times are not those of a steady sweep; the steady sweep nearest to them is taken"
    if (
        np.abs(times[0] + first + step * rows - times).max() > _UNSTEADY * np.ptp(times)
        and doubt not in notes
    ):
        notes.append(doubt)
    # The fit's rounding must not turn a time of 0 into one of 1e-17.
    return replace(geometry, row_time_first=round(times[0] + first, 12), row_time_step=round(step, 15))


def swept(geometry: Geometry, sensor: SensorConfig, sweep: int = 0) -> Geometry:
    """With the row times that the settings give to the sweep of this number."""
    step = sensor.sweep_time / geometry.rows
    span = step * (geometry.rows - 1)
    start = -SHARE_BEFORE_STAMP[sensor.stamped] * span
    if step and (sensor.sweep_order == "last_row_first") != (sensor.back_and_forth and sweep % 2 == 1):
        start, step = start + span, -step
    return replace(geometry, row_time_first=start, row_time_step=step)


class SweepTimer:
    """Gives `sensor.sweep_time` to the frames of one stream that have no row times of their own."""

    def __init__(self, sensor: SensorConfig) -> None:
        self._sensor = sensor
        self._sweep = 0
        self._last: float | None = None
        self._periods: deque[float] = deque(maxlen=_PERIODS_KEPT)

    def timed(self, frame: Frame) -> Frame:
        if not self._sensor.sweep_time or frame.geometry.row_time_step:
            return frame
        return replace(frame, geometry=swept(frame.geometry, self._sensor, self._count(frame.stamp)))

    def _count(self, stamp: float) -> int:
        """The number of the sweep at `stamp`. Lost frames count too, or each would reverse all after it."""
        if self._last is not None:
            pause = stamp - self._last
            periods = pause / statistics.median_low(self._periods) if self._periods else float(pause > 0)
            # A driver that stamps every frame 0 repeats no frame.
            on_the_beat = abs(periods - round(periods)) < _ON_THE_BEAT and (round(periods) or pause <= 0)
            self._sweep += round(periods) if on_the_beat and stamp else 1
            if pause > 0:
                self._periods.append(pause)
        self._last = stamp
        return self._sweep
