"""The pose at which an image is brightest under known peaks, and how well that pose is held."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.direct.image import Peaks, PolarImage
from rslam_ros.core.estimators.reckoning import weakest_direction
from rslam_ros.core.pose import Pose, Twist

# The radar's velocity during the sweep, if the sweep's middle is at a given pose.
Motion = Callable[[Pose], Twist]

_MOST_STEPS = 6
# In widths of a peak: the longest step, and one that ends the climb.
_LONGEST_STEP, _SETTLED = 1.0, 0.03
# The least curvature that a step assumes, as a share of what it would be with every peak on a summit.
_LEAST_CURVATURE = 0.2
_BLIND_BELOW = 0.03
# Errors are shared within a patch of the image, this many peak widths in range and bearing.
_PATCH = 6
# What no number of peaks removes, in widths of a peak.
_LEAST_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Registration:
    """The image's pose among the peaks. `covariance` and `blind` are in the image's own axes.

    `score` is near 0 for unrelated frames, and 1 for a frame and itself.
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
        places = image.as_seen(peaks.moved(pose.inverse()).places, twist)
        self._ranges = ranges = np.maximum(np.abs(places), image.geometry.range_step)
        self._bearings = np.angle(places)
        weights = peaks.weights * image.visibility(ranges, self._bearings)
        level, *self._slopes, range_bend, bearing_bend, mixed = image.shape(ranges, self._bearings) * weights
        # How a step in x, y and heading moves each peak in range, and in bearing, in cells.
        cos, sin = places.real / ranges, places.imag / ranges
        self._outward = outward = np.array([-cos, -sin, 0 * cos]) / image.geometry.range_step
        self._around = around = (
            np.array([sin / ranges, -cos / ranges, 0 * cos - 1]) / image.geometry.angle_step
        )
        self.slope = outward @ self._slopes[0] + around @ self._slopes[1]
        self.curvature = -(outward * range_bend + around * mixed) @ outward.T
        self.curvature -= (around * bearing_bend + outward * mixed) @ around.T

        level = np.maximum(level, 0)
        self.mass = float(level.sum()) + 1e-12
        self.by_range = (outward * level) @ outward.T * (image.geometry.range_step / image.range_width) ** 2
        by_bearing = (around * level) @ around.T * (image.geometry.angle_step / image.bearing_width) ** 2
        summits = self.by_range + by_bearing
        # Axes in which a unit step moves the peaks by one width, and along which the curvature is diagonal.
        unit = np.linalg.inv(np.linalg.cholesky(summits / self.mass + 1e-6 * np.eye(3))).T
        bends, axes = np.linalg.eigh(unit.T @ self.curvature @ unit / self.mass)
        self._axes, self._bends = unit @ axes, np.maximum(bends, _LEAST_CURVATURE)

    def step(self) -> tuple[Pose, float]:
        """Newton's step, and its length in widths of a peak."""
        along = self.slope @ self._axes / (self._bends * self.mass)
        length = float(np.linalg.norm(along))
        return Pose.from_array(self._axes @ along * _LONGEST_STEP / max(length, _LONGEST_STEP)), length

    def covariance(self) -> Array:
        """From how far the patches of the image disagree on the pose (the sandwich estimate)."""
        image = self._image
        ring = (self._ranges / (_PATCH * image.range_width)).astype(int)
        sector = ((self._bearings + math.pi) / (_PATCH * image.bearing_width)).astype(int)
        _, patch = np.unique(ring * (sector.max() + 1) + sector, return_inverse=True)
        pulls = self._outward * self._slopes[0] + self._around * self._slopes[1]
        pulls = np.array([np.bincount(patch, pull) for pull in pulls])
        moves = self._axes @ (self._axes.T @ pulls / (self._bends[:, None] * self.mass))
        covariance: Array = moves @ moves.T + _LEAST_ERROR**2 * self._axes @ self._axes.T
        return covariance

    def blind(self) -> float | None:
        """A smooth wall's echo slides along with the radar, so its bearing is no evidence of travel."""
        direction, share = min(
            (weakest_direction(each[:2, :2]) for each in (self.by_range, self.curvature)),
            key=lambda weakest: weakest[1],
        )
        self.share = share
        return direction if share < _BLIND_BELOW else None


def climb(image: PolarImage, peaks: Peaks, pose: Pose, motion: Motion) -> tuple[Pose, Fit]:
    """The summit near `pose`."""
    for _ in range(_MOST_STEPS):
        fit = Fit(image, peaks, pose, motion(pose))
        step, length = fit.step()
        pose = pose @ step
        if length < _SETTLED:
            break
    return pose, fit


def likeness(image: PolarImage, peaks: Peaks, pose: Pose, twist: Twist) -> float:
    """The normalised correlation of the image with one other frame's peaks."""
    places = image.as_seen(peaks.moved(pose.inverse()).places, twist)
    ranges, bearings = np.abs(places), np.angle(places)
    weights = peaks.weights * image.visibility(ranges, bearings)
    own = image.peaks(twist)
    # Half of the peaks count even if they are out of view, so that a sliver of overlap proves nothing.
    theirs = max(weights @ peaks.contrasts, peaks.weights @ peaks.contrasts / 2)
    return float(
        weights @ image.contrast(ranges, bearings) / math.sqrt(theirs * (own.weights @ own.contrasts))
    )
