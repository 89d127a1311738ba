"""Phase correlation of images that are drawn from weighted points.

The images wrap around. Folding a large scene into a small image only samples its spectrum more thinly, so
every echo counts, no window is needed, and the cost does not depend on the radar's reach.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from rslam_ros.core.arrays import Array

# In cycles a pixel. Finer detail shows how a point was shared between pixels, not where it is.
_CUTOFF = 0.35
_NEWTON_STEPS = 4
_PEAK = np.arange(-2, 3)


def draw(places: Array, weights: Array, shape: tuple[int, int]) -> Array:
    """Points at column + i·row, each shared between the four pixels around it."""
    height, width = shape
    left, top = np.floor(places.real), np.floor(places.imag)
    right_share, lower = places.real - left, weights * (places.imag - top)
    upper = weights - lower
    index = top.astype(np.int32) % height * (width + 1) + left.astype(np.int32) % width
    padded = np.bincount(
        np.concatenate([index, index + 1, index + width + 1, index + width + 2]),
        np.concatenate([row * share for row in (upper, lower) for share in (1 - right_share, right_share)]),
        (height + 1) * (width + 1),
    ).reshape(height + 1, width + 1)
    padded[0] += padded[-1]
    padded[:, 0] += padded[:, -1]
    return padded[:-1, :-1].astype(np.float32)


def _frequencies(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Of a half spectrum, in cycles a pixel down and across."""
    return fft.fftfreq(shape[0]), np.arange(shape[1]) / (2 * shape[1] - 2)


@lru_cache(maxsize=8)
def _low_pass(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The filter, and each frequency's share of the filtered power."""
    down, across = _frequencies(shape)
    low_pass = np.exp(-((np.hypot(down[:, None], across) / _CUTOFF) ** 4)).astype(np.float32)
    low_pass[0, 0] = 0
    power = low_pass**2
    power[:, 1:] *= 2
    return low_pass, power


@lru_cache(maxsize=8)
def _derivatives(shape: tuple[int, ...]) -> list[Array]:
    """The factors that leave a spectrum as it is, and differentiate it once and twice, down and across."""
    orders = np.arange(3)[:, None]
    return [((1j * math.tau * each) ** orders).astype(np.complex64) for each in _frequencies(shape)]


def whitened(image: Array) -> Array:
    """The half spectrum over the root of its magnitude, scaled so that an image matches itself with 1.

    Dividing by the whole magnitude would give frequencies that hold only noise as much say as the rest.
    """
    spectrum: Array = fft.rfft2(image)
    magnitude = np.abs(spectrum)
    low_pass, power = _low_pass(spectrum.shape)
    total = float(np.vdot(magnitude, power))
    if total > 0:
        magnitude *= total
        magnitude += 1e-20
        spectrum *= np.divide(low_pass, np.sqrt(magnitude, out=magnitude), out=magnitude)
    return spectrum


def surface(cross_power: Array) -> Array:
    """The correlation at every whole shift."""
    heights: Array = fft.irfft2(cross_power, norm="forward")
    return heights


def highest(heights: Array) -> complex:
    """The shift of the highest cell, as columns + i·rows within half the image."""
    height, width = heights.shape
    row, column = divmod(int(heights.argmax()), width)
    return complex((column + width // 2) % width - width // 2, (row + height // 2) % height - height // 2)


def highest_few(heights: Array, count: int) -> list[complex]:
    """The shifts of the highest cells that lie apart from each other. `heights` is overwritten."""
    shifts = []
    for _ in range(count):
        shifts.append(highest(heights))
        heights[np.ix_(int(shifts[-1].imag) + _PEAK, int(shifts[-1].real) + _PEAK)] = -np.inf
    return shifts


def shape_at(cross_power: Array, shift: complex) -> tuple[float, Array, Array]:
    """The correlation's height, slope and negated curvature at any shift, exactly, from its spectrum."""
    down, across = _derivatives(cross_power.shape)
    rows, columns = down * np.exp(down[1] * shift.imag), across * np.exp(across[1] * shift.real)
    columns[:, 1:] *= 2
    terms = (rows @ cross_power @ columns.T).real.astype(float)
    curvature = -np.array([[terms[0, 2], terms[1, 1]], [terms[1, 1], terms[2, 0]]])
    return float(terms[0, 0]), np.array([terms[0, 1], terms[1, 0]]), curvature


def refine_peak(cross_power: Array, shift: complex) -> tuple[complex, float]:
    """The sub-pixel peak near a shift, and its height."""
    for _ in range(_NEWTON_STEPS):
        height, slope, curvature = shape_at(cross_power, shift)
        bends, axes = np.linalg.eigh(curvature)
        # No step is longer than half a pixel along either axis, so flanks and ridges are safe.
        along = slope @ axes
        step = complex(*(axes @ (along / np.maximum(bends, 2 * np.abs(along) + 1e-9))))
        shift += step
        if abs(step) < 0.02:
            break
    return shift, height


def circular_peaks(heights: Array, count: int) -> list[float]:
    """The highest local maxima of a periodic curve, best first, as shares of its period in [-0.5, 0.5)."""
    before, after = np.roll(heights, 1), np.roll(heights, -1)
    index = np.flatnonzero((heights > before) & (heights >= after))
    index = index[np.argsort(-heights[index])[:count]]
    offset = 0.5 * (after - before)[index] / (2 * heights - before - after)[index]
    return [float(share) for share in ((index + offset) / len(heights) + 0.5) % 1 - 0.5]
