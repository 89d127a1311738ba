"""What FM and SFM share: given a rotation, the translation by phase correlation of Cartesian images."""

import math
from abc import ABC, abstractmethod

import numpy as np

from rslam_ros.core.phase_correlation import highest, highest_few, refine_peak, surface
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.core.published.point_image import Match, PointImage

# Peak heights of unrelated frames, and of a good match.
_CHANCE, _GOOD = 0.17, 0.45
# Heights below which more headings are swept, the next heading is tried, and lesser peaks are looked at.
_DOUBTFUL, _SURE, _CLEAR = 0.28, 0.35, 0.47
_RIVALS = 3
_SWEEP = np.radians(np.arange(-30, 31, 2.0))
_ROUNDS, _SETTLED = 2, 0.004


class FourierMatcher(ABC):
    position_sigma = 0.14
    heading_sigma = 0.0023

    @abstractmethod
    def rotations(self, reference: PointImage, current: PointImage, guess: Pose) -> list[float]:
        """The likeliest rotations, best first."""

    @abstractmethod
    def residual_rotation(self, reference: PointImage, current: PointImage, pose: Pose) -> float:
        """The small rotation that is left once the current view has been moved to `pose`."""

    def match(self, reference: PointImage, current: PointImage, guess: Pose) -> Match:
        headings = self.rotations(reference, current, guess)
        # A corridor looks the same after a half turn, so the guess goes before any turn that large.
        near = bool(headings) and abs(wrap(headings[0] - guess.heading)) < math.pi / 2
        headings.insert(int(near), guess.heading)
        height, heading, shifts = _best_translations(reference, current, headings)
        if height < _DOUBTFUL:
            height, heading, shifts = _best_translations(
                reference, current, [heading, *(guess.heading + _SWEEP)]
            )
        pixel = reference.pixel
        shift = shifts[0] / pixel
        if height < _CLEAR:
            # Along a wall the coarse peaks are much alike, and the fine image has to choose.
            cross_power = reference.cross_power(current, pixel, heading)
            peaks = [refine_peak(cross_power, each / pixel) for each in (*shifts, complex(guess.x, guess.y))]
            shift, _ = max(peaks, key=lambda peak: peak[1])
        for _ in range(_ROUNDS):
            pose = Pose(shift.real * pixel, shift.imag * pixel, heading)
            turn = self.residual_rotation(reference, current, pose)
            heading += turn
            shift, fine = refine_peak(reference.cross_power(current, pixel, heading), shift)
            if abs(turn) < _SETTLED:
                break
        pose = Pose(shift.real * pixel, shift.imag * pixel, wrap(heading))
        return Match.calibrated(pose, max(height, fine), _CHANCE, _GOOD)


def _best_translations(
    reference: PointImage, current: PointImage, headings: list[float]
) -> tuple[float, float, list[complex]]:
    """The height and heading of the highest peak, and that heading's best shifts in metres.

    Stops at a heading that leaves no doubt.
    """
    pixel, tried = 2 * reference.pixel, []
    for heading in headings:
        cross_power = reference.cross_power(current, pixel, heading)
        heights = surface(cross_power)
        shift, height = refine_peak(cross_power, highest(heights))
        shifts = [shift, *(highest_few(heights, _RIVALS)[1:] if height < _CLEAR else ())]
        tried.append((height, float(heading), [shift * pixel for shift in shifts]))
        if height > _SURE:
            break
    return max(tried, key=lambda each: each[0])
