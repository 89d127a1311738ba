"""The published front end: frequency responses, one for each steering angle, to a frame's magnitudes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel.statistics import SPEED_OF_LIGHT
from rslam_ros.core.errors import InputError

# The weights of 1, cos x and cos 2x over one period.
_WINDOWS = {"hann": (0.5, -0.5), "hamming": (0.54, -0.46), "blackman": (0.42, -0.5, 0.08), "none": (1.0,)}


@dataclass(frozen=True, eq=False)
class SweepTransform:
    """`background` and `calibration` are raw sweeps: one for all angles, or a row for each."""

    window: str = "hann"
    background: Array | None = None
    calibration: Array | None = None

    def __post_init__(self) -> None:
        if self.window not in _WINDOWS:
            raise InputError(f"window must be one of {', '.join(_WINDOWS)}, not {self.window!r}")
        if self.background is not None and not np.isfinite(self.background).all():
            raise InputError("the background is not finite at every frequency")
        if (
            self.calibration is not None
            and not (np.isfinite(self.calibration) & (self.calibration != 0)).all()
        ):
            raise InputError(
                "the calibration is zero or not finite at some frequency, so cannot be divided by"
            )

    def magnitudes(self, responses: Array) -> Array:
        """Angle × range from angle × rising frequency. An echo centred on a bin keeps its amplitude."""
        if self.background is not None:
            responses = responses - self.background
        if self.calibration is not None:
            responses = responses / self.calibration
        phase = math.tau * np.arange(responses.shape[-1]) / responses.shape[-1]
        weights = _WINDOWS[self.window]
        window = sum(weight / weights[0] * np.cos(order * phase) for order, weight in enumerate(weights))
        with np.errstate(invalid="ignore"):
            magnitudes: Array = np.abs(fft.ifft(responses * window, axis=-1))
        return magnitudes


def farthest_range(points: int, frequency_step: float) -> float:
    """Metres to the last bin of a sweep of `points` frequencies; the first is at 0."""
    return SPEED_OF_LIGHT / (2 * abs(frequency_step)) * (points - 1) / points
