"""The independent beams of a wideband frame, as linear amplitudes, however its rows were sampled."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Beams:
    """float32 amplitudes in units of the noise's RMS, with two or three cells to an echo's width."""

    amplitudes: Array
    angle_min: float
    angle_step: float
    range_min: float
    range_step: float
    full_circle: bool


def independent_beams(frame: Frame, first_column: int) -> Beams:
    """The frame from `first_column` on, without the rows and columns that only interpolate the others."""
    geometry = frame.geometry
    values = frame.values[:, first_column:]
    stride = interpolation_stride(values)
    amplitudes = np.array(values[::stride], np.float32)
    if geometry.logarithmic:
        amplitudes = _linear(amplitudes)
    angle_min, angle_step = geometry.angle_min, geometry.angle_step * stride
    echo_rows, echo_columns = _echo_size(amplitudes)
    group, column_stride = echo_rows // 2 if len(amplitudes) > _FEW_ROWS else 1, max(1, echo_columns // 2)
    amplitudes = np.ascontiguousarray(amplitudes[:, ::column_stride])
    while geometry.full_circle and group > 1 and len(amplitudes) % group:
        group -= 1
    if group > 1 and len(amplitudes) >= 3 * group:
        count = len(amplitudes) // group
        spare = (len(amplitudes) - count * group) // 2
        amplitudes = amplitudes[spare : spare + count * group].reshape(count, group, -1).mean(axis=1)
        angle_min, angle_step = angle_min + angle_step * (spare + (group - 1) / 2), angle_step * group
    sample = _sample(amplitudes)
    noise = max(sample[len(sample) // 4] / _QUARTILE_OVER_RMS, amplitudes.max() * _NOISE_FLOOR_BELOW_PEAK)
    if noise > 0:
        amplitudes /= np.float32(noise)
    range_min = geometry.range_min + first_column * geometry.range_step
    range_step = geometry.range_step * column_stride
    return Beams(amplitudes, angle_min, angle_step, range_min, range_step, geometry.full_circle)


def _sample(values: Array) -> Array:
    return np.sort(values.ravel()[:: values.size // 4000 | 1])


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
    directed: Array = peaks > _LEAK * np.sort(amplitudes.T[columns], axis=1)[:, len(amplitudes) // 5]
    return directed


def interpolation_stride(values: Array) -> int:
    """How many rows apart the measured ones are: the stride whose lines best redraw the rest."""
    sample = values[:, :: max(1, values.shape[1] // _SAMPLED_COLUMNS)].astype(np.float32)
    spread = sample.std(axis=0)
    if not (spread > 0).any():
        return 1
    sample = np.ascontiguousarray(sample[:, spread > 0] / spread[spread > 0])
    best, best_cost = 1, math.inf
    for stride, below, above, share in _interpolations(len(sample)):
        misses = (sample[below] * (1 - share) + sample[above] * share - sample[: len(below)]).ravel()
        miss = math.sqrt(float(misses @ misses) / len(misses) * stride / (stride - 1))
        if miss > _INTERPOLATED_BELOW:
            break
        # Any smooth curve is missed by the square of the stride; the true stride falls below that trend.
        cost = (miss + 0.02) / stride**2
        if cost < best_cost:
            best, best_cost = stride, cost
    return best


@lru_cache(maxsize=8)
def _interpolations(rows: int) -> list[tuple[int, Array, Array, Array]]:
    plans = []
    for stride in range(2, rows // 6 + 1):
        if rows % stride < 2:
            index = np.arange((rows - 1) // stride * stride)
            below = index // stride * stride
            plans.append(
                (stride, below, below + stride, (index % stride / stride).astype(np.float32)[:, None])
            )
    return plans


def _echo_size(amplitudes: Array) -> tuple[int, int]:
    """Over how many rows and columns a strong echo keeps half its amplitude."""
    peaks = amplitudes.max(axis=0)
    sections = min(32, len(peaks))
    length = len(peaks) // sections
    starts = length * np.arange(sections)
    columns = starts + peaks[: sections * length].reshape(sections, length).argmax(axis=1)
    columns = columns[np.argsort(peaks[columns])[-5:]]
    half = peaks[columns] / 2
    rows = (amplitudes[:, columns] > half).sum(axis=0)
    steps = np.arange(1, min(length // 2, _WIDEST_ECHO) + 1)
    along = peaks.take(columns[:, None] + np.array([-steps, steps])[:, None], mode="clip")
    width = 1 + (along > half[:, None]).cumprod(axis=2).sum(axis=(0, 2))
    # Neighbours widen an echo in range, and nothing narrows one.
    return int(np.sort(rows)[len(rows) // 2]), int(width.min())
