"""How far echoes walk in range from one row to the next, which measures the radar's velocity.

A walk is four numbers, in bins a row: that of an echo straight ahead and of one to the left, at the middle
row, then how much each has grown by the last row.
"""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.algebra import inverse, solve
from rslam_ros.core.frontends.wideband.beams import USUAL_CURVATURE, Beams, is_directed, peak_offsets
from rslam_ros.core.frontends.wideband.sweep import MOVES, Sweep

MISSING_TIMES = (
    "echoes walk in range from row to row, so the radar moves during its sweep, but the frames do not say "
    "when each row was measured; such frames are not tracked until sensor.sweep_time is set"
)
# The longest walk that is looked for: in metres a second, and in metres a row.
_FASTEST, _LONGEST = 3.0, 0.1
_BLOCK, _PEAKS_IN_ROW = 64, 5
_CLEAR_SNR, _HEARD_SNR = 6.0, 3.5
_PROPOSERS = 20
_EARLIER, _LATER = np.triu_indices(_PROPOSERS, 1)
# How far a shift may be from a proposal: in bins, and as a share of the walk.
_SLACK, _SLACK_SHARE = 0.7, 0.15
_FEWEST_SHIFTS = 6
# Without row times, a walk is believed if this many shifts agree with it, or this share of their weight.
_SURE_SHIFTS, _SURE_SHARE = 15, 0.8
# A radar that travels less in a sweep, in metres or in bins, is as good as still.
_STILL_METRES, _STILL_BINS = 0.012, 6.0
# What many echoes do not average away, in bins a row.
_WALK_FLOOR = 0.01


def walk_terms(beams: Beams, bearings: Array, rows: Array) -> Array:
    """Times a walk, these give the shifts of echoes from these bearings as the beam passes these rows."""
    cos, sin, late = np.cos(bearings), np.sin(bearings), rows * (2 / (len(beams.amplitudes) - 1)) - 1
    return np.array([cos, sin, cos * late, sin * late]).T


def row_shifts(beams: Beams, walk: Array) -> Array:
    """How far what lies in the beam has walked from the first row to each."""
    between = np.arange(len(beams.amplitudes) - 1) + 0.5
    return np.append(0, np.cumsum(walk_terms(beams, beams.bearings(between), between) @ walk))


def find_walk(beams: Beams) -> Array | None:
    """Roughly, from the clearest peaks of each row. None if they agree on none."""
    return _agreed_walk(*_shifts(beams))


def _agreed_walk(terms: Array, shifts: Array, weights: Array) -> Array | None:
    if len(shifts) < _FEWEST_SHIFTS:
        return None
    proposals = _propose(terms, shifts, weights)
    slack = _SLACK + _SLACK_SHARE * np.hypot(*proposals.T)
    fits = np.maximum(1 - ((proposals @ terms[:, :2].T - shifts) / slack[:, None]) ** 2, 0)
    best = np.argmax(fits @ weights)
    if np.count_nonzero(fits[best]) < max(_FEWEST_SHIFTS, len(shifts) / 6):
        return None
    walk = np.append(proposals[best], (0, 0))
    prior = np.diag([0.01, 0.01, 1, 1]) / slack[best] ** 2
    for share in (0.6, 0.35, 0.2):
        walk, _ = _refit(terms, shifts, share * slack[best] / np.sqrt(weights), walk, prior)
    return walk


def is_walking(beams: Beams) -> bool:
    """Whether the radar has moved too far in this sweep to be taken for still."""
    terms, shifts, weights = _shifts(beams)
    walk = _agreed_walk(terms, shifts, weights)
    if walk is None:
        return False
    between = np.arange(len(beams.amplitudes) - 1) + 0.5
    steps = walk_terms(beams, beams.bearings(between), between) @ walk
    # Over half a circle, the mean shift is 2/π of the one straight along the path.
    travelled = float(np.abs(steps).sum()) * math.pi / 2
    if travelled <= max(_STILL_BINS, _STILL_METRES / beams.range_step):
        return False
    # Rows further apart than the beam is wide share no echo, and a few of their shifts agree by chance.
    fits = np.maximum(1 - ((terms @ walk - shifts) / _SLACK) ** 2, 0)
    agreeing, share = np.count_nonzero(fits), fits @ weights / weights.sum()
    return bool(agreeing >= _SURE_SHIFTS or (agreeing >= _FEWEST_SHIFTS and share >= _SURE_SHARE))


