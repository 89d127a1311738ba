"""Echo detection for a radar that moves during its sweep: each peak is followed along its walk in range."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.beams import (
    USUAL_CURVATURE,
    Beams,
    independent_beams,
    is_directed,
    peak_offsets,
)
from rslam_ros.core.frontends.wideband.peaks import (
    IN_VIEW,
    POWER_WITH_NEIGHBOUR,
    SIDE_LOBE,
    STRONG_SNR,
    across_beams,
    as_echoes,
    clearest,
    range_peaks,
)
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.frontends.wideband.walk import find_walk, measure_sweep, row_shifts, walk_terms

_SIDES = np.array([[-1], [1]])
# Three bins of a Hann-windowed echo hold this many times its peak's power, wherever between them it lies.
_POWER_IN_THREE = 1.5
# The strongest echoes are followed through all rows, to find their side lobes and double bounces.
_MOST_FOLLOWED = 48
# Bins by which such a track may be missed: at least, at most, and for each bin of walk and squared row.
_TRACK_SLACK, _MOST_TRACK_SLACK, _TRACK_BEND = 1.5, 12.0, 0.015
_SHIFT_SNR, _SHIFT_FLOOR = 4.0, 0.03


def walking_echoes(measured: Beams) -> tuple[Array, Sweep]:
    """Each echo's range and bearing at the moment when the beam was centred on it, and the sweep."""
    found = find_walk(measured)
    walk = np.zeros(4) if found is None else found
    beams = independent_beams(measured, row_shifts(measured, walk))
    walk *= beams.angle_step / measured.angle_step
    amplitudes, speed = beams.amplitudes, math.hypot(*walk[:2]) + math.hypot(*walk[2:])
    count, width = amplitudes.shape

    cells, inside, contrast = _peaks(beams, walk, speed)
    heights = amplitudes.take(cells, mode="clip") * inside
    # The height of the nearest bin would rise and fall as the echo walks between bins.
    powers = np.square(amplitudes.take(cells + np.arange(-1, 2)[:, None, None], mode="clip")).sum(axis=0)
    trio = np.sqrt(np.maximum(powers / _POWER_IN_THREE - 1, 0.1)) * inside
    row_offsets, row_sigmas = across_beams(trio, contrast)
    rows, peaks = cells[1] // width, heights[1]
    columns = cells % width + peak_offsets(amplitudes, cells)
    bearings = beams.bearings(rows + row_offsets)
    real = ~_is_copy(beams, walk, speed, rows, columns[1], row_offsets, peaks) & (
        np.abs(row_offsets) < IN_VIEW
    )
    # On a full circle, a bearing past the seam would be given the time of the sweep's other end.
    real &= np.abs(rows + row_offsets - (count - 1) / 2) * beams.angle_step < math.pi - 1e-6

    sides, beside = np.where(heights[2] > heights[0], 1, -1), heights[::2].max(axis=0)
    (timed,) = (real & (beside > _SHIFT_SNR)).nonzero()
    terms = walk_terms(beams, bearings[timed], (rows + sides / 2)[timed])
    shifts = np.where(sides > 0, columns[2] - columns[1], columns[1] - columns[0])[timed]
    variances = _SHIFT_FLOOR**2 + (0.5 / contrast[timed]) ** 2 * (1 + (peaks[timed] / beside[timed]) ** 2)
    across = terms[:, 0] * walk[1] - terms[:, 1] * walk[0]
    variances += (across * beams.angle_step) ** 2 * (row_sigmas[timed] ** 2 + _SHIFT_FLOOR**2)
    # With no walk to follow, the cells beside a peak are noise, and would say that nothing moves.
    usable = slice(0 if found is None else None)
    sweep = measure_sweep(beams, walk, terms[usable], shifts[usable], np.sqrt(variances[usable]))

    centred = columns[1] + row_offsets * (walk_terms(beams, bearings, rows) @ walk)
    echoes = (rows + row_offsets, centred, row_sigmas, peaks, contrast)
    return as_echoes(beams, *(each[real] for each in echoes)), sweep


def _peaks(beams: Beams, walk: Array, speed: float) -> tuple[Array, Array, Array]:
    """The tops of the walking echoes.

    Returns their flat cells in the row to the right, their own and the row to the left, 3 × N, whether those
    are in the view, and the contrasts.
    """
    amplitudes = beams.amplitudes
    count, width = amplitudes.shape
    cells, peaks = range_peaks(amplitudes)
    rows = np.arange(count)
    shifts = [walk_terms(beams, beams.bearings(rows), rows + side / 2) @ walk for side in (-1, 1)]
    beside = cells + (_SIDES * (width + np.rint(shifts).astype(int))).take(cells // width, axis=1)
    inside = (beside >= 0) & (beside < amplitudes.size)
    # An echo lies up to half a row from its peak, and so walks a little more or less than the row's middle.
    slack = 1 + int(0.4 * speed * beams.angle_step)
    near = amplitudes.take(beside + np.arange(-slack, slack + 1)[:, None, None], mode="clip") * inside
    right, left = near.max(axis=0)
    tops = (
        (peaks > right) & (peaks >= left) & (peaks**2 + near[slack].max(axis=0) ** 2 > POWER_WITH_NEIGHBOUR)
    )
    (tops,) = tops.nonzero()
    tops = tops[is_directed(amplitudes, cells[tops] % width, peaks[tops])]
    kept, contrast = clearest(amplitudes, cells[tops])
    tops = tops[kept]
    right, left = beside.take(tops, axis=1) + near.take(tops, axis=2).argmax(axis=0) - slack
    in_view = np.array([inside[0, tops], np.ones(len(tops), bool), inside[1, tops]])
    return np.array([right, cells[tops], left]), in_view, contrast


def _is_copy(
    beams: Beams, walk: Array, speed: float, rows: Array, columns: Array, row_offsets: Array, peaks: Array
) -> Array:
    """Whether a peak lies on the track of a stronger echo, or on that of its double bounce."""
    strong = np.argsort(-peaks)[: min(_MOST_FOLLOWED, np.count_nonzero(peaks > STRONG_SNR))]
    count = len(beams.amplitudes)
    terms = walk_terms(beams, beams.bearings((rows + row_offsets)[strong]), rows[strong])
    shifts, growth = terms @ walk, terms[:, :2] @ walk[2:] / (count - 1)
    away = np.arange(count) - rows[strong, None]
    tracks = columns[strong, None] + away * (shifts[:, None] + growth[:, None] * away)
    tracks = np.vstack([tracks, 2 * tracks + beams.range_min / beams.range_step]).astype(np.float32)
    misses = np.abs(tracks.take(rows, axis=1) - columns.astype(np.float32))
    track, peak = np.divmod(np.flatnonzero(misses < _MOST_TRACK_SLACK), max(len(rows), 1))
    bounced, source = track >= len(strong), strong.take(track, mode="wrap")
    away = rows[peak] - rows[source]
    flank = 1.5 * np.exp(-USUAL_CURVATURE * (np.abs(away) - 0.5) ** 2)
    level = np.where(bounced, 1, np.minimum(np.maximum(flank, SIDE_LOBE), away != 0))
    on_track = misses[track, peak] < (_TRACK_SLACK + _TRACK_BEND * speed * away**2) * (1 + bounced)
    copies = np.zeros(len(rows), bool)
    copies[peak[on_track & (peaks[peak] < level * peaks[source])]] = True
    return copies
