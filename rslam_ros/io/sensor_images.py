"""A driver's polar images as frames, placed by the `sensor` settings."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.row_times import SweepTimer, swept

NO_GEOMETRY = (
    "the images' geometry is unknown: it comes from radar/info, or from the settings sensor.range_step "
    "and either sensor.angle_min with sensor.angle_max or sensor.full_circle"
)
# In deviations of an image's values: by how much leakage must stand out along one axis and not the other.
_LEAKAGE = 0.8
# A smaller image has too few cells to show that.
_LEAST_SIDE = 24
# An image that is only a little taller than wide has angle rows, if they then lie a usual step apart.
_NEARLY_SQUARE, _FINEST_USUAL_STEP = 1.6, math.radians(0.85)
# In a whole turn the last angle lies beside the first. Their correlation must beat both chance, in its
# deviations, and that of the first and last range.
_NEARLY_A_TURN, _SEAM_SIGMAS, _SEAM_MARGIN = math.radians(355), 4.0, 0.3


class UnsettledLayout(InputError):
    """The settings do not say how to read the images, so the next one will fare no better."""


class SensorImages:
    """One stream of images. What their rows are is settled once, and their sweeps are counted."""

    def __init__(self, sensor: SensorConfig, notes: list[str] | None = None) -> None:
        self.sensor = sensor
        self.notes = [] if notes is None else notes
        self.timer = SweepTimer(sensor)
        self._rows = sensor.rows

    def frame(self, pixels: Array, stamp: float) -> Frame:
        """An image that the settings alone describe."""
        values = self.angle_rows(pixels)
        geometry = sensor_geometry(replace(self.sensor, rows="angle", sweep_time=0), values.shape)
        return replace(self.placed(values, geometry, stamp), own_angles=False)

    def placed(self, values: Array, geometry: Geometry, stamp: float) -> Frame:
        """`geometry` takes the rows as evenly spaced in angle; the settings may know better."""
        if self.sensor.angles or self.sensor.angle_spacing == "sine":
            grid = _uneven_grid(self.sensor, geometry.angle_min, geometry.angle_max, geometry.rows)
            first, _, rows = grid.axis
            time_step = geometry.row_time_step * (geometry.rows - 1) / (rows - 1)
            geometry = replace(
                geometry, rows=rows, angle_min=first, angle_step=grid.axis.step, row_time_step=time_step
            )
            values = grid.rows(values)
        return self.timer.timed(Frame(values, geometry, stamp))

    def angle_rows(self, pixels: Array) -> Array:
        if self._rows == "auto":
            self._rows = self._recognised_rows(pixels)
        return np.ascontiguousarray(pixels.T if self._rows == "range" else pixels)

    def _recognised_rows(self, pixels: Array) -> str:
        """Radars have more range bins than angles, as a rule, and their leakage rings the nearest bins."""
        height, width = pixels.shape
        listed = len(self.sensor.listed_angles())
        if (listed == height) != (listed == width):
            return "angle" if listed == height else "range"
        values = np.nan_to_num(pixels.astype(np.float32), posinf=0, neginf=0)
        spread = float(values.std(dtype=float))
        if not spread and height > width:
            raise SkippedFrame("blank", "a blank image does not show whether its rows are angles or ranges")
        if not spread:
            return "auto"
        for_angle = (
            (_leakage(values) - _leakage(values.T)) / spread if min(height, width) >= _LEAST_SIDE else 0
        )
        if for_angle > (_LEAKAGE if height > width else -_LEAKAGE):
            return "angle"
        if height > width and for_angle < -_LEAKAGE:
            self.notes.append(
                f"the images' {height} rows are taken as ranges, since the antenna's leakage lies along "
                "the first rows; sensor.rows says otherwise"
            )
            return "range"
        span = math.tau if self.sensor.full_circle else abs(self.sensor.angle_max - self.sensor.angle_min)
        usual = width < height < _NEARLY_SQUARE * width and span / height > _FINEST_USUAL_STEP
        round_about = span > _NEARLY_A_TURN and _rows_wrap_around(values)
        if for_angle > -_LEAKAGE and (usual or round_about):
            self.notes.append(f"the images' {height} rows are taken as angles; sensor.rows says otherwise")
            return "angle"
        raise UnsettledLayout(
            f"the rows of these {height} × {width} images could be ranges or angles; "
            "set sensor.rows to range or angle"
        )


def _leakage(values: Array) -> float:
    """How much brighter than the last columns the first ones get in nearly every row."""
    quarter = values.shape[1] // 4
    near, far = (np.quantile(part, 0.1, axis=0).max() for part in (values[:, :quarter], values[:, -quarter:]))
    return max(float(near - far), 0.0)


def _rows_wrap_around(values: Array) -> bool:
    least = max(_SEAM_SIGMAS / math.sqrt(values.shape[1]), _SEAM_MARGIN + max(_seam(values.T), 0))
    return _seam(values) > least


def _seam(values: Array) -> float:
    """The correlation of the first row with the last, in what sets them apart from the other rows."""
    first, last = (row - row.mean() for row in values[[0, -1]] - values.mean(axis=0, dtype=float))
    return float(first @ last / (np.linalg.norm(first) * np.linalg.norm(last) or 1))


def sensor_geometry(sensor: SensorConfig, shape: tuple[int, ...]) -> Geometry:
    """The geometry of an image of `shape` (height, width), from the settings alone."""
    if not sensor.has_geometry:
        raise InputError(NO_GEOMETRY)
    rows, columns = shape[::-1] if sensor.rows == "range" else shape
    span = sensor.angle_max - sensor.angle_min
    step = math.tau / max(rows, 1) if sensor.full_circle or sensor.angles else span / max(rows - 1, 1)
    sign = -1 if sensor.clockwise else 1
    near, far = sensor.range_min, sensor.range_min + sensor.range_step * (columns - 1)
    geometry = Geometry(rows, columns, sign * sensor.angle_min, sign * step, near, far, sensor.scale == "log")
    return swept(geometry, sensor)


@lru_cache(8)
def _uneven_grid(sensor: SensorConfig, first: float, last: float, rows: int) -> AngleGrid:
    if not sensor.angles:
        if max(abs(first), abs(last)) > 1.001 * math.pi / 2:
            raise UnsettledLayout(
                f"sensor.angle_spacing is sine, which needs angles within ±π/2, not {first:g} to {last:g} rad"
            )
        return AngleGrid(np.arcsin(np.linspace(math.sin(first), math.sin(last), rows)))
    angles = np.array(sensor.listed_angles())
    if len(angles) != rows:
        raise UnsettledLayout(f"sensor.angles lists {len(angles)} angles, but the images have {rows}")
    try:
        return AngleGrid(angles, "rad", sensor.clockwise)
    except InputError as error:
        raise UnsettledLayout(f"sensor.angles: {error}") from error
