"""A radar frame (row = angle, column = range) and the geometry that places its cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError

_SINGLE_PRECISION = ("angle_min", "angle_step", "range_min", "range_max", "row_time_first", "row_time_step")


@dataclass(frozen=True)
class Geometry:
    """Where the cells lie: radians counter-clockwise from forward, and metres to the bins' centres.

    Row i was measured `row_time_first + i * row_time_step` seconds after the frame's stamp. Values are
    rounded to single precision, all that a ROS message carries, so files and topics give one result.
    """

    rows: int
    columns: int
    angle_min: float
    angle_step: float
    range_min: float
    range_max: float
    logarithmic: bool = False
    row_time_first: float = 0.0
    row_time_step: float = 0.0

    def __post_init__(self) -> None:
        for name in _SINGLE_PRECISION:
            value = getattr(self, name)
            if not abs(value) < 1e9:
                raise InputError(f"the frame's {name} is {value}")
            object.__setattr__(self, name, float(np.float32(value)))
        if self.rows < 2 or self.columns < 2:
            raise InputError(f"a frame needs 2 angles and 2 ranges or more, not {self.rows} × {self.columns}")
        if self.angle_step == 0 or abs(self.angle_step) * (self.rows - 1) > math.tau * 1.001:
            raise InputError(
                f"{self.rows} angles {self.angle_step:g} rad apart do not span between 0 and 360°"
            )
        if self.range_max <= max(self.range_min, 0.0):
            raise InputError(f"ranges must rise, but run from {self.range_min:g} to {self.range_max:g} m")

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> Geometry:
        """From its fields in order, as a message or a file holds them."""
        rows, columns, angle_min, angle_step, near, far, logarithmic, *row_times = numbers
        return cls(int(rows), int(columns), angle_min, angle_step, near, far, bool(logarithmic), *row_times)

    @property
    def range_step(self) -> float:
        return (self.range_max - self.range_min) / (self.columns - 1)

    @property
    def angle_max(self) -> float:
        return self.angle_min + self.angle_step * (self.rows - 1)

    @property
    def angles(self) -> Array:
        return self.angle_min + self.angle_step * np.arange(self.rows)

    @property
    def ranges(self) -> Array:
        return self.range_min + self.range_step * np.arange(self.columns)

    @property
    def full_circle(self) -> bool:
        """Whether the first row follows the last."""
        return abs(self.angle_step) * (self.rows + 0.5) > math.tau

    @property
    def sweep_end(self) -> float:
        """Seconds from the frame's stamp to its latest row, or 0 if all rows came before the stamp."""
        return max(self.row_time_first + max(self.row_time_step, 0.0) * (self.rows - 1), 0.0)

    def column_from(self, metres: float) -> int:
        """The first column at this range or beyond, which may lie past the last."""
        return max(0, math.ceil((metres - self.range_min) / self.range_step))

    def reversed(self) -> Geometry:
        """The same cells, listed from the last row to the first."""
        return replace(
            self,
            angle_min=self.angle_max,
            angle_step=-self.angle_step,
            row_time_first=self.row_time_first + self.row_time_step * (self.rows - 1),
            row_time_step=-self.row_time_step,
        )

    def mirrored(self) -> Geometry:
        """Left and right swapped; the rows are reversed too, so that rising angles stay rising."""
        return replace(self.reversed(), angle_min=-self.angle_max, angle_step=self.angle_step)


@dataclass(frozen=True, eq=False)
class Frame:
    """Magnitudes of any real dtype, with their stamp in seconds."""

    values: Array
    geometry: Geometry
    stamp: float
    # False if settings spread the angles over whatever rows there are, so that a cut image cannot be told.
    own_angles: bool = True

    def __post_init__(self) -> None:
        expected = (self.geometry.rows, self.geometry.columns)
        if self.values.shape != expected:
            raise InputError(f"a frame of shape {self.values.shape} does not fit its geometry, {expected}")
        if not math.isfinite(self.stamp):
            raise InputError(f"a frame's stamp is {self.stamp}")
        # Whole nanoseconds, as in a ROS header.
        object.__setattr__(self, "stamp", round(float(self.stamp), 9))

    def rising(self) -> Frame:
        """This frame with rising angles and no direction twice, as the stages after validation expect it."""
        values, geometry = self.values, self.geometry
        if geometry.angle_step < 0:
            values, geometry = values[::-1], geometry.reversed()
        if geometry.angle_step * (geometry.rows - 0.5) > math.tau:
            values, geometry = values[:-1], replace(geometry, rows=geometry.rows - 1)
        return Frame(values, geometry, self.stamp)


@dataclass(frozen=True, eq=False)
class SparseFrame:
    """The cells of a frame that are not zero: uint16 rows and columns, float32 values, in any order."""

    rows: Array
    columns: Array
    values: Array
    geometry: Geometry

    def dense(self) -> Array:
        image = np.zeros((self.geometry.rows, self.geometry.columns), np.float32)
        image[self.rows, self.columns] = self.values
        return image


@dataclass(frozen=True)
class Unreadable:
    """Stands in a stream for one bad frame. `kind` is the name that it is counted under."""

    stamp: float | None
    kind: str
    reason: str
