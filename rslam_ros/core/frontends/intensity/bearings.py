"""How an array bends its bearings: by an offset and a gain, both in the sine of the angle.

Straight ahead the offset is just a turn of the whole radar, which is left to the boresight.
"""

import numpy as np

from rslam_ros.core.arrays import Array

NO_ERRORS = np.zeros(2)
_LEAST_COSINE = 0.4


def widening(bearings: Array) -> Array:
    """How many times wider an array's beam is than straight ahead."""
    return 1 / np.maximum(np.cos(bearings), _LEAST_COSINE)


def error_terms(bearings: Array) -> Array:
    """How far a unit of offset (first row) and of gain moves each true bearing."""
    wider = widening(bearings)
    return np.array([wider - 1, wider * np.sin(bearings)])


def true_bearings(measured: Array, errors: Array) -> Array:
    bearings: Array = measured - errors @ error_terms(measured - errors @ error_terms(measured))
    return bearings
