"""A frame of a radar that reports detections in place of an image."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame


@dataclass(frozen=True, eq=False)
class PointFrame:
    """N × 3 float32 metres in the radar's frame, as the driver sent them: N may be 0, and values NaN."""

    points: Array
    # N float32 radial speeds in m/s, of either sign convention, if the radar gives them.
    doppler: Array | None
    # N float32 levels in the driver's own unit, usually dB, if the radar gives them.
    intensity: Array | None
    stamp: float

    def __post_init__(self) -> None:
        count = len(self.points)
        if self.points.shape != (count, 3):
            raise InputError(f"points must be rows of x, y and z, not of shape {self.points.shape}")
        for name, values in (("doppler", self.doppler), ("intensity", self.intensity)):
            if values is not None and values.shape != (count,):
                raise InputError(f"{name} must have a value for each of {count} points, not {values.shape}")
        if not math.isfinite(self.stamp):
            raise InputError(f"a frame's stamp is {self.stamp}")
        object.__setattr__(self, "stamp", round(float(self.stamp), 9))


AnyFrame = Frame | PointFrame
