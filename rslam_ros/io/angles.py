"""Rows at any angles, such as an angle FFT's, as the evenly spaced rows that a frame has."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes, options

# The finest step is kept, unless that gives more than this many rows for each measured one.
_MOST_ROWS = 3
# A step this many times those beside it is a sector that was not measured.
_GAP = 4.5


class AngleGrid:
    """`axis` is in radians, counter-clockwise. Angles that are evenly spaced already stay as they are."""

    def __init__(self, angles: Array, unit: str = "rad", clockwise: bool = False) -> None:
        axes.check_values(angles, "angles")
        factor = options.ANGLE_UNITS[unit or axes.angle_unit(angles)]
        angles = _unwrapped(angles, math.tau / factor)
        self.measured = len(angles)
        self.resamples = not axes.is_even(angles)
        even = self._plan(angles.astype(float)) if self.resamples else axes.even_axis(angles, "angles")
        self.axis = even.scaled(-factor if clockwise else factor)

    def rows(self, values: Array) -> Array:
        """From a row for each measured angle, a row for each angle of `axis`."""
        if not self.resamples:
            return values
        share = self._share.astype(np.result_type(values.dtype, np.float32))[:, None]
        with np.errstate(invalid="ignore"):
            even: Array = values[self._before] * (1 - share) + values[self._after] * share
        if self._unseen.any():
            even[self._unseen] = np.fmin.reduce(values, axis=0)
        return even

    def times(self, row_times: Array) -> tuple[Array, Array]:
        """The rows of `axis` that were measured, and their times, from those of the measured angles."""
        rows = np.flatnonzero(~self._unseen) if self.resamples else np.arange(self.measured)
        return rows, self.rows(row_times[:, None])[rows, 0]

    def note(self) -> list[str]:
        step = abs(math.degrees(self.axis.step))
        text = (
            f"{self.measured} unevenly spaced angles are resampled to {self.axis.length}, {step:.3g}° apart"
        )
        return [text] if self.resamples else []

    def _plan(self, angles: Array) -> axes.EvenAxis:
        order = _sweep_order(angles)
        along = np.abs(angles[order] - angles[order[0]])
        steps = np.diff(along)
        count = min(round(along[-1] / np.quantile(steps, 0.1)), _MOST_ROWS * len(steps)) + 1
        places = np.interp(np.linspace(0, along[-1], count), along, np.arange(len(along)))
        before = np.minimum(places.astype(int), len(steps) - 1)
        self._before, self._after, self._share = order[before], order[before + 1], places - before
        beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])[before]
        from_nearest = np.minimum(self._share, 1 - self._share) * steps[before]
        self._unseen = (steps[before] > _GAP * beside) & (from_nearest > beside)
        return axes.EvenAxis(angles[order[0]], angles[order[-1]], count)


def _unwrapped(angles: Array, turn: float) -> Array:
    """Counted on past 180° or 360°. An unshifted FFT's step from +90° to -90° is no such passage."""
    steps = np.diff(angles.astype(float), prepend=float(angles[0]))
    turns = np.cumsum(np.where(np.abs(steps) > 0.51 * turn, np.round(steps / turn), 0))
    return angles - turn * turns if len(angles) > 2 and turns.any() else angles


def _sweep_order(angles: Array) -> Array:
    """The rows from one end to the other. They may start in the middle, as an unshifted FFT's do."""
    steps = np.diff(angles)
    direction = 1 if np.median(steps) > 0 else -1
    wrong = np.flatnonzero(steps * direction <= 0)
    order = np.roll(np.arange(len(angles)), -1 - wrong[0] if len(wrong) else 0)
    if (np.diff(angles[order]) * direction <= 0).any():
        raise InputError(
            f"the angles must rise or fall, but {angles[wrong[0] + 1]:g} follows {angles[wrong[0]]:g}"
        )
    return order
