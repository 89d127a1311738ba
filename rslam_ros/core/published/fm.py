"""Fourier-Mellin (FM): the rotation from the magnitudes of the Cartesian spectra, which no shift changes."""

import math
from functools import lru_cache

import cv2
import numpy as np
from scipy import fft

from rslam_ros.core.arrays import Array
from rslam_ros.core.phase_correlation import circular_peaks
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.fourier import FourierMatcher
from rslam_ros.core.published.point_image import IMAGE, PointImage

# A spectrum can be interpolated only if the scene is not folded, so these pixels are larger.
_PIXELS = 4
_ANGLES = 360
_RADII = np.arange(8.0, 82, 1.5)
_UPSAMPLING = 4
_CANDIDATES = 3
_NEAR = math.radians(2)
_OUTLINE_ORDERS = 8


class FourierMellin(FourierMatcher):
    def rotations(self, reference: PointImage, current: PointImage, guess: Pose) -> list[float]:
        heights = _rotation_heights(reference, current, guess.heading)
        # Magnitudes repeat after 180°: the half turn nearer the guess comes first.
        turns = [guess.heading + share * math.pi for share in circular_peaks(heights, _CANDIDATES)]
        return turns + [turn + math.pi for turn in turns[:1]]

    def residual_rotation(self, reference: PointImage, current: PointImage, pose: Pose) -> float:
        heights = _rotation_heights(reference, current, pose.heading)
        turns = (share * math.pi for share in circular_peaks(heights, len(heights)))
        return next((turn for turn in turns if abs(turn) < _NEAR), 0.0)


def _rotation_heights(reference: PointImage, current: PointImage, heading: float) -> Array:
    """The correlation over half a turn from `heading`. There is no scale to find, so radii only add up."""
    pixel = _PIXELS * reference.pixel
    cross_power = (
        _polar_spectrum(reference, pixel, 0.0) * _polar_spectrum(current, pixel, heading).conj()
    ).sum(0)
    heights: Array = fft.irfft(cross_power, _ANGLES * _UPSAMPLING)
    return heights


@lru_cache(maxsize=2)
def _polar_spectrum(view: PointImage, pixel: float, heading: float) -> Array:
    magnitudes = fft.fftshift(np.abs(fft.rfft2(view.image(pixel, heading))), axes=0)
    polar = cv2.remap(magnitudes, *_polar_table(), cv2.INTER_LINEAR)
    spectrum: Array = fft.rfft(polar)
    # The slowest changes with angle are the outline of the radar's view, which turns with the radar.
    spectrum[:, :_OUTLINE_ORDERS] = 0
    whitened: Array = spectrum / (np.sqrt(np.abs(spectrum)) + 1e-9)
    return whitened


@lru_cache(maxsize=1)
def _polar_table() -> tuple[Array, Array]:
    places = np.outer(_RADII, np.exp(1j * math.pi * (np.arange(_ANGLES) / _ANGLES - 0.5)))
    return places.real.astype(np.float32), (places.imag + IMAGE[0] // 2).astype(np.float32)
