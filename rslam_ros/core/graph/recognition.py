"""Place recognition: which keyframes look like this place, and turned by how much.

A signature is the outline on a polar grid, zero outside the view. Two are correlated over every turn, so a
180° view is compared on the part that both saw.
"""

from __future__ import annotations

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.place import Place
from rslam_ros.core.pose import wrap

_RINGS, _SECTORS, _HARMONICS = 20, 48, 16
# In keyframe spacings.
_RING_WIDTH = 2.0
_RING_BLUR, _SECTOR_BLUR = 0.6, 0.8
# Rings near the radar change most when it moves.
_RING_WEIGHTS = np.sqrt(np.minimum(np.arange(1, _RINGS + 1) / 4, 1))[:, None]
_BEARINGS = np.arange(_SECTORS) * math.tau / _SECTORS
SIGNATURE = np.dtype([("signature", "<c8", (_HARMONICS, _RINGS))])


def signature(place: Place, spacing: float, origin: complex = 0j) -> Array:
    """Of the place as it would look from `origin`, a point in its own frame."""
    x, y, weights = place.outline.T
    points = x + 1j * y - origin
    rings = np.abs(points) / (_RING_WIDTH * spacing) - 0.5 - np.arange(_RINGS)[:, None]
    sectors = wrap(np.angle(points)[:, None] - _BEARINGS) * (_SECTORS / math.tau)
    grid = np.sqrt((_bell(rings / _RING_BLUR) * weights) @ _bell(sectors / _SECTOR_BLUR))
    middle, width = place.view
    cells = origin + np.outer((np.arange(_RINGS) + 0.5) * _RING_WIDTH * spacing, np.exp(1j * _BEARINGS))
    seen = (np.abs(wrap(np.angle(cells) - middle)) <= width / 2) * _RING_WEIGHTS
    grid = (grid - (grid * seen).sum() / max(seen.sum(), 1)) * seen
    harmonics = np.fft.rfft(grid)[:, :_HARMONICS].T
    # Scaled so that a signature's correlation with itself is 1.
    power = 2 * np.square(np.abs(harmonics)).sum() - np.square(np.abs(harmonics[0])).sum()
    scaled: Array = (harmonics * math.sqrt(_SECTORS / (power + 1e-12))).astype(np.complex64)
    return scaled


def likeness(known: Array, queries: Array) -> tuple[Array, Array]:
    """For each known signature (row) and query (column): the best correlation, and the query's heading."""
    products = known.transpose(1, 0, 2) @ queries.conj().transpose(1, 2, 0)
    correlations = np.fft.irfft(products.transpose(1, 2, 0), _SECTORS)
    return correlations.max(axis=2), wrap(_BEARINGS[correlations.argmax(axis=2)])


def _bell(distances: Array) -> Array:
    heights: Array = np.exp(-0.5 * np.minimum(distances**2, 50))
    return heights
