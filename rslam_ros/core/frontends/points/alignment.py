"""Soft matching of a cloud to a map, in range and bearing, where the errors of a radar's points are round.

A point is drawn to the weighted mean of the map points around it. Where those spread as widely as the kernel,
as along a wall, it says nothing.
"""

from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array

# The width of the kernel: in keyframe spacings along the range, and in radians.
_KERNEL = 0.24, 0.06
# The weight of "this point is new, or a ghost", beside 1 for a map point at the very same place.
_UNMATCHED = 1.5
_LEAST_CURVATURE = 0.05
# Lower exponents would give subnormal numbers, which are slow.
_LEAST_EXPONENT = -30
_BOTH_AXES, _BOTH_SIGNS = np.array([[1], [1j]]), np.array([[1], [-1]])


@dataclass(frozen=True, eq=False)
class Pulls:
    """Two measurements for each point: moving it by d = x + jy should give Re(conj(normal) d) = residual."""

    # 2 × N. A normal's length is one over the deviation along it.
    normals: Array
    residuals: Array
    # N × M kernel values, and their sum for each point.
    affinity: Array
    support: Array
    # The bearing that each point is drawn to.
    bearings: Array

    @property
    def matched(self) -> Array:
        """For each point, the chance that the map has it."""
        chance: Array = self.support / (self.support + _UNMATCHED)
        return chance

    def jacobian(self, levers: Array, facing: complex = 1) -> Array:
        """2 × N × 3, for a shift and a turn about the place from which the points lie at `levers`."""
        normals = self.normals * facing
        return np.array([normals.real, normals.imag, (levers.conj() * normals).imag]).transpose(1, 2, 0)


def kernel_for(spacing: float) -> tuple[float, float]:
    """In metres of range and radians of bearing."""
    return _KERNEL[0] * spacing, _KERNEL[1]


def thinned(points: Array, most: int) -> Array:
    return points[:: -(-len(points) // most) or 1]


def support(points: Array, places: Array, sigmas: tuple[float, float], log_weights: Array | float) -> Array:
    """For each point, the weight of the map places around it."""
    sums: Array = _kernel(points, places, log_weights, sigmas)[0].sum(axis=1)
    return sums


def likelihood(
    points: Array, places: Array, sigmas: tuple[float, float], log_weights: Array | float = 0
) -> Array:
    """For each point, the logarithm of how much likelier it is with these map places than with none."""
    logarithms: Array = np.log1p(support(points, places, sigmas, log_weights) / _UNMATCHED)
    return logarithms


def pulls(points: Array, places: Array, log_weights: Array, sigmas: tuple[float, float]) -> Pulls:
    """`points` and the map's `places` are x + jy in the radar's frame; `sigmas` are of range and bearing."""
    affinity, own, powers = _kernel(points, places, log_weights, sigmas)
    sums = (affinity @ powers.T).T.astype(float)
    total = sums[0]
    r, b, rr, bb, rb = sums[1:6] / total
    rr, bb, rb = rr - r * r, bb - b * b, rb - r * b
    # The spread's principal axes, as complex numbers in the plane of range and bearing.
    oval = (rr - bb) / 2 + 1j * rb
    axes = np.exp(0.5j * np.angle(oval)) * _BOTH_AXES
    curvature = np.maximum(1 - (rr + bb) / 2 - np.abs(oval) * _BOTH_SIGNS, _LEAST_CURVATURE)
    weights = np.sqrt(curvature * (total / (total + _UNMATCHED)))
    ranges = np.abs(points)
    normals = points / ranges * (axes.real / sigmas[0] + 1j * axes.imag / (sigmas[1] * ranges)) * weights
    return Pulls(
        normals,
        ((r + 1j * b - own) * axes.conj()).real * weights / curvature,
        affinity,
        total,
        b * sigmas[1],
    )


def _kernel(
    points: Array, places: Array, log_weights: Array | float, sigmas: tuple[float, float]
) -> tuple[Array, ...]:
    """The affinities, the points as range + j bearing in deviations, and the places' powers in those."""
    places = places.astype(np.complex64, copy=False)
    r, b = np.abs(places) * np.float32(1 / sigmas[0]), np.angle(places) * np.float32(1 / sigmas[1])
    rr, bb = r * r, b * b
    powers = np.array([np.ones_like(r), r, b, rr, bb, r * b, log_weights - (rr + bb) / 2])
    own = np.abs(points) / sigmas[0] + 1j * np.angle(points) / sigmas[1]
    factors = np.zeros((len(points), len(powers)), np.float32)
    factors[:, 0], factors[:, 1], factors[:, 2], factors[:, 6] = np.abs(own) ** 2 / -2, own.real, own.imag, 1
    exponents = factors @ powers
    return np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents), own, powers
