"""A frame's column maxima over bands of rows: one pass over it that serves both validation and masking."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame

_BANDS, _LEAST_BAND = 8, 20
_INFINITY_BITS = 0x7F800000


class BandedFrame(Frame):
    """Has rising angles. Its values must not change, so it is made anew from each frame that comes in."""

    @classmethod
    def of(cls, frame: Frame) -> BandedFrame:
        rising = frame.rising()
        return rising if isinstance(rising, cls) else cls(rising.values, rising.geometry, rising.stamp)

    def rising(self) -> Frame:
        return self

    @cached_property
    def bands(self) -> list[Array]:
        height = max(_LEAST_BAND, math.ceil(len(self.values) / _BANDS))
        return [self.values[start : start + height] for start in range(0, len(self.values), height)]

    def is_plain(self) -> bool:
        """Whether all values are float32, finite and not negative."""
        if self.geometry.row_time_step and self.values.dtype == np.float32:
            # Rows with times are mostly not masked, and one maximum is quicker than many.
            return bool(self.values.view(np.uint32).max() < _INFINITY_BITS)
        return self._plain_peaks is not None

    @cached_property
    def _plain_peaks(self) -> Array | None:
        """`peaks`, if the frame is plain."""
        if self.values.dtype != np.float32 or self.values[0, 0] < 0:
            return None
        # As integers, such numbers keep their order, and NaN, infinity and negative numbers lie above them.
        bits = np.array([band.view(np.uint32).max(axis=0) for band in self.bands])
        return bits.view(np.float32) if bits.max() < _INFINITY_BITS else None

    @property
    def peaks(self) -> Array:
        """A row of column maxima for each band."""
        plain = self._plain_peaks
        return np.array([band.max(axis=0) for band in self.bands]) if plain is None else plain
