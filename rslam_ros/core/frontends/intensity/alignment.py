"""The pose at which an image is brightest under known peaks, and how well that pose is held."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.intensity.image import Peaks, PolarImage
from rslam_ros.core.pose import Pose, Twist, wrap

# The radar's velocity during the sweep, if the sweep's middle is at a given pose.
Motion = Callable[[Pose], Twist]

_MOST_STEPS = 6
# In widths of a peak: the longest step, and one that ends the refinement.
_LONGEST_STEP, _SETTLED = 1.0, 0.03
# The least curvature that a step assumes, as a share of what it would be with every peak on a maximum.
_LEAST_CURVATURE = 0.2
# Keeps a direction that no peak holds from dividing by zero.
_RIDGE = 1e-5
_CHANCE, _MOST_CHANCE = 0.08, 0.75
# Errors are shared within a patch of the image, this many peak widths in range and bearing.
_PATCH = 6
# What no number of peaks removes, in widths of a peak.
_LEAST_ERROR = 0.03
# And what is usual for all the peaks of a match together.
_SHARED_ERROR = 0.1
# The peaks are slid this many widths along each direction, to see if the image tells the difference.
_SLIDES = np.array([-7.0, -4.0, 4.0, 7.0])
_DIRECTIONS = np.exp(1j * math.pi * np.arange(24) / 24)
_MOST_SLID = 80
_BLIND_BELOW = 0.04


@dataclass(frozen=True, eq=False)
class Registration:
    """The image's pose among the peaks. `covariance` and `blind` are in the image's own axes.

    `score` is their correlation.
    """

    pose: Pose
    covariance: Array
    score: float
    blind: float | None

    @property
    def information(self) -> Array:
        return np.linalg.inv(self.covariance)


class Fit:
    """The sum of the image's levels under the peaks at one pose, to second order in a step from there."""

    def __init__(self, image: PolarImage, peaks: Peaks, pose: Pose, twist: Twist) -> None:
        self._image = image
        self._ranges, self._bearings = ranges, bearings = image.seen(peaks, pose, twist)
        weights = peaks.weights * image.visibility(ranges, bearings)
        level, *self._slopes, range_bend, bearing_bend, mixed = image.shape(ranges, bearings) * weights
        # How a step in x, y and heading moves each peak in range, and in bearing, in cells.
        cos, sin = np.cos(bearings), np.sin(bearings)
        self._outward = outward = np.array([-cos, -sin, 0 * cos]) / image.geometry.range_step
        self._around = around = (
            np.array([sin / ranges, -cos / ranges, 0 * cos - 1]) / image.geometry.angle_step
        )
        self._curvatures = range_bend, bearing_bend, mixed
        self._slope = outward @ self._slopes[0] + around @ self._slopes[1]
        curvature = -(outward * range_bend + around * mixed) @ outward.T
        curvature -= (around * bearing_bend + outward * mixed) @ around.T

        level = np.maximum(level, 0)
        self._mass = float(level.sum()) + 1e-12
        by_range = (outward * level) @ outward.T * (image.geometry.range_step / image.range_width) ** 2
        by_bearing = (around * level) @ around.T * (image.geometry.angle_step / image.bearing_width) ** 2
        ideal = (by_range + by_bearing).astype(float)
        # Axes in which a unit step moves the peaks by one width, and along which the curvature is diagonal.
        unit = np.linalg.inv(
            np.linalg.cholesky(
                ideal / self._mass + _RIDGE * (np.diag(np.diag(ideal)) / self._mass + np.eye(3))
            )
        ).T
        bends, axes = np.linalg.eigh(unit.T @ curvature @ unit / self._mass)
        self._axes, self._bends = unit @ axes, np.maximum(bends, _LEAST_CURVATURE)

    def step(self) -> tuple[Pose, float]:
        """Newton's step, and its length in widths of a peak."""
        along = self._slope @ self._axes / (self._bends * self._mass)
        length = float(np.linalg.norm(along))
        return Pose.from_array(self._axes @ along * _LONGEST_STEP / max(length, _LONGEST_STEP)), length

    def solve_for(self, by_range: Array, by_bearing: Array) -> tuple[float, float]:
        """Newton's step in an unknown that moves the peaks so, and its information, with the pose free."""
        geometry, (range_bend, bearing_bend, mixed) = self._image.geometry, self._curvatures
        across, down = by_range / geometry.range_step, by_bearing / geometry.angle_step
        shared = self._outward @ (range_bend * across + mixed * down)
        shared += self._around @ (bearing_bend * down + mixed * across)
        follows = self._axes @ (shared @ self._axes / (self._bends * self._mass))
        across, down = across + follows @ self._outward, down + follows @ self._around
        curvature = -float(range_bend @ across**2 + bearing_bend @ down**2 + 2 * mixed @ (across * down))
        if curvature <= 0:
            return 0.0, 0.0
        slope = float(self._slopes[0] @ across + self._slopes[1] @ down)
        return slope / curvature, curvature / (self._mass * _SHARED_ERROR**2)

    def covariance(self) -> Array:
        """From how far the patches of the image disagree on the pose (the sandwich estimate)."""
        image = self._image
        ring = (self._ranges / (_PATCH * image.range_width)).astype(int)
        sector = ((self._bearings + math.pi) / (_PATCH * image.bearing_width)).astype(int)
        _, patch = np.unique(ring * (sector.max() + 1) + sector, return_inverse=True)
        pulls = self._outward * self._slopes[0] + self._around * self._slopes[1]
        pulls = np.array([np.bincount(patch, pull) for pull in pulls])
        moves = self._axes @ (self._axes.T @ pulls / (self._bends[:, None] * self._mass))
        covariance: Array = moves @ moves.T + _LEAST_ERROR**2 * self._axes @ self._axes.T
        return covariance


