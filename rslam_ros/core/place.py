"""What a keyframe keeps of its observation, and what matching two such places says."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Geometry
from rslam_ros.core.pose import Pose, Twist

# In keyframe spacings: a match's deviation along a direction that it cannot see.
BLIND_SPACINGS = 40.0
FIRM_STRENGTH, _STRONG = 2.0, 6.0
_SHARE, _SHARE_IF_STRONG, _SHARE_IF_REPEATED = 0.5, 0.35, 0.4
_MOST_POINTS = 160


@dataclass(frozen=True, eq=False)
class Place:
    """In the upright radar's frame. Only the front end named by `kind` reads `echoes` and `data`."""

    kind: str
    geometry: Geometry
    # Rows of x, y and weight: walls and objects, roughly. Place recognition compares these.
    outline: Array
    echoes: Array
    data: bytes
    # During the sweep.
    twist: Twist

    @cached_property
    def view(self) -> tuple[float, float]:
        """The bearing of the view's middle, and its width."""
        geometry = self.geometry
        width = min(geometry.angle_step * geometry.rows, math.tau)
        return (geometry.angle_min + geometry.angle_max) / 2, width


def outline_of(points: Array, weights: Array) -> Array:
    """From x + jy, the best first."""
    return np.column_stack([points.real, points.imag, weights])[:_MOST_POINTS].astype(np.float32)


@dataclass(frozen=True)
class Window:
    """How far from a guess the pose may be: metres and radians."""

    reach: float
    turn: float


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    """A place's pose in the reference's frame. The covariance is in the place's own axes."""

    pose: Pose
    covariance: Array
    # At least 1, which will do where the pose was expected. Elsewhere it takes more.
    strength: float
    # The part of the view that the reference explains, from 0 to 1.
    share: float
    # Whether one direction of travel is only the guess.
    blind: bool

    @property
    def firm(self) -> bool:
        """Whether it is more than chance would give in a wide window."""
        return not self.blind and self.strength >= FIRM_STRENGTH

    @property
    def alike(self) -> bool:
        """Whether more is explained than another room of the same size would explain."""
        return self.share >= (_SHARE_IF_STRONG if self.strength >= _STRONG else _SHARE)

    @property
    def similar(self) -> bool:
        """Whether it is alike, or so nearly that it would do if it held from several places."""
        return self.alike or self.share >= _SHARE_IF_REPEATED

    @property
    def likely(self) -> bool:
        return self.firm and self.similar

    @property
    def convincing(self) -> bool:
        return self.firm and self.alike
