"""Frames of known paths, from a plain transcription of a stepped-frequency measurement."""

import math

import numpy as np

from rslam_ros.core.frame import Frame, Geometry

ANGLES = np.arange(-90.0, 91, 10)
# Range in metres, bearing in degrees, and power in dB.
PATHS = np.array(
    [(1.2345, -87.0, -72), (2.5, -33.3, -70), (3.777, 5.0, -76), (6.01, 48.2, -74), (8, 90, -85)]
)
_LIGHT, _POINTS, _STEP = 299_792_458, 1000, 15e6


def frame_of(paths, angles=ANGLES, beam=18, noise=-140, stamp=0.0):
    frequencies = 235e9 + _STEP * np.arange(_POINTS)
    random = np.random.default_rng(0).normal(size=(2, len(angles), _POINTS))
    response = (random[0] + 1j * random[1]) * 10 ** (noise / 20) * math.sqrt(_POINTS / 3)
    for distance, bearing, level in paths:
        gain = 0.5 ** (2 * ((angles - bearing + 180) % 360 - 180) / beam) ** 2
        response += 10 ** (level / 20) * np.outer(
            gain, np.exp(-4j * math.pi * frequencies * distance / _LIGHT)
        )
    values = abs(np.fft.ifft(response * (1 - np.cos(math.tau * np.arange(_POINTS) / _POINTS))))
    farthest = _LIGHT / (2 * _STEP) * (1 - 1 / _POINTS)
    first, step = np.radians([angles[0], angles[1] - angles[0]])
    return Frame(values.astype(np.float32), Geometry(len(angles), _POINTS, first, step, 0, farthest), stamp)


def expected_spreads(paths):
    """Nanoseconds and degrees, by the textbook's moments."""
    ranges, degrees, levels = np.transpose(paths)
    weights = 10 ** (levels / 10) / np.sum(10 ** (levels / 10))
    delays = 2e9 * ranges / _LIGHT
    return (
        math.sqrt(weights @ delays**2 - (weights @ delays) ** 2),
        math.degrees(math.sqrt(1 - abs(weights @ np.exp(1j * np.radians(degrees))) ** 2)),
        math.sqrt(weights @ degrees**2 - (weights @ degrees) ** 2),
    )
