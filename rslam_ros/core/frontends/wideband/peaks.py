"""What detection does alike for a still radar and a moving one: peaks in range, and their bearings."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.beams import USUAL_CURVATURE, Beams
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pose import wrap

_MOST_ECHOES = 700
# Noise alone passes both of these about twice in a frame of 160,000 cells.
_PEAK_SNR, POWER_WITH_NEIGHBOUR = 2.5, 14.5
STRONG_SNR = 10.0
# More rows than this from its own, a peak is the flank of something outside the view.
IN_VIEW = 0.9
# A peak this far below another at its range is that one's side lobe.
SIDE_LOBE = 0.12
_SURROUNDINGS = np.array([[-1], [1]]) * np.arange(4, 16)
# What no SNR removes: a reflector's wander with the view, in bins, and the antenna's errors, in rows.
_RANGE_FLOOR = 0.15
_BEARING_FLOOR = 0.02
_COARSE_ERROR = 0.06


def range_peaks(amplitudes: Array) -> tuple[Array, Array]:
    """The flat indices and heights of the cells that top their neighbours in range, and the noise."""
    flat, width = amplitudes.ravel(), amplitudes.shape[1]
    cells = (flat[1:-1] > _PEAK_SNR).nonzero()[0] + 1
    peaks = flat.take(cells)
    cells = cells.compress((peaks > flat.take(cells - 1)) & (peaks >= flat.take(cells + 1)))
    cells = cells[(cells + 1) % width > 1]
    return cells, flat.take(cells)


def clearest(amplitudes: Array, cells: Array) -> tuple[Array, Array]:
    """Which of these peaks are worth keeping, and their contrasts.

    A contrast is over the RMS of what else the row holds nearby, from a median that ignores one neighbour.
    """
    near = np.sort(amplitudes.take(cells[:, None, None] + _SURROUNDINGS, mode="clip"), axis=2)
    level = np.hypot(*near[:, :, near.shape[2] // 2].T) / math.sqrt(2 * math.log(2))
    peaks = amplitudes.take(cells)
    contrast = peaks / np.maximum(level, 1)
    if len(cells) <= _MOST_ECHOES:
        return np.arange(len(cells)), contrast
    kept = np.sort(np.argsort(-peaks * contrast)[:_MOST_ECHOES])
    return kept, contrast[kept]


def as_echoes(
    beams: Beams, rows: Array, columns: Array, row_sigmas: Array, peaks: Array, contrast: Array
) -> Array:
    """Peaks at these fractional rows and columns as dtype ECHO, nearest first."""
    echoes = np.zeros(len(rows), ECHO)
    ranges = beams.range_min + columns * beams.range_step
    echoes["range"], echoes["bearing"] = ranges, wrap(beams.bearings(rows))
    echoes["range_sigma"] = np.hypot(_RANGE_FLOOR, 0.8 / contrast) * beams.range_step
    echoes["bearing_sigma"] = np.hypot(_BEARING_FLOOR, row_sigmas) * beams.angle_step
    echoes["snr"], echoes["contrast"] = peaks, contrast
    return echoes.take(np.argsort(ranges)[np.count_nonzero(ranges <= 0) :])


def across_beams(trio: Array, contrast: Array) -> tuple[Array, Array]:
    """Each peak's offset from its row and the offset's deviation, in rows.

    `trio` is 3 × N: the amplitudes to each peak's right, its own and to its left; 0 outside the view.
    The main lobe's logarithm is a parabola of the same curvature for every echo. Knowing it, two rows are
    enough, so an echo at the edge of the view gets a bearing too, and a weak third row does no harm.
    """
    logs = np.log(np.maximum(trio, 1e-3))
    # Chosen by their peaks: asking for strong neighbours too would favour wide reflectors.
    weakest = trio.min(axis=0)
    clear = (trio[1] > 2 * STRONG_SNR) & (contrast > STRONG_SNR) & (weakest > 0)
    if clear.sum() < 3:
        clear = (trio[1] > STRONG_SNR) & (weakest > 0)
    if clear.sum() < 3:
        clear = weakest > 2
    curvature = USUAL_CURVATURE
    if clear.any():
        bends = np.sort(logs.T[clear] @ (-0.5, 1, -0.5))
        curvature = max(float(bends[(len(bends) - 1) // 2] + bends[len(bends) // 2]) / 2, 0.05)
    sides = np.array([[-1.0], [0.0], [1.0]])
    # The variance of a logarithm: noise, and the pattern's departure from a parabola down its flanks.
    variance = 0.5 / np.maximum(trio, 1e-3) ** 2 + 0.02**2 + (0.03 * (logs[1] - logs) ** 2) ** 2
    weights = 1 / variance
    centred = sides - (sides.T @ weights) / weights.sum(axis=0)
    leverage = (weights * centred**2).sum(axis=0)
    slope = (weights * centred * (logs + curvature * sides**2)).sum(axis=0) / leverage
    offset = slope / (2 * curvature)
    # Beyond the rows that were used, the result leans on the curvature being right.
    beyond = np.maximum(np.abs(offset + centred[1]) - 0.5, 0)
    # Where rows lie a beam's width apart, a neighbour is on the main lobe's foot, which is no parabola.
    coarse = _COARSE_ERROR * min(max(curvature - 1.1, 0), 2)
    sigma = np.sqrt(1 / (4 * curvature**2 * leverage) + (0.3 * beyond) ** 2 + coarse**2)
    # With both neighbours in the noise, all that is known is the row. In the last row not even that,
    # if the echo is strong: it comes from outside the view, and its offset says so.
    vague = sigma > 0.3
    outside = vague & (trio[1] > STRONG_SNR) & ((trio[0] == 0) | (trio[2] == 0))
    offset[outside], vague[outside] = 1, False
    return np.where(vague, 0, offset), np.where(vague, 0.3, sigma)
