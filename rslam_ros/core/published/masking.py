"""Angle interpolation, ghost-effect mitigation (GEM), noise masking (NM) and the scan vector."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.bands import BandedFrame
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Frame, Geometry, SparseFrame

_ROW_STEP = math.radians(1)
_NOISE_SAMPLES = 2000
# Logarithms come in unknown units, so their median and maximum are taken to lie 60 dB apart.
LOG_SPAN = math.log(1e3)
# Keeps rounding errors out of a frame that has no noise.
_LEAST_SHARE = 1e-4


def noise_level(values: Array, quantile: float = 0.5) -> float:
    """A quantile of cells spread evenly over the frame, most of which hold only noise."""
    rows, columns = values.shape
    row_stride = max(1, rows // 16)
    sample = values[::row_stride, :: max(1, rows // row_stride * columns // _NOISE_SAMPLES)].flatten()
    rank = int(len(sample) * quantile)
    sample.partition(rank)
    return float(sample[rank])


@lru_cache(maxsize=8)
def angle_interpolation(geometry: Geometry) -> tuple[Geometry, Array | None]:
    """A linear frame's geometry with rows about 1° apart, and the matrix that makes them, if they are not."""
    geometry = replace(geometry, logarithmic=False)
    factor = round(geometry.angle_step / _ROW_STEP)
    if factor < 2:
        return geometry, None
    rows = geometry.rows * factor if geometry.full_circle else (geometry.rows - 1) * factor + 1
    index = np.arange(rows)
    below, share = index // factor, index % factor / factor
    matrix = np.zeros((rows, geometry.rows), np.float32)
    matrix[index, below] = 1 - share
    matrix[index, (below + 1) % geometry.rows] += share
    step = math.tau / rows if geometry.full_circle else geometry.angle_step / factor
    finer = replace(geometry, rows=rows, angle_step=step, row_time_step=geometry.row_time_step / factor)
    return finer, matrix


def mask_frame(frame: Frame, first_column: int, config: PreprocessConfig) -> SparseFrame:
    """The interpolated cells that pass GEM and NM, row by row, as linear shares of the frame's maximum.

    Both masks come down to one threshold a column, which interpolation leaves as it is. The maxima are
    taken over bands of rows, so that only the few columns of a band that pass are read a second time.
    """
    frame = BandedFrame.of(frame)
    geometry, interpolation = angle_interpolation(frame.geometry)
    values, logarithmic = frame.values, frame.geometry.logarithmic
    if first_column >= geometry.columns:
        return _nothing(geometry)
    bands, band_peaks = frame.bands, frame.peaks[:, first_column:]
    peaks = band_peaks.max(axis=0).astype(np.float32, copy=False)
    if interpolation is not None:
        bands, band_peaks = [values], peaks[None]
    top, noise = float(peaks.max()), noise_level(values[:, first_column:])
    if top <= (noise if logarithmic else max(noise, 0)):
        return _nothing(geometry)

    eta_cf = config.eta_cf or _cfar(math.exp(-LOG_SPAN) if logarithmic else noise / top, config)
    unit = (top - noise) / LOG_SPAN
    if logarithmic:
        gem, nm = peaks + unit * math.log(max(config.eta_cl, _LEAST_SHARE)), top + unit * math.log(eta_cf)
    else:
        gem, nm = peaks * config.eta_cl, top * eta_cf
    thresholds = np.maximum(gem, np.float32(nm), out=gem)

    parts = []
    for number, (band, highest) in enumerate(zip(bands, band_peaks, strict=True)):
        (kept,) = (highest >= thresholds).nonzero()
        needed = thresholds.take(kept)
        kept += first_column
        cells = band.take(kept, axis=1)
        if interpolation is not None:
            cells = interpolation @ cells
        (index,) = (cells >= needed).ravel().nonzero()
        found, rows = cells.take(index), index.astype(np.int32)
        rows //= max(len(kept), 1)
        index -= rows * len(kept)
        rows += number * len(bands[0])
        parts.append((rows, kept.astype(np.int32).take(index), found))
    rows, columns, found = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    found = found.astype(np.float32, copy=False)
    shares = np.exp((found - top) / np.float32(unit)) if logarithmic else found / np.float32(top)
    return SparseFrame(rows, columns, shares, geometry)


def _nothing(geometry: Geometry) -> SparseFrame:
    return SparseFrame(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, np.float32), geometry)


def _cfar(median: float, config: PreprocessConfig) -> float:
    """What Rayleigh noise of this median exceeds at the false-alarm rate."""
    return max(median * math.sqrt(-math.log2(config.false_alarm_rate)), _LEAST_SHARE)


def scan_vector(cells: SparseFrame, eta_sv: float) -> Array:
    """Each row's nearest range with `eta_sv` of the row's maximum, or inf. Cells are listed row by row."""
    geometry = cells.geometry
    scan = np.full(geometry.rows, np.inf, np.float32)
    if len(cells.values):
        bounds = np.searchsorted(cells.rows, np.arange(geometry.rows + 1))
        counts = np.diff(bounds)
        starts = bounds[:-1][counts > 0]
        thresholds = np.maximum.reduceat(cells.values, starts) * np.float32(eta_sv)
        strong = np.flatnonzero(cells.values >= np.repeat(thresholds, counts[counts > 0]))
        first = strong[np.searchsorted(strong, starts)]
        scan[counts > 0] = geometry.range_min + geometry.range_step * cells.columns[first]
    return scan
