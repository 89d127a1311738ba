"""Paths through the laboratory, as rows of stamp, x, y and heading. The published ones are at 1 Hz."""

import math

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline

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
_LAP = 2 * _STRAIGHT + math.tau * _RADIUS
# The drive: metres along the oval at which it stops, and for how many seconds; then its last stop.
_STOPS, _BEYOND_THE_START = ((0.0, 1.0), (4.0, 1.0), (8.0, 0.4), (7.0, 0.4)), 0.8
# Its mean acceleration in m/s², and the metres over which it steers into a bend.
_ACCELERATION, _STEERING = 0.5, 0.5
_TICK = 0.01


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


def drive(speed: float, laps: int = 1) -> Array:
    """A smooth run round the oval and a little further, with stops and a reversal, at 100 Hz."""
    ramp = max(round(speed / _ACCELERATION / _TICK), 20)
    steps, reached = [np.zeros(0)], 0.0
    for goal, seconds in (*_STOPS, (laps * _LAP + _BEYOND_THE_START, 0.6)):
        if count := math.ceil(abs(goal - reached) / speed / _TICK):
            steps.append(np.convolve(np.full(count, (goal - reached) / count), _bell(ramp)))
        steps.append(np.zeros(round(seconds / _TICK)))
        reached = goal
    driven = np.cumsum(np.concatenate(steps))

    along = np.arange(-_STEERING, reached + _STEERING, _TICK)
    halves, rest = np.divmod(along.clip(0), _LAP / 2)
    headings = math.pi * halves + (rest - _STRAIGHT).clip(0) / _RADIUS
    bell = _bell(round(_STEERING / _TICK) | 1)
    headings = np.convolve(np.pad(headings, len(bell) // 2, "edge"), bell, "valid")
    headings = CubicSpline(along, headings)(driven)
    places = np.cumsum(np.diff(driven) * np.exp(0.5j * (headings[1:] + headings[:-1])))
    places = np.append(0, places)
    return np.column_stack([_TICK * np.arange(len(driven)), places.real, places.imag, wrap(headings)])


def _bell(length: int) -> Array:
    weights = np.hanning(length + 2)[1:-1]
    bell: Array = weights / weights.sum()
    return bell


class Motion:
    """A smooth motion through the poses of a path. It goes straight on beyond the ends."""

    def __init__(self, path: Array) -> None:
        rows = path if len(path) > 1 else np.vstack([path, np.add(path, (1, 0, 0, 0))])
        self._span = rows[0, 0], rows[-1, 0]
        # Akima's curve does not swing about where the path stands still.
        curve = Akima1DInterpolator if len(rows) > 4 else CubicSpline
        self._poses = curve(rows[:, 0], np.column_stack([rows[:, 1:3], np.unwrap(rows[:, 3])]))

    def poses(self, stamps: Array) -> Array:
        """Rows of x, y and heading, which is not wrapped."""
        within = stamps.clip(*self._span)
        poses: Array = self._poses(within) + self.velocities(stamps) * (stamps - within)[:, None]
        return poses

    def velocities(self, stamps: Array) -> Array:
        """Along the world's axes, and of the heading."""
        velocities: Array = self._poses(stamps.clip(*self._span), 1)
        return velocities
