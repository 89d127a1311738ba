"""What FM and SFM share: given a rotation, the translation by phase correlation of Cartesian images."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from rslam_ros.core.estimators import phase
from rslam_ros.core.estimators.view import Match, View
from rslam_ros.core.pose import Pose, wrap

# Peak heights of unrelated frames, and of a good match.
_CHANCE, _GOOD = 0.15, 0.4
_SURE = 0.4
_SWEEP = np.radians(np.arange(-30, 31, 2.0))
_ROUNDS = 2


class FourierMatcher(ABC):
    position_sigma = 0.12
    heading_sigma = 0.002

    @abstractmethod
    def rotations(self, reference: View, current: View, guess: Pose) -> list[float]:
        """The likeliest rotations, best first."""

    @abstractmethod
    def residual_rotation(self, reference: View, current: View, pose: Pose) -> float:
        """The small rotation that is left once the current view has been moved to `pose`."""

    def match(self, reference: View, current: View, guess: Pose) -> Match:
        first, *others = self.rotations(reference, current, guess) or [guess.heading]
        height, pose = _best_translation(reference, current, (first, guess.heading, *others))
        if height < _SURE:
            height, pose = max((height, pose), _best_translation(reference, current, guess.heading + _SWEEP))
        pixel = reference.pixel
        for _ in range(_ROUNDS):
            heading = wrap(pose.heading + self.residual_rotation(reference, current, pose))
            cross_power = reference.cross_power(current, pixel, heading)
            shift, fine = phase.climb(cross_power, complex(pose.x, pose.y) / pixel)
            pose = Pose(shift.real * pixel, shift.imag * pixel, heading)
        self.debug = height, fine
        return Match.calibrated(pose, max(height, fine), _CHANCE, _GOOD)


def _best_translation(reference: View, current: View, headings: Iterable[float]) -> tuple[float, Pose]:
    """The highest peak over the headings, stopping at one that leaves no doubt."""
    pixel, best = 2 * reference.pixel, (-math.inf, Pose())
    for heading in headings:
        cross_power = reference.cross_power(current, pixel, heading)
        shift, height = phase.climb(cross_power, phase.highest(phase.surface(cross_power)))
        best = max(best, (height, Pose(shift.real * pixel, shift.imag * pixel, float(heading))))
        if height > _SURE:
            break
    return best
