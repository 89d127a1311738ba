"""Place recognition: which keyframes look like this place, and turned by how much.

A signature is the outline on a polar grid, zero outside the view. Two are correlated over every turn, so a
180° view is compared on the part that both saw.
"""

import cmath
import math
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.place import Place
from rslam_ros.core.pose import wrap

_RINGS, _SECTORS, _HARMONICS = 20, 48, 16
# In keyframe spacings.
_RING_WIDTH, FURTHEST_VIEWPOINT = 2.0, 14.0
_FEWEST_VIEWPOINTS, _MOST_VIEWPOINTS, _COMPARISONS = 10, 40, 8000
_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1)
_RING_BLUR, _SECTOR_BLUR = 0.6, 0.8
# Rings near the radar change most when it moves.
_RING_WEIGHTS = np.sqrt(np.minimum(np.arange(1, _RINGS + 1) / 4, 1))[:, None]
_BEARINGS = np.arange(_SECTORS) * math.tau / _SECTORS
# What a point adds to each ring and sector, tabulated in steps this many times finer than they are.
_FINER = 8
_RING_OFFSETS = (np.arange(_FINER * (_RINGS + 3)) + 0.5) / _FINER - 0.5 - np.arange(_RINGS)[:, None]
_SECTOR_OFFSETS = wrap(np.linspace(0, math.tau, _FINER * _SECTORS, endpoint=False)[:, None] - _BEARINGS)
_RING_BELLS = np.exp(-0.5 * np.minimum((_RING_OFFSETS / _RING_BLUR) ** 2, 50))
_SECTOR_BELLS = np.exp(-0.5 * np.minimum((_SECTOR_OFFSETS / _BEARINGS[1] / _SECTOR_BLUR) ** 2, 50))
SIGNATURE = np.dtype([("signature", "<c8", (_HARMONICS, _RINGS))])


def signature(place: Place, spacing: float, origin: complex = 0j) -> Array:
    """Of the place as it would look from `origin`, a point in its own frame."""
    x, y, weights = place.outline.T
    points = x + 1j * y - origin
    rings = np.minimum(np.abs(points) * (_FINER / _RING_WIDTH / spacing), _RING_BELLS.shape[1] - 1)
    sectors = np.rint(np.angle(points) * (_FINER * _SECTORS / math.tau)) % len(_SECTOR_BELLS)
    grid = np.sqrt((_RING_BELLS[:, rings.astype(int)] * weights) @ _SECTOR_BELLS[sectors.astype(int)])
    seen = _seen(place.view, origin / spacing)
    grid = (grid - (grid * seen).sum() / max(seen.sum(), 1)) * seen
    harmonics = np.fft.rfft(grid)[:, :_HARMONICS].T
    # Scaled so that a signature's correlation with itself is 1.
    power = 2 * np.square(np.abs(harmonics)).sum() - np.square(np.abs(harmonics[0])).sum()
    scaled: Array = (harmonics * math.sqrt(_SECTORS / (power + 1e-12))).astype(np.complex64)
    return scaled


def viewpoints(attempt: int, spacing: float, keyframes: int, few: bool = False) -> list[complex]:
    """Points around the radar, others at each attempt: a keyframe may have been made on another path."""
    count = min(
        max(_COMPARISONS // keyframes, _FEWEST_VIEWPOINTS), _FEWEST_VIEWPOINTS if few else _MOST_VIEWPOINTS
    )
    return [
        cmath.rect(FURTHEST_VIEWPOINT * spacing * (index * math.sqrt(2) % 1) ** 0.5, _GOLDEN_ANGLE * index)
        for index in range(attempt * count + 1, (attempt + 1) * count + 1)
    ]


def similarity(known: Array, queries: Array) -> tuple[Array, Array]:
    """For each known signature (row) and query (column): the best correlation, and the query's heading."""
    products = known.transpose(1, 0, 2) @ queries.conj().transpose(1, 2, 0)
    correlations = np.fft.irfft(products.transpose(1, 2, 0), _SECTORS)
    return correlations.max(axis=2), wrap(_BEARINGS[correlations.argmax(axis=2)])


@lru_cache(maxsize=2 * _MOST_VIEWPOINTS)
def _seen(view: tuple[float, float], origin: complex) -> Array:
    """The weights of the cells around `origin`, in spacings: 0 outside the radar's view."""
    cells = origin + np.outer((np.arange(_RINGS) + 0.5) * _RING_WIDTH, np.exp(1j * _BEARINGS))
    weights: Array = (np.abs(wrap(np.angle(cells) - view[0])) <= view[1] / 2) * _RING_WEIGHTS
    return weights
