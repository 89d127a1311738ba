"""The independent beams of a wideband frame, as linear amplitudes, however its rows were sampled."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame

_SAMPLED_COLUMNS = 32
_WIDEST_ECHO = 32
_FEW_ROWS = 30
_LEAK = 2.5
# Rows that straight lines miss by more than this share of their spread hold their own measurements.
_INTERPOLATED_BELOW = 0.6
# For Rayleigh noise: the 25th percentile over the RMS, and ln(40th percentile / 10th percentile).
_QUARTILE_OVER_RMS = math.sqrt(-math.log(0.75))
_LOG_PERCENTILE_GAP = 0.5 * math.log(math.log(0.6) / math.log(0.9))
_NOISE_FLOOR_BELOW_PEAK = 1e-5
# Of the log amplitude across rows, for a Gaussian beam sampled twice in its width.
USUAL_CURVATURE = 0.7
_SIDES = np.arange(-1, 2)


@dataclass(frozen=True, eq=False)
class Beams:
    """float32 amplitudes in units of the noise's RMS, with two or three cells to an echo's width."""

    amplitudes: Array
    angle_min: float
    angle_step: float
    range_min: float
    range_step: float
    # Whether the first row follows the last, in angle and in time.
    full_circle: bool
    # Seconds from the stamp to the first row, and from row to row.
    time_first: float
    time_step: float

    def bearings(self, rows: Array) -> Array:
        return self.angle_min + rows * self.angle_step


def measured_beams(frame: Frame, first_column: int) -> Beams:
    """The frame from `first_column` on, without the rows and columns that only interpolate the others."""
    geometry = frame.geometry
    values = frame.values[:, first_column:]
    stride = interpolation_stride(values)
    amplitudes = values[::stride].astype(np.float32, copy=False)
    if geometry.logarithmic:
        amplitudes = _linear(amplitudes)
    rows, columns = _strongest(amplitudes)
    column_stride = max(1, _echo_width(amplitudes, rows, columns) // 2)
    return Beams(
        _over_noise(amplitudes[:, ::column_stride], amplitudes[rows[-1], columns[-1]]),
        geometry.angle_min,
        geometry.angle_step * stride,
        geometry.range_min + first_column * geometry.range_step,
        geometry.range_step * column_stride,
        geometry.full_circle and not geometry.row_time_step,
        geometry.row_time_first,
        geometry.row_time_step * stride,
    )


def independent_beams(beams: Beams, shifts: Array | None = None) -> Beams:
    """Finely steered rows averaged into about two for a beam's width, along the `shifts` of their echoes."""
    amplitudes = beams.amplitudes
    if len(amplitudes) <= _FEW_ROWS:
        return beams
    if shifts is not None:
        amplitudes = _shifted(amplitudes, -shifts)
    rows, columns = _strongest(amplitudes)
    heights = (amplitudes[:, columns] > amplitudes[rows, columns] / 2).sum(axis=0)
    group = int(np.sort(heights)[len(heights) // 2]) // 2
    while beams.full_circle and group > 1 and len(amplitudes) % group:
        group -= 1
    if group < 2 or len(amplitudes) < 3 * group:
        return beams
    count = len(amplitudes) // group
    spare = (len(amplitudes) - count * group) // 2
    used, first = slice(spare, spare + count * group), spare + (group - 1) / 2
    amplitudes = amplitudes[used].reshape(count, group, -1).mean(axis=1)
    if shifts is not None:
        # Whole bins would leave each group up to half a bin off.
        amplitudes = _shifted(amplitudes, shifts[used].reshape(count, group).mean(axis=1), between=True)
    return replace(
        beams,
        amplitudes=_over_noise(amplitudes, amplitudes.max()),
        angle_min=beams.angle_min + beams.angle_step * first,
        angle_step=beams.angle_step * group,
        time_first=beams.time_first + beams.time_step * first,
        time_step=beams.time_step * group,
    )


def peak_offsets(amplitudes: Array, cells: Array) -> Array:
    """In bins, from peaks at these flat indices to the top of a parabola through the logarithms."""
    before, peak, after = np.log(np.maximum(amplitudes.take(np.add.outer(_SIDES, cells), mode="clip"), 1e-3))
    offsets: Array = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-6)
    return np.maximum(np.minimum(offsets, 1), -1)


def _shifted(amplitudes: Array, shifts: Array, *, between: bool = False) -> Array:
    rolled = np.empty_like(amplitudes)
    for row, values, shift in zip(rolled, amplitudes, shifts.tolist(), strict=True):
        row[:] = np.roll(values, math.floor(shift) if between else round(shift))
        if between:
            row += (np.roll(row, 1) - row) * (shift % 1)
    return rolled


def _over_noise(amplitudes: Array, peak: float) -> Array:
    sample = _sample(amplitudes)
    noise = max(sample[len(sample) // 4] / _QUARTILE_OVER_RMS, peak * _NOISE_FLOOR_BELOW_PEAK)
    scaled: Array = np.divide(amplitudes, np.float32(noise if noise > 0 else 1), order="C")
    return scaled


def _sample(values: Array) -> Array:
    return np.sort(values[:, :: values.size // 4000 | 1], axis=None)


def _linear(logarithms: Array) -> Array:
    """The spread of the noise's logarithm is known, and so gives away the unknown unit."""
    sample = _sample(logarithms)
    gap = sample[len(sample) * 2 // 5] - sample[len(sample) // 10]
    top = logarithms.max()
    # With the noise clipped away, take the values to span 60 dB.
    unit = gap / _LOG_PERCENTILE_GAP if gap > 0 else (top - sample[0]) / math.log(1e3)
    linear: Array = np.exp((logarithms - top) / np.float32(unit or 1))
    return linear


def is_directed(amplitudes: Array, columns: Array, peaks: Array) -> Array:
    """What is about as strong in every direction is a leak in the cables, and travels with the radar."""
    weaker = _LEAK * amplitudes.take(columns, axis=1) < peaks
    directed: Array = weaker.sum(axis=0, dtype=np.int32) > len(amplitudes) // 5
    return directed


def interpolation_stride(values: Array) -> int:
    """How many rows apart the measured ones are: the stride whose lines best redraw the rest."""
    strides, bounds, misses_of = _interpolations(len(values))
    if not strides:
        return 1
    sample = values[:, :: max(1, values.shape[1] // _SAMPLED_COLUMNS)].astype(np.float32)
    spread = sample.std(axis=0)
    if not (spread > 0).any():
        return 1
    sample = sample.compress(spread > 0, axis=1) / spread[spread > 0]
    misses = misses_of @ sample
    best, best_cost = 1, math.inf
    for stride, (start, end) in zip(strides, pairwise(bounds), strict=True):
        own = misses[start:end].ravel()
        miss = math.sqrt(float(own @ own) / len(own))
        if miss > _INTERPOLATED_BELOW:
            break
        # Any smooth curve is missed by the square of the stride; the true stride falls below that trend.
        cost = (miss + 0.02) / stride**2
        if cost < best_cost:
            best, best_cost = stride, cost
    return best


@lru_cache(maxsize=8)
def _interpolations(rows: int) -> tuple[list[int], list[int], sparse.csr_matrix]:
    """The possible strides, where each one's rows of a matrix start and end, and that matrix.

    Times a frame, it gives how far the rows between a stride's are from the lines through those.
    """
    strides = [stride for stride in range(2, rows // 6 + 1) if rows % stride < 2]
    between = [np.flatnonzero(np.arange((rows - 1) // stride * stride) % stride) for stride in strides]
    counts = [len(each) for each in between]
    row, stride = np.concatenate([np.zeros(0, int), *between]), np.repeat(strides, counts).astype(int)
    below, share = row // stride * stride, row % stride / stride
    weights = np.array([1 - share, np.full(len(row), -1), share], np.float32).T.ravel()
    used = np.array([below, row, below + stride]).T.ravel()
    matrix = sparse.csr_matrix((weights, used, 3 * np.arange(len(row) + 1)), (len(row), rows))
    return strides, np.cumsum([0, *counts]).tolist(), matrix


def _strongest(amplitudes: Array) -> tuple[Array, Array]:
    """The rows and columns of a few strong echoes at different ranges, the strongest last."""
    peaks = amplitudes.max(axis=0)
    sections = min(32, len(peaks))
    length = len(peaks) // sections
    starts = length * np.arange(sections)
    columns = starts + peaks[: sections * length].reshape(sections, length).argmax(axis=1)
    columns = columns[np.argsort(peaks[columns])[-5:]]
    return amplitudes[:, columns].argmax(axis=0), columns


def _echo_width(amplitudes: Array, rows: Array, columns: Array) -> int:
    """Over how many columns these echoes keep half their amplitude."""
    width = amplitudes.shape[1]
    steps = np.arange(1, min(width // 64, _WIDEST_ECHO) + 1)
    near = np.minimum(np.maximum(columns[:, None] + np.array([-steps, steps])[:, None], 0), width - 1)
    above = amplitudes[rows[:, None], near] > amplitudes[rows, columns][:, None] / 2
    # Neighbours widen an echo in range, and nothing narrows one.
    return 1 + int(above.cumprod(axis=2).sum(axis=(0, 2)).min())
