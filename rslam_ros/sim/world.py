"""What a simulated world is made of. Metres and seconds, in the world's frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Wall:
    """A flat vertical face. Of the amplitude it reflects, the share `roughness` is scattered diffusely."""

    start: tuple[float, float]
    end: tuple[float, float]
    roughness: float = 0.3
    reflectivity: float = 0.45


@dataclass(frozen=True)
class Body:
    """A vertical cylinder, a cluster of glints with a mean `cross_section` in m², or both.

    Glints lie `height` above the radar's plane, and fade to half power `lobe` radians to either side of
    `facing`. The body exists from `appears` until `leaves`, and follows its `route` of (time, x, y).
    """

    x: float
    y: float
    radius: float = 0.0
    reflectivity: float = 0.6
    cross_section: float = 0.0
    height: float = 0.0
    facing: float = 0.0
    lobe: float = math.inf
    appears: float = -math.inf
    leaves: float = math.inf
    route: tuple[tuple[float, float, float], ...] = ()

    def position(self, stamp: float) -> tuple[float, float]:
        if not self.route:
            return self.x, self.y
        times, xs, ys = zip(*self.route, strict=True)
        return float(np.interp(stamp, times, xs)), float(np.interp(stamp, times, ys))

    @property
    def permanent(self) -> bool:
        return not self.route and self.appears == -math.inf and self.leaves == math.inf


@dataclass(frozen=True)
class World:
    """`seed` fixes every scatterer, so that a place looks the same on each visit."""

    walls: tuple[Wall, ...] = ()
    bodies: tuple[Body, ...] = ()
    seed: int = 0

    def including(self, *bodies: Body) -> World:
        return World(self.walls, self.bodies + bodies, self.seed)


def person(*route: tuple[float, float, float]) -> Body:
    """Someone who walks through the (time, x, y) points, and stands still before and after."""
    return Body(*route[0][1:], radius=0.18, reflectivity=0.15, cross_section=0.03, route=route)


def chair(x: float, y: float, appears: float = -math.inf, leaves: float = math.inf) -> tuple[Body, ...]:
    """Four metal legs."""
    return tuple(
        Body(x + dx, y + dy, 0.012, 0.9, appears=appears, leaves=leaves)
        for dx in (-0.2, 0.2)
        for dy in (-0.2, 0.2)
    )
