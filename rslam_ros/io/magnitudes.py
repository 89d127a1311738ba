"""From the values that a file holds to the magnitudes of a frame."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import options

_OTHER_WORDS = {
    "lin": "linear",
    "amplitude": "linear",
    "magnitude": "linear",
    "logarithmic": "log",
    "dbm": "db",
}
# Peaks outside this range would overflow or vanish in single-precision products.
_SAFE_PEAKS = (1e-9, 1e9)
# Interpolation leaves a few magnitudes below zero; more than this share is another kind of value.
_NEGATIVE_SHARE = 0.2
# A magnitude's noise comes close to zero: its tenth percentile is 0.39 of its median.
_LOG_LIKE_FLOOR = 0.75


def stated_scale(chosen: options.InputOptions, in_file: str = "") -> str:
    """By the flag, the settings or the file, in that order; empty if none of them says."""
    scale = chosen.scale or chosen.sensor.scale.replace("auto", "") or _OTHER_WORDS.get(in_file, in_file)
    if scale and scale not in options.SCALES:
        raise InputError(f"scale must be one of {', '.join(options.SCALES)}, not {scale!r}")
    return scale


class Magnitudes:
    """Converts the frames of one recording alike, as its first frame that is not blank requires."""

    def __init__(self, scale: str, notes: list[str]) -> None:
        self._scale = scale
        self._notes = notes
        self._gain: float | None = None
        self._signed = False

    def __call__(self, stored: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._amplitudes(stored)
            if self._gain is None:
                self._examine(values)
            if self._signed:
                values = np.abs(values if values.dtype.kind == "f" else values.astype(np.float32))
            if self._gain not in (None, 1):
                values = values.astype(float) * self._gain
        return np.ascontiguousarray(values, values.dtype.newbyteorder("="))

    def _amplitudes(self, values: Array) -> Array:
        if values.dtype.kind == "c":
            if self._scale in ("log", "db"):
                raise InputError(f"complex values cannot have the scale {self._scale}; use --scale linear")
            values = np.abs(values)
        if self._scale == "db":
            values = 10 ** (values.astype(float) / 20)
        elif self._scale == "power":
            values = np.sqrt(np.maximum(values.astype(float), 0))
        return values.astype(np.uint8) if values.dtype.kind == "b" else values

    def _examine(self, values: Array) -> None:
        finite = values[np.isfinite(values)].astype(float)
        if not finite.size or finite.min() == finite.max():
            return
        self._gain = 1.0
        if self._scale == "log":
            return
        negative = float((finite < 0).mean())
        self._signed = negative > _NEGATIVE_SHARE
        if self._signed and not self._scale:
            raise InputError(
                f"{negative:.0%} of the values are negative, so they are no magnitudes; "
                "say what they are with --scale db, log or linear (signed amplitudes)"
            )
        low, middle = np.percentile(finite, (10, 50))
        if negative > 0.9:
            self._notes.append(
                "nearly all values are negative but said to be linear; for decibels use --scale db"
            )
        elif not self._scale and middle > low > _LOG_LIKE_FLOOR * middle:
            self._notes.append("the values look logarithmic but are taken as linear; --scale settles it")
        peak = float(np.abs(finite).max())
        if not _SAFE_PEAKS[0] < peak < _SAFE_PEAKS[1]:
            # A power of two changes no digit.
            self._gain = 2.0 ** min(-round(math.log2(peak)), 1000)
            self._notes.append(f"values that peak at {peak:.3g} are multiplied by {self._gain:.3g}")
