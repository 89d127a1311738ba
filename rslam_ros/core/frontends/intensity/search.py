"""Poses worth refining, when the guess may be off by more than the width of a peak."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.intensity.alignment import Motion, correlation, refine_pose
from rslam_ros.core.frontends.intensity.image import Peaks, PolarImage
from rslam_ros.core.phase_correlation import draw, highest, surface, whitened
from rslam_ros.core.pose import Pose, wrap

_SIZE = 128
_CANDIDATES = 3
# A peak is drawn at these shares of its width in bearing, which is about how far off it may be.
_SPREAD = np.array([-0.4, 0.0, 0.4])


def search(
    image: PolarImage,
    peaks: Peaks,
    guess: Pose,
    reach: float,
    turn: float,
    motion: Motion,
    enough: float = math.inf,
) -> tuple[float, Pose]:
    """The best correlation, and its pose, within about `reach` metres and `turn` radians of the guess.

    `peaks` are one frame's, in that frame. A correlation of `enough` next to the guess ends the search.
    """

    def scored(start: Pose) -> tuple[float, Pose]:
        pose = refine_pose(image, peaks, start, motion)[0]
        return correlation(image, peaks, pose, motion(pose)), pose

    found = [scored(guess)]
    if found[0][0] >= enough or not (reach or turn):
        return found[0]
    for start in _candidates(image, peaks, guess, reach, turn, motion):
        # A start on the flank of a maximum that is known would only lead there again.
        if all(
            math.dist(start[:2], pose[:2]) > 2 * image.range_width
            or abs(wrap(start.heading - pose.heading)) > image.bearing_width
            for _, pose in found
        ):
            found.append(scored(start))
    return max(found)


def _candidates(
    image: PolarImage, peaks: Peaks, guess: Pose, reach: float, turn: float, motion: Motion
) -> list[Pose]:
    """For each heading the best shift, by phase correlation of the two sets of peaks."""
    own, origin = image.peaks(motion(guess)), complex(guess.x, guess.y)
    pixel = max(2 * image.range_width, 2 * reach / _SIZE)
    usual_range = float(np.median(np.abs(own.places)))
    step = max(image.bearing_width / 2, 1.5 * pixel / usual_range)
    count = math.ceil(min(turn, math.pi) / step)
    shifts = np.fft.fftfreq(_SIZE, 1 / _SIZE)
    beyond = np.hypot(shifts[:, None], shifts) > reach / pixel + 1

    def spectrum(points: Peaks, heading: float, shift: complex) -> Array:
        places = np.outer(np.exp(1j * (heading + _SPREAD * image.bearing_width)), points.places) + shift
        weights = np.tile(np.sqrt(points.weights), len(_SPREAD))
        return whitened(draw(places.ravel() / pixel, weights, (_SIZE, _SIZE)))

    reference, found = spectrum(peaks, 0.0, -origin), []
    for heading in guess.heading + step * np.arange(-count, count + 1):
        heights = surface(reference * spectrum(own, heading, 0j).conj())
        heights[beyond] = -np.inf
        place = origin + pixel * highest(heights)
        found.append((float(heights.max()), Pose(place.real, place.imag, wrap(float(heading)))))
    return [pose for _, pose in sorted(found, reverse=True)[:_CANDIDATES]]
