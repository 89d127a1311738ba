"""The channel at one position: the paths left after GEM and NM, and the power over delay and angle."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Frame, Geometry, SparseFrame
from rslam_ros.core.frontends.registry import coupling_range
from rslam_ros.core.frontends.wideband.beams import interpolation_stride, is_directed
from rslam_ros.core.pose import wrap
from rslam_ros.core.published.masking import mask_frame

# Thresholds that every cell passes.
UNMASKED = PreprocessConfig(eta_cl=0, eta_cf=1e-12)
# Two peaks at one delay are two paths only if the power between them falls to half.
_VALLEY = math.sqrt(0.5)
# The most that a peak between two cells stands above them: 4 dB, as for a sweep without a window.
_MOST_SCALLOPING = math.log(math.pi / 2)
_LEAST_NEIGHBOUR = 1e-3
_FALSE_PATHS_A_FRAME = 0.001


@dataclass(frozen=True, eq=False)
class Sounding:
    """Metres and radians in the radar's frame. Powers are squared magnitudes, in the frame's own unit.

    A logarithmic frame has no unit, so its powers are shares of its strongest cell's.
    """

    # One entry a path, nearest first.
    ranges: Array
    bearings: Array
    powers: Array
    # Whether the path is about as strong in most directions, as a leak is.
    undirected: Array
    # For each range bin beyond the coupling: the power in its strongest direction, noise included.
    profile_ranges: Array
    delay_profile: Array
    # For each row: the summed power of its cells that pass GEM and NM.
    profile_angles: Array
    angle_profile: Array


def path_thresholds(geometry: Geometry, config: PreprocessConfig) -> PreprocessConfig:
    """The settings in force. One false path far from the rest would swamp a spread, so CFAR is stricter."""
    rate = min(config.false_alarm_rate, _FALSE_PATHS_A_FRAME / (geometry.rows * geometry.columns))
    return replace(config, min_range=coupling_range(geometry, config), false_alarm_rate=rate)


def masked_cells(frame: Frame, config: PreprocessConfig) -> tuple[int, SparseFrame]:
    """The first column beyond the coupling, and what GEM and NM leave of a frame with rising angles."""
    geometry = frame.geometry
    first = geometry.column_from(coupling_range(geometry, config))
    return first, mask_frame(replace(frame, values=frame.values.astype(np.float32)), first, config)


def listed_angles(geometry: Geometry) -> tuple[Array, Array]:
    """Rising angles and their rows. A full circle is listed from -π, wherever the radar starts it."""
    angles = wrap(geometry.angles + 1e-5) - 1e-5 if geometry.full_circle else geometry.angles
    rows = np.argsort(angles)
    return angles[rows], rows


def sound_channel(frame: Frame, config: PreprocessConfig) -> Sounding:
    """Of a frame with finite values and rising angles."""
    geometry = frame.geometry
    first, cells = masked_cells(frame, path_thresholds(geometry, config))
    between = round(geometry.angle_step / cells.geometry.angle_step)
    if geometry.logarithmic:
        shares = masked_cells(frame, replace(UNMASKED, min_range=config.min_range))[1]
        amplitudes = shares.dense()[::between, first:].astype(float)
    else:
        amplitudes = np.maximum(frame.values[:, first:].astype(float), 0)
    passed = cells.dense()[::between, first:] > 0

    stride = interpolation_stride(amplitudes)
    rows, columns, peaks = _peaks(amplitudes[::stride], passed[::stride], geometry.full_circle)
    order = np.argsort(columns, kind="stable")
    angles, listed = listed_angles(geometry)
    return Sounding(
        geometry.range_min + (first + columns[order]) * geometry.range_step,
        wrap(geometry.angle_min + rows[order] * stride * geometry.angle_step),
        peaks[order] ** 2,
        ~is_directed(amplitudes, np.rint(columns).astype(int), peaks)[order],
        geometry.ranges[first:],
        amplitudes.max(axis=0) ** 2,
        angles,
        np.square(amplitudes * passed).sum(axis=1)[listed],
    )


def _peaks(amplitudes: Array, passed: Array, full_circle: bool) -> tuple[Array, Array, Array]:
    """The row, the column and the amplitude of each peak among the cells that passed, between the cells."""
    middle = amplitudes[:, 1:-1]
    rows, columns = np.nonzero(
        passed[:, 1:-1] & (middle > amplitudes[:, :-2]) & (middle >= amplitudes[:, 2:])
    )
    columns += 1
    widths = np.array([_lobe_width(amplitudes, rows, columns, side, full_circle) for side in (-1, 1)])
    highest = (widths >= 0).all(axis=0)
    rows, columns, reach = rows[highest], columns[highest], np.maximum(widths[:, highest].min(axis=0), 1)
    peak = amplitudes[rows, columns]

    def fall(row: Array, column: Array) -> Array:
        nepers: Array = -np.log(
            np.clip(amplitudes[row % len(amplitudes), column] / peak, _LEAST_NEIGHBOUR, 1)
        )
        return nepers

    column_offset, range_gain = _vertex(fall(rows, columns - 1), fall(rows, columns + 1))
    right, left = fall(rows - reach, columns), fall(rows + reach, columns)
    if not full_circle:
        # A peak in the first or last row lacks a neighbour; its lobe is taken to be shaped like the others.
        first, last = rows == 0, rows == len(amplitudes) - 1
        inner = ~first & ~last
        strongest = ((right + left) / reach**2)[inner][np.argsort(peak[inner])[-5:]]
        bend = float(np.median(strongest)) if inner.any() else 0.0
        right = np.where(first, np.maximum(bend - left, left), right)
        left = np.where(last, np.maximum(bend - right, right), left)
    row_offset, angle_gain = _vertex(right, left)
    return rows + row_offset * reach, columns + column_offset, peak * np.exp(range_gain + angle_gain)


def _lobe_width(amplitudes: Array, rows: Array, columns: Array, side: int, full_circle: bool) -> Array:
    """For how many rows to one side each cell keeps half its power; -1 if a higher cell comes first."""
    count = len(amplitudes)
    peak, widths, going = amplitudes[rows, columns], np.zeros(len(rows), int), np.arange(len(rows))
    for step in range(1, count):
        if not full_circle:
            going = going[(rows[going] + side * step >= 0) & (rows[going] + side * step < count)]
        if not len(going):
            break
        row = (rows[going] + side * step) % count
        level = amplitudes[row[:, None], columns[going, None] + np.arange(-1, 2)].max(axis=1)
        # Of a flat top, only the first row counts.
        higher = level >= peak[going] if side < 0 else level > peak[going]
        widths[going[higher]] = -1
        going = going[~higher & (level > _VALLEY * peak[going])]
        widths[going] = step
    return widths


def _vertex(before: Array, after: Array) -> tuple[Array, Array]:
    """The place and the height of a parabola's top, from how far it falls one step before and after 0."""
    offset = 0.5 * (before - after) / np.maximum(before + after, 1e-9)
    return offset, np.minimum(0.25 * (before - after) * offset, _MOST_SCALLOPING)
