"""Planar poses, as in REP 103: x forward, y left, heading counter-clockwise; metres and radians."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np

from rslam_ros.core.arrays import Array

Angle = TypeVar("Angle", float, Array)


def wrap(angle: Angle) -> Angle:
    """The same direction in [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A rigid motion. `a @ b` is the pose `b`, given in the frame of `a`, seen from the parent of `a`."""

    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0

    @classmethod
    def from_array(cls, values: Array) -> Pose:
        return cls(float(values[0]), float(values[1]), wrap(float(values[2])))

    def __matmul__(self, other: Pose) -> Pose:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return Pose(
            self.x + cos * other.x - sin * other.y,
            self.y + sin * other.x + cos * other.y,
            wrap(self.heading + other.heading),
        )

    def inverse(self) -> Pose:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, wrap(-self.heading))

    def rotation(self) -> Array:
        """The 3 × 3 matrix that turns (x, y, heading) differences from this frame into its parent's."""
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])

    def apply(self, points: Array) -> Array:
        """N × 2 points of this frame, in its parent."""
        moved: Array = points @ self.rotation()[:2, :2].T + (self.x, self.y)
        return moved

    def lever(self, offset: Pose) -> Array:
        """The Jacobian of `self @ offset` with respect to `self`."""
        dx, dy, _ = self.rotation() @ (offset.x, offset.y, 0.0)
        return np.array([[1.0, 0.0, -dy], [0.0, 1.0, dx], [0.0, 0.0, 1.0]])


class Twist(NamedTuple):
    """Velocity in the moving body's own frame: m/s, m/s and rad/s."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0

    @classmethod
    def from_motion(cls, motion: Pose, seconds: float) -> Twist:
        """The constant velocity whose arc makes `motion` in `seconds`."""
        half = motion.heading / 2
        chord = Pose(heading=-half) @ motion
        scale = 1 / (_sinc(half) * seconds)
        return cls(chord.x * scale, chord.y * scale, motion.heading / seconds)

    def over(self, seconds: float) -> Pose:
        """The motion along this velocity's arc."""
        half = self.turn * seconds / 2
        scale = _sinc(half) * seconds
        return Pose(heading=half) @ Pose(self.forward * scale, self.left * scale, half)


def _sinc(angle: float) -> float:
    return math.sin(angle) / angle if angle else 1.0
