"""Laser scan matching (LSM): the best correlation of two scan vectors over a window of poses."""

import cmath
import math
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.core.published.branch_and_bound import GridSearch
from rslam_ros.core.published.point_image import Match, PointImage

# The window around the guess: 32 × 32 cells (±0.64 m for the published radar) and ±24°.
_PIXELS_IN_CELL = 2
_DEPTH = 5
_TURNS = np.radians(np.arange(-24, 25, 1.0))
# A hit's probability falls off over this many cells, and ends at the margin.
_BLUR = 1.5
_MARGIN = 4
_MOST_POINTS = 400
_HALF_BEAM = 0.2
# The sub-cell peak's kernel, which narrows in range (cells) and keeps its width in bearing (radians).
_RANGE_SIGMAS = np.geomspace(1, 0.25, 10)
_BEARING_SIGMA = math.radians(1)
# The kernel's mean height for unrelated scans, and for a good match.
_CHANCE, _GOOD = 0.12, 0.35


class LaserScanMatcher:
    position_sigma = 0.09
    heading_sigma = 0.0028

    def match(self, reference: PointImage, current: PointImage, guess: Pose) -> Match:
        cell = _PIXELS_IN_CELL * reference.pixel
        fixed, moving = _scan_points(reference) / cell, _scan_points(current) / cell
        grid, corner = probability_grid(fixed)
        headings = guess.heading + _TURNS
        start = complex(guess.x, guess.y) / cell - (1 + 1j) * 2 ** (_DEPTH - 1)
        cells = np.round(np.outer(np.exp(1j * headings), moving) + start - corner)
        _, turn, down, across = GridSearch(grid, _DEPTH).best(
            cells.imag.astype(np.int32), cells.real.astype(np.int32)
        )
        shift, heading, height = _sub_cell_peak(fixed, moving, start + complex(across, down), headings[turn])
        pose = Pose(shift.real * cell, shift.imag * cell, wrap(heading))
        return Match.calibrated(pose, height, _CHANCE, _GOOD)


@lru_cache(maxsize=2)
def _scan_points(view: PointImage) -> Array:
    """The scan vector's hits. Those that lie on one arc become a single hit, at the arc's centre."""
    scan, geometry = view.observation.scan, view.observation.filtered.geometry
    seen = np.flatnonzero(np.isfinite(scan))
    seen = seen[:: math.ceil(len(seen) / _MOST_POINTS)]
    ranges, bearings = scan[seen], geometry.angles[seen].astype(np.float32)
    misses = np.abs(ranges[:, None] - np.abs(view.places)) / np.float32(geometry.range_step)
    apart = np.abs(bearings[:, None] - np.angle(view.places))
    misses += np.minimum(apart, np.abs(math.tau - apart)) / _HALF_BEAM
    nearest: Array = view.places[np.unique(misses.argmin(axis=1))]
    return nearest


def probability_grid(places: Array) -> tuple[Array, complex]:
    """How likely a hit is in each cell, from 0 to 255, and the place of cell (0, 0). Places are in cells."""
    corner = complex(math.floor(places.real.min()) - _MARGIN, math.floor(places.imag.min()) - _MARGIN)
    local = places - corner
    down, across = np.mgrid[-_MARGIN : _MARGIN + 1, -_MARGIN : _MARGIN + 1].reshape(2, -1, 1)
    rows, columns = np.round(local.imag).astype(int) + down, np.round(local.real).astype(int) + across
    levels = 255 * np.exp(-0.5 * (np.abs(columns + 1j * rows - local) / _BLUR) ** 2)
    grid = np.zeros((rows.max() + 1, columns.max() + 1), np.uint8)
    np.maximum.at(grid, (rows, columns), levels.astype(np.uint8))
    return grid, corner


def _sub_cell_peak(
    fixed: Array, moving: Array, shift: complex, heading: float
) -> tuple[complex, float, float]:
    """Maximise the two scans' correlation off the grid, as a sum of kernels over nearby pairs of hits."""
    count = len(moving)
    near = np.abs((moving * cmath.exp(1j * heading) + shift)[:, None] - fixed) < 1.5 * _MARGIN
    moving_index, fixed_index = np.nonzero(near)
    fixed, moving = fixed[fixed_index], moving[moving_index]
    to_radial = np.exp(-1j * np.angle(fixed))
    across_sigma = np.hypot(np.abs(fixed) * _BEARING_SIGMA, _RANGE_SIGMAS[-1])
    for range_sigma in _RANGE_SIGMAS:
        turned = moving * cmath.exp(1j * heading)
        # Rows: the slopes for x, y and heading, then the error itself.
        terms = np.stack(
            [to_radial, 1j * to_radial, 1j * turned * to_radial, (turned + shift - fixed) * to_radial]
        )
        terms = terms.real / range_sigma + 1j * terms.imag / across_sigma
        kernel = np.exp(-0.5 * np.abs(terms[3]) ** 2)
        normal = ((terms[:3] * kernel) @ terms.conj().T).real
        x, y, turn = np.linalg.solve(normal[:, :3] + np.eye(3), -normal[:, 3]).tolist()
        shift, heading = shift + complex(x, y), heading + turn
    best = np.zeros(count)
    np.maximum.at(best, moving_index, kernel)
    return shift, float(heading), float(best.mean())
