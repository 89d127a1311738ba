"""Simplified Fourier-Mellin (SFM): the rotation from phase correlation of the polar frames themselves."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators import phase
from rslam_ros.core.estimators.fourier import FourierMatcher
from rslam_ros.core.estimators.view import View
from rslam_ros.core.pose import Pose

# The rows are a whole turn, which pads a narrower view; the columns are range, folded.
_POLAR = (360, 96)
_SEARCH_PIXELS = 4
_CANDIDATES = 3


class SimplifiedFourierMellin(FourierMatcher):
    """Travel bends a polar frame, so the current one is redrawn about where the reference was taken."""

    def rotations(self, reference: View, current: View, guess: Pose) -> list[float]:
        cross_power = _cross_power(reference, current, guess, _SEARCH_PIXELS * reference.pixel)
        shares = phase.circular_peaks(phase.surface(cross_power).max(axis=1), _CANDIDATES)
        return [guess.heading + share * math.tau for share in shares]

    def residual_rotation(self, reference: View, current: View, pose: Pose) -> float:
        shift, _ = phase.climb(_cross_power(reference, current, pose, reference.pixel), 0)
        return shift.imag * math.tau / _POLAR[0]


def _cross_power(reference: View, current: View, pose: Pose, pixel: float) -> Array:
    product: Array = _upright(reference, pixel) * _spectrum(current, pose, pixel).conj()
    return product


@lru_cache(maxsize=2)
def _upright(view: View, pixel: float) -> Array:
    return _spectrum(view, Pose(), pixel)


def _spectrum(view: View, pose: Pose, pixel: float) -> Array:
    places = view.moved(pose)
    polar = np.abs(places) / pixel + 1j * np.angle(places) * (_POLAR[0] / math.tau)
    return phase.whitened(phase.draw(polar, view.weights, _POLAR))
