"""One model for wall, pole and corner: a wavefront with a curvature from 0 (plane) to 1/range (point)."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose

# The columns of a shape: where it was first seen from, then its range, world bearing and curvature there.
ANCHOR, RANGE, BEARING, CURVATURE = slice(0, 2), 2, 3, 4
ESTIMATED = slice(2, 5)

WALL_CURVATURE_SIGMA = 0.001
# Corners have no radius, and poles a few centimetres.
_RADIUS, _RADIUS_SIGMA = 0.02, 0.06


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Candidates for matching. Those that share an `owner` are rival readings of one reflector."""

    shapes: Array
    # Of each shape's estimated columns, 3 × 3.
    covariances: Array
    owners: Array
    # Higher for those more likely to be seen again.
    priorities: Array

    @classmethod
    def from_echoes(cls, echoes: Array, poses: Pose | Array) -> Landmarks:
        """Each echo, seen from one pose or from its own, twice: as a wall and as a point."""
        count = len(echoes)
        shapes = np.zeros((2, count, 5))
        shapes[..., ANCHOR] = np.asarray(poses)[..., :2]
        shapes[..., RANGE] = echoes["range"]
        shapes[..., BEARING] = echoes["bearing"] + np.asarray(poses, float)[..., 2]
        sigmas = np.full((2, count, 3), WALL_CURVATURE_SIGMA)
        sigmas[..., 0], sigmas[..., 1] = echoes["range_sigma"], echoes["bearing_sigma"]
        shapes[1, :, CURVATURE], sigmas[1, :, 2] = point_curvature(shapes[1, :, RANGE])
        covariances = sigmas.reshape(-1, 3, 1) ** 2 * np.eye(3)
        owners, priorities = np.arange(2 * count) % max(count, 1), np.concatenate([echoes["contrast"]] * 2)
        return cls(shapes.reshape(-1, 5), covariances, owners, priorities)

    def joined(self, other: Landmarks) -> Landmarks:
        return Landmarks(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """How shapes look from poses. `by_pose` and `by_shape` are N × 2 × 3 Jacobians of (range, bearing)."""

    ranges: Array
    bearings: Array
    curvatures: Array
    by_pose: Array
    by_shape: Array


def point_curvature(ranges: Array) -> tuple[Array, Array]:
    """The mean and deviation of the curvature of a corner or pole at these ranges."""
    curvature = 1 / (ranges + _RADIUS)
    return curvature, _RADIUS_SIGMA * curvature**2


def curvature_priors(
    estimates: Array, variances: Array, priors: Array, weights: Array
) -> tuple[Array, Array]:
    """Once its sightings tell a wall from a point, a landmark takes that kind's curvature as a prior.

    The `estimates`, and their curvatures' `variances`, were made with the `priors` and `weights` so far.
    """
    own = np.maximum(1 / variances - weights, 1e-6)
    measured = (estimates[:, 2] / variances - weights * priors) / own
    point, point_sigma = point_curvature(estimates[:, 0])
    as_wall = measured**2 / (1 / own + WALL_CURVATURE_SIGMA**2)
    as_point = (measured - point) ** 2 / (1 / own + point_sigma**2)
    decided = (np.abs(as_wall - as_point) > 12) & (np.minimum(as_wall, as_point) < 16)
    wall = as_wall < as_point
    sigmas = np.where(decided, np.where(wall, WALL_CURVATURE_SIGMA, point_sigma), point)
    return np.where(decided, np.where(wall, 0, point), priors), sigmas**-2.0


def predict_echoes(shapes: Array, poses: Array) -> Prediction:
    """`poses` is one (x, y, heading), or one for each shape."""
    dx, dy = poses[..., 0] - shapes[:, 0], poses[..., 1] - shapes[:, 1]
    normal, curvature = shapes[:, BEARING], shapes[:, CURVATURE]
    cos, sin = np.cos(normal), np.sin(normal)
    towards, across = dx * cos + dy * sin, dy * cos - dx * sin
    ahead, aside = 1 - curvature * towards, -curvature * across
    spread = np.maximum(np.hypot(ahead, aside), 1e-3)
    travelled = dx * dx + dy * dy
    # This form has no division by the curvature, so it holds for planes too.
    growth = (curvature * travelled - 2 * towards) / (1 + spread)
    direction = normal + np.arctan2(aside, ahead)
    local_curvature = curvature / spread

    cos, sin = np.cos(direction), np.sin(direction)
    by_pose, by_shape = np.zeros((2, len(shapes), 2, 3))
    by_pose[:, 0, 0], by_pose[:, 0, 1] = -cos, -sin
    by_pose[:, 1, 0], by_pose[:, 1, 1], by_pose[:, 1, 2] = local_curvature * sin, -local_curvature * cos, -1
    by_shape[:, 0, 0], by_shape[:, 0, 1] = 1, -across / spread
    by_shape[:, 0, 2] = (travelled - growth**2) / (2 * spread)
    by_shape[:, 1, 1], by_shape[:, 1, 2] = ahead / spread**2, -across / spread**2
    return Prediction(
        shapes[:, RANGE] + growth, direction - poses[..., 2], local_curvature, by_pose, by_shape
    )