def measure_sweep(beams: Beams, walk: Array, terms: Array, shifts: Array, sigmas: Array) -> Sweep:
    """The motion that the echoes' own shifts give, starting from a rough `walk`."""
    count = len(beams.amplitudes)
    last = beams.time_step * (count - 1) / 2
    middle = beams.angle_min + beams.angle_step * (count - 1) / 2
    sweep = Sweep.unknown(beams.time_first + last, abs(last), middle, beams.time_step / beams.angle_step)
    if len(shifts) < 3:
        return sweep
    # A walk is these times the velocity and the acceleration.
    scales = -beams.time_step / beams.range_step * np.array([1, 1, last, last])
    prior = np.diag(1 / (sweep.covariance.diagonal()[MOVES] * scales**2))
    for widening in (0.1, 0.0):
        walk, information = _refit(terms, shifts, np.hypot(sigmas, widening), walk, prior)
    misfit = np.sort(np.abs(shifts - terms @ walk) / sigmas)[len(shifts) // 2] / 0.6745
    spread = inverse((information - prior) / max(misfit, 1) ** 2 + prior)
    spread += np.minimum(_WALK_FLOOR**2, spread) * np.eye(4)
    motion, covariance = sweep.motion.copy(), sweep.covariance.copy()
    motion[MOVES], covariance[np.ix_(MOVES, MOVES)] = walk / scales, spread / np.outer(scales, scales)
    return replace(sweep, motion=motion, covariance=covariance)


def _shifts(beams: Beams) -> tuple[Array, Array, Array]:
    """Terms, bins and weights, from each row's clearest peaks to the highest cell nearby in the next."""
    amplitudes = beams.amplitudes
    count, width = amplitudes.shape
    size = min(_BLOCK, width)
    blocks = amplitudes[:, : width // size * size].reshape(count, -1, size)
    starts = np.arange(count)[:, None] * width + np.arange(blocks.shape[1]) * size
    cells = starts + blocks.argmax(axis=2)
    clarity = amplitudes.take(cells) / (blocks @ np.full(size, 1 / size, np.float32) + 1)
    most = min(_PEAKS_IN_ROW, blocks.shape[1])
    best = np.argpartition(clarity, -most, axis=1)[:, -most:] + np.arange(count)[:, None] * blocks.shape[1]
    cells, clarity = cells.take(best).ravel(), clarity.take(best).ravel()
    peaks = amplitudes.take(cells)
    clear = (peaks > _CLEAR_SNR) & is_directed(amplitudes, cells % width, peaks)
    cells, clarity, peaks, sides = cells[clear], clarity[clear], peaks[clear], np.array([[-1], [1]])

    longest = min(_FASTEST * abs(beams.time_step) or _LONGEST, _LONGEST)
    reach = math.ceil(longest / beams.range_step) + 1
    near = (cells + sides * width)[..., None] + np.arange(-reach, reach + 1)
    steps = amplitudes.take(near, mode="clip").argmax(axis=2) - reach
    partners = cells + sides * width + steps
    heard, rows = amplitudes.take(partners, mode="clip"), cells // width
    offsets = peak_offsets(amplitudes, np.vstack([cells, partners]))
    shifts = (steps + offsets[1:] - offsets[0]) * sides
    ratios = np.log(np.maximum(heard, 1e-3) / peaks)
    between = rows + sides / 2
    bearings = beams.bearings(between + sides * ratios / (2 * USUAL_CURVATURE))
    weights = np.minimum(clarity * np.exp(-np.abs(ratios)) / 4, 1)
    kept = (heard > _HEARD_SNR) & (between > 0) & (between < count - 1)
    return walk_terms(beams, bearings[kept], between[kept]), shifts[kept], weights[kept]


def _propose(terms: Array, shifts: Array, weights: Array) -> Array:
    """Steady walks: none, the least that fits one shift, and those that fit two."""
    # Spread over the rows, since shifts from one direction do not cross.
    good = np.flatnonzero(weights >= np.sort(weights)[len(weights) // 2])
    chosen = good[np.arange(_PROPOSERS) * len(good) // _PROPOSERS]
    cos, sin, shift = terms[chosen, 0], terms[chosen, 1], shifts[chosen]
    crossings = cos[_EARLIER] * sin[_LATER] - sin[_EARLIER] * cos[_LATER]
    usable = np.abs(crossings) > 0.3
    a, b = _EARLIER[usable], _LATER[usable]
    pairs = np.array([shift[a] * sin[b] - shift[b] * sin[a], shift[b] * cos[a] - shift[a] * cos[b]])
    return np.hstack([np.zeros((2, 1)), [shift * cos, shift * sin], pairs / crossings[usable]]).T


def _refit(terms: Array, shifts: Array, sigmas: Array, walk: Array, prior: Array) -> tuple[Array, Array]:
    """A step of robust least squares, and its information. Ghosts and people walk at other rates."""
    weighted = terms.T / (sigmas * (1 + ((shifts - terms @ walk) / (3 * sigmas)) ** 2)) ** 2
    information = weighted @ terms + prior
    return solve(information, weighted @ shifts), information
