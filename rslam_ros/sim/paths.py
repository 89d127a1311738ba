"""The published paths through the laboratory, as rows of stamp, x, y and heading, a second apart."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import wrap

_STRAIGHT, _RADIUS = 2.0, 1.5
_STRAIGHT_STEPS, _BEND_STEPS = 5, 18
_HALF_LAP = _STRAIGHT_STEPS + _BEND_STEPS
OVAL_CENTRE = (_STRAIGHT / 2, _RADIUS)
_LINE_Y = 1.25
# An irrational share of a step and of a weave for each lap, so that no lap repeats another.
_GOLDEN = (3 - math.sqrt(5)) / 2
_WEAVE = 0.08


def line(heading: float = 0.0) -> Array:
    """Scenario A, or B with a heading of -π/2: nine poses 0.25 m apart."""
    steps = np.arange(9.0)
    return np.column_stack([steps, steps * 0.25, np.full(9, _LINE_Y), np.full(9, heading)])


def oval(laps: int = 1, start: float = 0.0) -> Array:
    """Scenario C: 46 poses a lap on a 5 m × 3 m oval, from `start` steps along it.

    After the first lap the poses slip along the oval and weave across it by up to 8 cm.
    """
    stamps = np.arange(2.0 * _HALF_LAP * laps)
    later_laps = np.maximum((start + stamps + 1) / (2 * _HALF_LAP) - 1, 0)
    half, step = np.divmod(start + stamps + _GOLDEN * later_laps, _HALF_LAP)
    turn = np.maximum(step - _STRAIGHT_STEPS, 0) * math.pi / _BEND_STEPS
    radius = _RADIUS + _WEAVE * np.sin(math.tau * (1 + _GOLDEN) * later_laps + (later_laps > 0) * 0.5)
    side = 1 - 2 * (half % 2)
    x = (np.minimum(step / _STRAIGHT_STEPS, 1) - 0.5) * _STRAIGHT + radius * np.sin(turn)
    y = -radius * np.cos(turn)
    return np.column_stack(
        [stamps, OVAL_CENTRE[0] + side * x, OVAL_CENTRE[1] + side * y, wrap(turn + math.pi * half)]
    )
