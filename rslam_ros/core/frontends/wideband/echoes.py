"""Echo detection for wideband radars: range to a part of a bin, bearing to a part of a beam."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.wideband.beams import Beams, independent_beams, is_directed
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pose import wrap

# With finer bins than this, a room's echoes stand apart.
_WIDEBAND_RANGE_STEP = 0.016
_MOST_ECHOES = 700
# Noise alone passes both of these about twice in a frame of 160,000 cells.
_PEAK_SNR, _STRONG_SNR = 2.5, 10.0
_POWER_WITH_NEIGHBOUR = 14.5
# A peak this far below another in its column is that one's side lobe.
_SIDE_LOBE = 0.12
_SURROUNDINGS = np.arange(4, 16)
# What no SNR removes: a reflector's wander with the view, in bins, and the antenna's errors, in rows.
_RANGE_FLOOR = 0.15
_BEARING_FLOOR = 0.02
# Of the log amplitude across rows, for a Gaussian beam sampled twice in its width.
_USUAL_CURVATURE = 0.7
_COARSE_ERROR = 0.06


def is_wideband(geometry: Geometry) -> bool:
    return geometry.range_step <= _WIDEBAND_RANGE_STEP and geometry.rows >= 5 and geometry.columns >= 64


def detect_echoes(frame: Frame, min_range: float) -> Array:
    """The echoes (dtype ECHO) beyond `min_range` metres, in a frame of rising angles, nearest first."""
    geometry = frame.geometry
    first_column = geometry.column_from(min_range)
    if geometry.columns - first_column < 3:
        return np.zeros(0, ECHO)
    beams = independent_beams(frame, first_column)
    rows, columns = _peaks(beams)
    peak = beams.amplitudes[rows, columns]
    surroundings = _surroundings(beams.amplitudes, rows, columns)
    contrast = peak / surroundings
    keep = np.sort(np.argsort(-peak * contrast)[:_MOST_ECHOES])
    rows, columns, peak, contrast = rows[keep], columns[keep], peak[keep], contrast[keep]

    before, after = (
        np.log(np.maximum(beams.amplitudes[rows, columns + side] / peak, 1e-3)) for side in (-1, 1)
    )
    column_offset = 0.5 * (after - before) / np.maximum(-before - after, 1e-6)
    row_offset, row_sigma = _across_beams(beams, rows, columns, contrast)

    echoes = np.zeros(len(rows), ECHO)
    echoes["range"] = beams.range_min + (columns + column_offset) * beams.range_step
    echoes["bearing"] = wrap(beams.angle_min + (rows + row_offset) * beams.angle_step)
    echoes["range_sigma"] = np.hypot(_RANGE_FLOOR, 0.8 / contrast) * beams.range_step
    echoes["bearing_sigma"] = np.hypot(_BEARING_FLOOR, row_sigma) * beams.angle_step
    echoes["snr"], echoes["contrast"] = peak, contrast
    # Further out than this, the peak is the flank of something outside the view.
    found: Array = echoes[(np.abs(row_offset) < 0.9) & (echoes["range"] > 0)]
    return found[np.argsort(found["range"], kind="stable")]


def _neighbour(beams: Beams, rows: Array, columns: Array, side: int) -> Array:
    """The amplitudes `side` rows on; 0 outside the view."""
    count, width = beams.amplitudes.shape
    inside = beams.full_circle | ((rows + side >= 0) & (rows + side < count))
    values: Array = beams.amplitudes.take((rows + side) * width + columns, mode="wrap") * inside
    return values


def _peaks(beams: Beams) -> tuple[Array, Array]:
    amplitudes = beams.amplitudes
    width = amplitudes.shape[1]
    flat = amplitudes.ravel()
    cells = (flat[1:-1] > _PEAK_SNR).nonzero()[0] + 1
    peak = flat.take(cells)
    cells = cells[(peak > flat.take(cells - 1)) & (peak >= flat.take(cells + 1))]
    rows, columns = np.divmod(cells, width)
    inner = (columns > 0) & (columns < width - 1)
    rows, columns, peak = rows[inner], columns[inner], flat.take(cells[inner])
    right, left = (_neighbour(beams, rows, columns, side) for side in (-1, 1))
    keep = (peak > right) & (peak >= left) & (peak**2 + np.maximum(left, right) ** 2 > _POWER_WITH_NEIGHBOUR)
    keep &= peak > _SIDE_LOBE * amplitudes.max(axis=0)[columns]
    rows, columns, peak = rows[keep], columns[keep], peak[keep]
    directed = is_directed(amplitudes, columns, peak)
    return rows[directed], columns[directed]


def _surroundings(amplitudes: Array, rows: Array, columns: Array) -> Array:
    """The RMS of what else the row holds near each peak, from a median so that one neighbour is ignored."""
    levels, width = [], amplitudes.shape[1]
    for side in (-1, 1):
        near = (columns + side * _SURROUNDINGS[:, None]).clip(0, width - 1) + rows * width
        levels.append(np.sort(amplitudes.take(near.T), axis=1)[:, len(_SURROUNDINGS) // 2])
    level: Array = np.maximum(np.hypot(*levels) / math.sqrt(2 * math.log(2)), 1)
    return level


def _across_beams(beams: Beams, rows: Array, columns: Array, contrast: Array) -> tuple[Array, Array]:
    """Each peak's offset from its row and the offset's deviation, in rows.

    The main lobe's logarithm is a parabola of the same curvature for every echo. Knowing it, two rows are
    enough, so an echo at the edge of the view gets a bearing too, and a weak third row does no harm.
    """
    trio = np.stack([_neighbour(beams, rows, columns, side) for side in (-1, 0, 1)], axis=1)
    logs = np.log(np.maximum(trio, 1e-3))
    # Chosen by their peaks: asking for strong neighbours too would favour wide reflectors.
    weakest = trio.min(axis=1)
    clear = (trio[:, 1] > 2 * _STRONG_SNR) & (contrast > _STRONG_SNR) & (weakest > 0)
    if clear.sum() < 3:
        clear = (trio[:, 1] > _STRONG_SNR) & (weakest > 0)
    if clear.sum() < 3:
        clear = weakest > 2
    curvature = _USUAL_CURVATURE
    if clear.any():
        bends = np.sort(logs[clear] @ (-0.5, 1, -0.5))
        curvature = max(float(bends[(len(bends) - 1) // 2] + bends[len(bends) // 2]) / 2, 0.05)
    sides = np.array([-1.0, 0.0, 1.0])
    # The variance of a logarithm: noise, and the pattern's departure from a parabola down its flanks.
    variance = 0.5 / np.maximum(trio, 1e-3) ** 2 + 0.02**2 + (0.03 * (logs[:, 1:2] - logs) ** 2) ** 2
    weights = 1 / variance
    centred = sides - ((weights @ sides) / weights.sum(axis=1))[:, None]
    leverage = (weights * centred**2).sum(axis=1)
    slope = (weights * centred * (logs + curvature * sides**2)).sum(axis=1) / leverage
    offset = slope / (2 * curvature)
    # Beyond the rows that were used, the result leans on the curvature being right.
    beyond = np.maximum(np.abs(offset + centred[:, 1]) - 0.5, 0)
    # Where rows lie a beam's width apart, a neighbour is on the main lobe's foot, which is no parabola.
    coarse = _COARSE_ERROR * min(max(curvature - 1.1, 0), 2)
    sigma = np.sqrt(1 / (4 * curvature**2 * leverage) + (0.3 * beyond) ** 2 + coarse**2)
    # With both neighbours in the noise, all that is known is the row. In the last row not even that,
    # if the echo is strong: it comes from outside the view, and its offset says so.
    vague = sigma > 0.3
    outside = vague & (trio[:, 1] > _STRONG_SNR) & ((trio[:, 0] == 0) | (trio[:, 2] == 0))
    offset[outside], vague[outside] = 1, False
    return np.where(vague, 0, offset), np.where(vague, 0.3, sigma)
