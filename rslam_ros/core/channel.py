"""Statistics of the radio channel, over paths weighted by their power."""

from __future__ import annotations

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import wrap

SPEED_OF_LIGHT = 299_792_458.0


def delay_spread(ranges: Array, powers: Array) -> float:
    """The RMS spread in seconds of the round trips to `ranges` metres; NaN without any power."""
    return _rms_spread(2 * np.asarray(ranges, float) / SPEED_OF_LIGHT, powers)


def angular_spread(bearings: Array, powers: Array) -> float:
    """Fleury's spread, which is the RMS angle in radians for a narrow cluster and never exceeds 1."""
    return _rms_spread(np.exp(1j * np.asarray(bearings, float)), powers)


def rms_angle(bearings: Array, powers: Array) -> float:
    """The plain RMS spread in radians, of the bearings' differences from their mean direction."""
    mean = np.angle(np.sum(powers * np.exp(1j * np.asarray(bearings, float))))
    return _rms_spread(wrap(bearings - mean), powers)


def _rms_spread(values: Array, powers: Array) -> float:
    if not np.sum(powers) > 0:
        return math.nan
    deviations = abs(values - np.average(values, weights=powers))
    return math.sqrt(np.average(deviations**2, weights=powers))
