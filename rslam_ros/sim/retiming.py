"""Simulated data on a live clock, which may run through the path faster or slower than its own pace."""

from dataclasses import dataclass, replace

from rslam_ros.core.arrays import Array
from rslam_ros.core.point_frame import AnyFrame, PointFrame


@dataclass(frozen=True)
class Retiming:
    """The path's time t falls at `origin + stretch * t`."""

    origin: float = 0.0
    stretch: float = 1.0

    def frame(self, frame: AnyFrame) -> AnyFrame:
        stamp = self.origin + self.stretch * frame.stamp
        if isinstance(frame, PointFrame):
            return replace(
                frame, stamp=stamp, doppler=None if frame.doppler is None else frame.doppler / self.stretch
            )
        first, step = (
            self.stretch * frame.geometry.row_time_first,
            self.stretch * frame.geometry.row_time_step,
        )
        return replace(
            frame, stamp=stamp, geometry=replace(frame.geometry, row_time_first=first, row_time_step=step)
        )

    def imu(self, samples: Array) -> Array:
        retimed: Array = samples * [self.stretch, *[1 / self.stretch] * 3, *[self.stretch**-2] * 2, 1]
        retimed[:, 0] += self.origin
        return retimed
