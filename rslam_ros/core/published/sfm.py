"""Simplified Fourier-Mellin (SFM): the rotation from phase correlation of the polar frames themselves."""

import math
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.phase_correlation import circular_peaks, draw, refine_peak, surface, whitened
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.fourier import FourierMatcher
from rslam_ros.core.published.point_image import PointImage

# The rows are a whole turn, which pads a narrower view; the columns are range, folded.
_POLAR = (360, 96)
_SEARCH_PIXELS = 4
_CANDIDATES = 3


class SimplifiedFourierMellin(FourierMatcher):
    """Travel bends a polar frame, so the current one is redrawn about where the reference was taken."""

    def rotations(self, reference: PointImage, current: PointImage, guess: Pose) -> list[float]:
        cross_power = _cross_power(reference, current, guess, _SEARCH_PIXELS * reference.pixel)
        shares = circular_peaks(surface(cross_power).max(axis=1), _CANDIDATES)
        return [guess.heading + share * math.tau for share in shares]

    def residual_rotation(self, reference: PointImage, current: PointImage, pose: Pose) -> float:
        shift, _ = refine_peak(_cross_power(reference, current, pose, reference.pixel), 0)
        return shift.imag * math.tau / _POLAR[0]


def _cross_power(reference: PointImage, current: PointImage, pose: Pose, pixel: float) -> Array:
    product: Array = _upright(reference, pixel) * _spectrum(current, pose, pixel).conj()
    return product


@lru_cache(maxsize=2)
def _upright(view: PointImage, pixel: float) -> Array:
    return _spectrum(view, Pose(), pixel)


def _spectrum(view: PointImage, pose: Pose, pixel: float) -> Array:
    places = view.moved(pose)
    polar = np.abs(places) / pixel + 1j * np.angle(places) * (_POLAR[0] / math.tau)
    return whitened(draw(polar, view.weights, _POLAR))
