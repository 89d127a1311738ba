"""What FM and SFM share: given a rotation, the translation by phase correlation of Cartesian images."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from rslam_ros.core.estimators import phase
from rslam_ros.core.estimators.view import Match, View
from rslam_ros.core.pose import Pose, wrap

# Peak heights of unrelated frames, and of a good match.
_CHANCE, _GOOD = 0.17, 0.45
_DOUBTFUL, _SURE = 0.28, 0.35
_RIVALS = 3
_SWEEP = np.radians(np.arange(-30, 31, 2.0))
_ROUNDS = 2


class FourierMatcher(ABC):
    position_sigma = 0.12
    heading_sigma = 0.0018

    @abstractmethod
    def rotations(self, reference: View, current: View, guess: Pose) -> list[float]:
        """The likeliest rotations, best first."""

    @abstractmethod
    def residual_rotation(self, reference: View, current: View, pose: Pose) -> float:
        """The small rotation that is left once the current view has been moved to `pose`."""

    def match(self, reference: View, current: View, guess: Pose) -> Match:
        first, *others = self.rotations(reference, current, guess) or [guess.heading]
        headings = [first, guess.heading, *others]
        height, heading, shifts = _best_translations(reference, current, headings)
        if height < _DOUBTFUL:
            height, heading, shifts = _best_translations(
                reference, current, [heading, *(guess.heading + _SWEEP)]
            )
        # Along a wall the coarse peaks are much alike, and the fine image has to choose.
        pixel = reference.pixel
        cross_power = reference.cross_power(current, pixel, heading)
        starts = [*shifts, complex(guess.x, guess.y)]
        shift, fine = max(
            (phase.climb(cross_power, start / pixel) for start in starts), key=lambda peak: peak[1]
        )
        for _ in range(_ROUNDS):
            pose = Pose(shift.real * pixel, shift.imag * pixel, heading)
            heading += self.residual_rotation(reference, current, pose)
            shift, fine = phase.climb(reference.cross_power(current, pixel, heading), shift)
        pose = Pose(shift.real * pixel, shift.imag * pixel, wrap(heading))
        return Match.calibrated(pose, max(height, fine), _CHANCE, _GOOD)


def _best_translations(
    reference: View, current: View, headings: list[float]
) -> tuple[float, float, list[complex]]:
    """The height and heading of the highest peak, and that heading's best shifts in metres.

    Stops at a heading that leaves no doubt.
    """
    pixel, tried = 2 * reference.pixel, []
    for heading in headings:
        cross_power = reference.cross_power(current, pixel, heading)
        shifts = phase.highest_few(phase.surface(cross_power), _RIVALS)
        shifts[0], height = phase.climb(cross_power, shifts[0])
        tried.append((height, float(heading), [shift * pixel for shift in shifts]))
        if height > _SURE:
            break
    return max(tried, key=lambda each: each[0])
