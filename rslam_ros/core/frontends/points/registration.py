"""The filter's update from matching a cloud to the local map."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points import window as state
from rslam_ros.core.frontends.points.alignment import Pulls, pulls
from rslam_ros.core.frontends.points.local_map import LocalMap

# A cloud's errors repeat in the next ones, so a point counts as this share of an independent one.
_INDEPENDENCE = 0.15
_MOST_COUNTED, _MOST_ITERATIONS = 64, 6
# The mean square, in kernel widths, of a step after which the matches would stay as they are.
_CONVERGED = 0.02


@dataclass(frozen=True, eq=False)
class Match:
    # The share of the points that the map explains.
    share: float
    # The shift and turn, in the odom frame's axes, that the cloud alone would still make.
    misfit: Array


def slopes(points: Array, bearings: Array, gyro_rate: float) -> Array:
    """How each point moves with each part of the filter's `DISTORTION`."""
    factors = np.full((len(points), 2), 1j * gyro_rate)
    factors[:, 0] = 1j * bearings
    factors *= points[:, None]
    return factors


def register(
    local_map: LocalMap, points: Array, kernel: tuple[float, float], gyro_rate: float | None, near: bool
) -> Match:
    """An iterated update. `near` says that a search has already put the pose within the kernel's reach."""
    window = local_map.window
    weight = math.sqrt(_INDEPENDENCE * min(_MOST_COUNTED / len(points), 1))
    x, y, turn = (0, 0, 0) if near else window.since_keyframe().diagonal().clip(0).tolist()
    change, shift = np.zeros(len(window.covariance)), x + y
    distortion = slopes(points, np.angle(points), gyro_rate or 0.0)
    for _ in range(_MOST_ITERATIONS):
        # The kernel must reach as far as the pose may be off.
        sigmas = math.sqrt(kernel[0] ** 2 + shift), math.sqrt(kernel[1] ** 2 + turn)
        places, map_slopes = local_map.seen_from_radar()
        own = points + distortion @ window.state[state.DISTORTION]
        found = pulls(own, places, local_map.log_weights, sigmas)
        # With the points' own bearings, whose noise is in the residuals, narrower bearings would always win.
        own_slopes = slopes(points, found.bearings, gyro_rate or 0.0)
        jacobian = _jacobian(local_map, found, own, own_slopes, map_slopes)
        gain, cross = window.gain(jacobian * weight)
        step = gain @ (found.residuals.ravel() + jacobian @ change) * weight - change
        window.correct(step)
        change += step
        moved = jacobian @ step
        if moved @ moved < _CONVERGED * len(moved) and shift < kernel[0] ** 2 and turn < kernel[1] ** 2:
            break
        shift, turn = shift / 4, turn / 4
    window.narrow(gain, cross)
    # The same rows as the filter's, but for a turn about the radar.
    rows = jacobian[:, state.POSE] @ state.lever(window.centre - window.place)
    information = rows.T @ rows + np.diag(np.array([kernel[0], *kernel]) ** -2)
    misfit = np.linalg.solve(information, rows.T @ (found.residuals.ravel() - moved))
    return Match(float(found.matched.mean()), misfit)


def _jacobian(
    local_map: LocalMap, found: Pulls, points: Array, own_slopes: Array, map_slopes: Array
) -> Array:
    """A point is drawn to several keyframes at once, each by its share of the point's support."""
    window, support = local_map.window, found.support[:, None]
    facing = cmath.exp(1j * window.heading)
    rows = found.jacobian(points * facing + window.place - window.centre, facing)
    shares = np.add.reduceat(found.affinity, local_map.starts, axis=1) / support
    apart = own_slopes - (found.affinity @ map_slopes.view(np.float32)).view(np.complex64) / support
    jacobian = np.zeros((2, len(points), len(window.covariance)))
    jacobian[..., state.POSE] = rows
    jacobian[..., state.DISTORTION] = (found.normals.conj()[..., None] * apart).real
    jacobian[..., state.KEYFRAMES :] = (-shares[:, :, None] * rows[:, :, None]).reshape(2, len(points), -1)
    return jacobian.reshape(-1, len(window.covariance))
