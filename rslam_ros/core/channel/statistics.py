"""Statistics of the radio channel, over paths weighted by their power."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import wrap

SPEED_OF_LIGHT = 299_792_458.0


class LogNormal(NamedTuple):
    """`mu` and `sigma` are the mean and the deviation of the natural logarithm."""

    mu: float
    sigma: float

    def cdf(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            shares: Array = ndtr((np.log(values) - self.mu) / self.sigma)
        return shares


def round_trip(ranges: Array) -> Array:
    """Seconds to `ranges` metres and back."""
    seconds: Array = 2 * np.asarray(ranges, float) / SPEED_OF_LIGHT
    return seconds


def delay_spread(ranges: Array, powers: Array) -> float:
    """The RMS spread in seconds of the round trips to `ranges` metres; NaN without any power."""
    return _rms_spread(round_trip(ranges), powers)


def angular_spread(bearings: Array, powers: Array) -> float:
    """Fleury's spread, which is the RMS angle in radians for a narrow cluster and never exceeds 1."""
    return _rms_spread(np.exp(1j * np.asarray(bearings, float)), powers)


def rms_angle(bearings: Array, powers: Array) -> float:
    """The plain RMS spread in radians, of the bearings' differences from their mean direction."""
    mean = np.angle(np.sum(powers * np.exp(1j * np.asarray(bearings, float))))
    return _rms_spread(wrap(bearings - mean), powers)


def empirical_cdf(values: Array) -> tuple[Array, Array]:
    """The finite values in rising order, and the share of them that each one reaches."""
    ordered = np.sort(values[np.isfinite(values)])
    return ordered, np.searchsorted(ordered, ordered, side="right") / max(len(ordered), 1)


def fit_log_normal(values: Array) -> LogNormal | None:
    """The maximum-likelihood fit to the positive values; None unless two of them differ."""
    logarithms = np.log(values[values > 0])
    if len(logarithms) < 2 or np.ptp(logarithms) < 1e-9:
        return None
    return LogNormal(float(logarithms.mean()), float(logarithms.std()))


def _rms_spread(values: Array, powers: Array) -> float:
    if not np.sum(powers) > 0:
        return math.nan
    # Counted from one of the values, so that a lone path's spread is exactly 0.
    values = values - values[0]
    deviations = abs(values - np.average(values, weights=powers))
    return math.sqrt(np.average(deviations**2, weights=powers))
