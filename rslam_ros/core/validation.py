"""The check of a frame's shape and values before preprocessing, and a count of those that were mended."""

from collections import Counter
from typing import TypeVar, cast

import numpy as np

from rslam_ros.core.bands import BandedFrame
from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.frame import Frame
from rslam_ros.core.point_frame import AnyFrame

Admitted = TypeVar("Admitted", bound=AnyFrame)
# A new shape that lasts this many frames is the driver's new mode, not a glitch.
_FRAMES_TO_ADOPT_SHAPE = 3
# The stages work in single precision, where more is infinite.
_LARGEST = float(np.finfo(np.float32).max)


class FrameValidator:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._shape: tuple[int, ...] | None = None
        self._new_shape_frames = 0

    def admit(self, frame: Admitted) -> Admitted:
        """An image with rising angles and only finite values, or a SkippedFrame. Any cloud will do."""
        return cast(Admitted, self._image(frame)) if isinstance(frame, Frame) else frame

    def _image(self, frame: Frame) -> Frame:
        self._check_shape(frame)
        banded = BandedFrame.of(frame)
        # Two cells that differ show that it is not blank.
        if frame.values[0, -1] != frame.values[-1, -2] and banded.is_plain():
            return banded
        return self._masked(frame).rising()

    def _check_shape(self, frame: Frame) -> None:
        shape = frame.values.shape
        usual = self._shape or shape
        # A scanner may leave angles out, but then it must say which its rows are.
        if shape != usual and not (frame.own_angles and shape[1] == usual[1] and 2 * shape[0] >= usual[0]):
            self._new_shape_frames += 1
            if self._new_shape_frames < _FRAMES_TO_ADOPT_SHAPE:
                raise SkippedFrame("reshaped", f"a frame of shape {shape} follows frames of {usual}")
        self._shape, self._new_shape_frames = shape, 0

    def _masked(self, frame: Frame) -> Frame:
        values = frame.values
        low, high = values.min(), values.max()
        if not -_LARGEST <= float(low) <= float(high) <= _LARGEST:
            self.counts["masked"] += 1
            finite = np.abs(values.astype(float)) <= _LARGEST
            floor = values[finite].min() if frame.geometry.logarithmic and finite.any() else 0
            values = np.where(finite, values, floor).astype(values.dtype, copy=False)
            low, high = values.min(), values.max()
        if low == high:
            self.counts["blank"] += 1
        return Frame(values, frame.geometry, frame.stamp)
