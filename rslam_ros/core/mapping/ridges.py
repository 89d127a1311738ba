"""Surfaces one cell thick, from the cloud of evidence that a wide beam leaves around them."""

from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np
from scipy import fft

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import Box, nonzero_box

DIRECTIONS = 12
_RADIUS, _RIVALS = 10, 4
# How far a cell's result depends on its surroundings.
MARGIN = _RADIUS + _RIVALS
# With its margins, this fills a transform of 192 cells.
_TILE = 192 - _RADIUS - 2 * MARGIN
_INNER = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
# The filter's deviations along and across a surface, in cells.
_ALONG, _ACROSS = 3.0, 1.1
# A ridge needs this height in views, this more for each that saw through it, and this share of a rival's.
_LEAST, _FOR_EACH_CLEAR, _OF_RIVAL = 0.06, 0.03, 0.42
# Stray echoes add up with the views that look at the surroundings, and so up to double the least height.
_FOR_EACH_NEAR = 0.003
_FEWEST_ECHOES = 2


def find_ridges(evidence: Array, clear: Array) -> Array:
    """uint8: 0 off a ridge, and on one 1 + the index of its normal among `DIRECTIONS` in a half turn."""
    evidence, clear = np.pad(evidence, MARGIN), np.pad(clear, MARGIN)
    ridges, whole = np.zeros(evidence.shape, np.uint8), Box(0, 0, *evidence.shape[::-1])
    # Stray echoes are everywhere, and mostly too few to be worth filtering.
    dense = cv2.boxFilter(evidence, -1, (_RADIUS, _RADIUS), normalize=False) >= _FEWEST_ECHOES
    wanted = nonzero_box(dense, whole).cut_to(whole.grown(-MARGIN))
    for square in Box(0, 0, *wanted.shape[::-1]).squares(_TILE):
        x, y = wanted.left + square.left, wanted.bottom + square.bottom
        tile = Box(x, y, x + _TILE, y + _TILE).cut_to(wanted)
        if dense[tile.inside(whole)].any():
            around = tile.grown(MARGIN).inside(whole)
            ridges[tile.inside(whole)] = _crests(evidence[around], clear[around])[_INNER]
    return ridges[_INNER]


def _crests(evidence: Array, clear: Array) -> Array:
    height, normal = np.zeros(evidence.shape, np.float32), np.zeros(evidence.shape, np.uint8)
    for index, response in enumerate(line_responses(evidence)):
        np.maximum(normal, (response > height) * np.uint8(index), out=normal)
        np.maximum(height, response, out=height)
    rivals = cv2.dilate(height, np.ones((2 * _RIVALS + 1,) * 2, np.uint8))
    onlookers = cv2.dilate(clear.astype(np.float32), np.ones((2 * _RADIUS + 1,) * 2, np.uint8))
    high = (height > _LEAST + _FOR_EACH_CLEAR * clear + np.minimum(_FOR_EACH_NEAR * onlookers, _LEAST)) & (
        height > _OF_RIVAL * rivals
    )
    rows, columns = np.nonzero(high[1:-1, 1:-1])
    rows, columns = rows + 1, columns + 1
    angles = normal[rows, columns] * (np.pi / DIRECTIONS)
    # Comparing along an axis leaves one cell in each row or column, and no diagonal pairs.
    up = (abs(np.sin(angles)) > abs(np.cos(angles))).astype(int)
    own = height[rows, columns]
    crest = (own >= height[rows + up, columns + 1 - up]) & (own > height[rows - up, columns - 1 + up])
    ridges = np.zeros(evidence.shape, np.uint8)
    ridges[rows[crest], columns[crest]] = normal[rows[crest], columns[crest]] + 1
    return ridges


def line_responses(evidence: Array) -> Iterator[Array]:
    """The image filtered with each of `line_kernels`, from one forward transform."""
    rows, columns = evidence.shape
    # Few sizes, so that the kernels' transforms can be kept.
    shape = (rows + _RADIUS + 63) // 64 * 64, (columns + _RADIUS + 63) // 64 * 64
    spectrum = fft.rfft2(evidence, shape)
    return (fft.irfft2(spectrum * each, shape, overwrite_x=True)[:rows, :columns] for each in _spectra(shape))


@lru_cache(maxsize=9)
def _spectra(shape: tuple[int, int]) -> list[Array]:
    padding = [(0, size - 2 * _RADIUS - 1) for size in shape]
    return [fft.rfft2(np.roll(np.pad(kernel, padding), -_RADIUS, (0, 1))) for kernel in line_kernels()]


def line_kernels() -> list[Array]:
    """For each direction, a line's mean less that of its flanks."""
    y, x = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
    kernels = []
    for index in range(DIRECTIONS):
        turned = (x + 1j * y) * np.exp(-1j * np.pi * index / DIRECTIONS)
        line, flanks = (
            np.exp(-((turned.real / width) ** 2 + (turned.imag / _ALONG) ** 2) / 2)
            for width in (_ACROSS, 2.5 * _ACROSS)
        )
        kernels.append((line / line.sum() - flanks / flanks.sum()).astype(np.float32))
    return kernels
