"""A world as arrays of fixed scatterers. Points and directions are complex numbers, x + jy."""

import math
from fractions import Fraction

import numpy as np
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.sim.world import World

MOST_WALL_LENGTH = 20_000.0
# About one to a range cell on an oblique wall and dozens on a facing one, so that they speckle.
GRAIN_SPACING = 0.004
_GRAIN_DEPTH = 0.0005
_GLINTS = 3
_GLINT_SPREAD = 0.0012
_EDGE_CROSS_SECTION = 2e-4
_TOUCHING = 0.01
# No built corner is square to a fraction of a millimetre wave, so it returns only part of the ideal.
_CORNER_EFFICIENCY = (0.1, 0.6)
_CORNER_TOLERANCE = math.radians(10)


def cross(a: Array, b: Array) -> Array:
    product: Array = a.real * b.imag - a.imag * b.real
    return product


def ragged_range(first: Array, counts: Array) -> tuple[Array, Array]:
    """The ranges `first[i]` to `first[i] + counts[i]` end to end, after the `i` of each element."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (first - np.cumsum(counts) + counts)[owners]


def _complex_normal(random: np.random.Generator, count: int) -> Array:
    draws: Array = random.standard_normal(2 * count).view(complex)
    return draws / math.sqrt(2)


def _length(side: complex) -> float:
    """Rounded alike on every processor, as `abs` is not: the last bit can decide a wall's count of grains."""
    short, long = sorted((abs(side.real), abs(side.imag)))
    return long * math.sqrt(Fraction(short / long) ** 2 + 1) if math.isfinite(short + long) else math.inf


class Scene:
    def __init__(self, world: World) -> None:
        walls = [wall for wall in world.walls if wall.start != wall.end]
        self.start = np.array([complex(*wall.start) for wall in walls], complex)
        self.end = np.array([complex(*wall.end) for wall in walls], complex)
        self.length = np.array([_length(side) for side in (self.end - self.start).tolist()])
        if not self.length.sum() <= MOST_WALL_LENGTH:
            raise InputError(
                f"the world has {self.length.sum():.0f} m of wall, over the limit of {MOST_WALL_LENGTH:.0f} m"
            )
        self.along = (self.end - self.start) / self.length
        roughness = np.array([wall.roughness for wall in walls])
        reflectivity = np.array([wall.reflectivity for wall in walls])
        self.mirror = reflectivity * np.sqrt(1 - roughness**2)
        self._scatter_grains(reflectivity * roughness, np.random.default_rng([world.seed, 2]))
        self._find_corners(np.random.default_rng([world.seed, 3]))

        self.bodies = world.bodies
        self.radius = np.array([body.radius for body in self.bodies])
        self.body_reflectivity = np.array([body.reflectivity for body in self.bodies])
        self.height, self.facing, self.lobe = (
            np.array([(body.height, body.facing, body.lobe) for body in self.bodies]).reshape(-1, 3).T
        )
        self._centres = np.array([complex(body.x, body.y) for body in self.bodies], complex)
        self._changing = [index for index, body in enumerate(self.bodies) if not body.permanent]
        draws = _complex_normal(np.random.default_rng([world.seed, 4]), len(self.bodies) * 2 * _GLINTS)
        offsets, amplitudes = draws.reshape(-1, 2, _GLINTS).transpose(1, 0, 2)
        self.glint_offset = offsets * (_GLINT_SPREAD + 0.1 * self.radius[:, None])
        cross_section = np.array([body.cross_section for body in self.bodies])
        self.glint_amplitude = amplitudes * np.sqrt(cross_section / (math.pi * _GLINTS))[:, None]

    def bodies_at(self, stamp: float) -> tuple[Array, Array]:
        """The indices and centres of the bodies that are there."""
        centres, present = self._centres.copy(), np.ones(len(self.bodies), bool)
        for index in self._changing:
            body = self.bodies[index]
            centres[index] = complex(*body.position(stamp))
            present[index] = body.appears <= stamp < body.leaves
        return np.flatnonzero(present), centres[present]

    def _scatter_grains(self, diffuse: Array, random: np.random.Generator) -> None:
        """The surface's grains, wall after wall and in order along each."""
        self.grain_count = (self.length / GRAIN_SPACING).astype(int) * (diffuse > 0)
        self.first_grain = np.cumsum(self.grain_count) - self.grain_count
        wall, place = ragged_range(np.zeros(len(diffuse), int), self.grain_count)
        offset = (place + random.random(len(wall))) * GRAIN_SPACING
        offset = offset + 1j * random.normal(0, _GRAIN_DEPTH, len(wall))
        self.grain = self.start[wall] + self.along[wall] * offset
        # Lambert's law: a cross-section of 4 cos² times the scattered power, for each square metre.
        strength = diffuse[wall] * math.sqrt(4 * GRAIN_SPACING / math.pi)
        self.grain_amplitude = (strength * _complex_normal(random, len(wall))).astype(np.complex64)

    def _find_corners(self, random: np.random.Generator) -> None:
        """Every wall's ends diffract; where an end meets another wall squarely, the two retroreflect."""
        ends = np.concatenate([self.start, self.end])
        self.edge = np.unique(np.round(ends, 6))
        self.edge_amplitude = _complex_normal(random, len(self.edge)) * math.sqrt(
            _EDGE_CROSS_SECTION / math.pi
        )
        pairs = []
        if len(ends):
            middles = (self.start + self.end) / 2
            near = cKDTree(np.column_stack([ends.real, ends.imag])).query_ball_point(
                np.column_stack([middles.real, middles.imag]), self.length / 2 + _TOUCHING
            )
            pairs = [(wall, end) for wall, found in enumerate(near) for end in sorted(found)]
        met, end = np.array(pairs, int).reshape(-1, 2).T
        ending = end % max(len(self.start), 1)
        place = (ends[end] - self.start[met]) * self.along[met].conj()
        arm = np.where(end < len(self.start), self.along[ending], -self.along[ending])
        skew = np.arcsin(np.clip((arm * self.along[met].conj()).real, -1, 1))
        forward, backward = place.real < self.length[met] - _TOUCHING, place.real > _TOUCHING
        # Two walls that end together find each other; one of the two finds is kept.
        square = (abs(place.imag) < _TOUCHING) & (abs(skew) < 2 * _CORNER_TOLERANCE)
        square &= (forward & backward) | (ending < met)
        forward, backward = np.flatnonzero(square & forward), np.flatnonzero(square & backward)
        chosen = np.concatenate([forward, backward])
        self.corner = ends[end[chosen]]
        self.corner_arms = arm[chosen], np.concatenate([self.along[met[forward]], -self.along[met[backward]]])
        self.corner_amplitude = (
            self.mirror[met] * self.mirror[ending] * np.exp(-((skew / _CORNER_TOLERANCE) ** 2))
        )[chosen] * random.uniform(*_CORNER_EFFICIENCY, len(chosen))