def steady(twist: Twist) -> Motion:
    """For a velocity that is known, whatever the pose."""
    return lambda _: twist


def refine_pose(image: PolarImage, peaks: Peaks, pose: Pose, motion: Motion) -> tuple[Pose, Fit]:
    """The maximum near `pose`."""
    for _ in range(_MOST_STEPS):
        fit = Fit(image, peaks, pose, motion(pose))
        step, length = fit.step()
        pose = pose @ step
        if length < _SETTLED:
            break
    return pose, fit


def correlation(image: PolarImage, peaks: Peaks, pose: Pose, twist: Twist) -> float:
    """The correlation with one other frame's peaks: 1 if perfect, and up to 0 for unrelated frames."""
    ranges, bearings = image.seen(peaks, pose, twist)
    weights = peaks.weights * image.visibility(ranges, bearings)
    own = image.peaks(twist)
    ours, theirs = own.weights * own.contrasts, peaks.weights * peaks.contrasts
    # Half of the peaks count even if they are out of view, so that a sliver of overlap proves nothing.
    scale = math.sqrt(ours.sum() * max(weights @ peaks.contrasts, theirs.sum() / 2))
    # A few peaks fit somewhere by luck: this term is one over the root of their effective number.
    luck = max(float(np.linalg.norm(each) / each.sum()) for each in (ours, theirs))
    chance = min(_CHANCE + luck, _MOST_CHANCE)
    return float(weights @ image.contrast(ranges, bearings) / scale - chance) / (1 - chance)


def blind_direction(image: PolarImage, peaks: Peaks, pose: Pose, twist: Twist) -> float | None:
    """The direction in which one other frame's peaks can slide without leaving the image's echoes.

    A smooth wall's echo goes along with the radar, so a peak is evidence only along its line of sight.
    """
    chosen = slice(_MOST_SLID)
    ranges, bearings = image.seen(peaks, pose, twist)
    places = ranges[chosen] * np.exp(1j * bearings[chosen])
    slid = places + image.range_width * np.outer(_SLIDES, _DIRECTIONS).reshape(-1, 1)
    slid = np.vstack([places, slid]).astype(np.complex64)
    ranges, bearings = np.abs(slid), np.angle(slid)
    contrasts = np.maximum(image.contrast(ranges, bearings), 0)
    losses = contrasts[0] - contrasts[1:].reshape(len(_SLIDES), len(_DIRECTIONS), -1).mean(axis=0)
    facing = np.outer(_DIRECTIONS, np.exp(-1j * bearings[0])).real ** 2
    evidence = (losses * facing) @ (peaks.weights[chosen] * image.visibility(ranges[0], bearings[0]))
    if evidence.min() >= _BLIND_BELOW * evidence.max():
        return None
    return wrap(float(np.angle(np.maximum(evidence.max() / 3 - evidence, 0) @ _DIRECTIONS**2))) / 2
