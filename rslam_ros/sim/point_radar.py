"""A 77 GHz single-chip radar that reports detections with their Doppler speeds."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.sim.propagation import trace
from rslam_ros.sim.scene import Scene
from rslam_ros.sim.world import World

_WAVELENGTH, _NEAREST, _REACH = 0.0039, 0.3, 12.0
# What the radar cannot tell apart: metres, and radians.
_RANGE_CELL, _ANGLE_CELL = 0.1, math.radians(15)
# The power of an echo that is as strong as the noise, where a perfect mirror at 1 m gives 1.
_NOISE_POWER = 2e-6
_THRESHOLD, _MOST_POINTS, _FALSE_ALARMS = 10.0, 64, 2.0
# Deviations: metres, radians across and up, and m/s.
_RANGE_ERROR, _BEARING_ERROR, _ELEVATION_ERROR, _DOPPLER_ERROR = 0.015, math.radians(1.5), 0.05, 0.02
_DOPPLER_STEP = 0.06


class PointRadar:
    """A result depends only on the seed, the pose, the velocity and the stamp."""

    def __init__(self, world: World, config: SimulationConfig) -> None:
        self._scene, self._seed, self._span = Scene(world), config.seed, math.radians(config.span)

    def frame(self, pose: Pose, velocity: complex, stamp: float) -> PointFrame:
        """`velocity` is along the world's axes. A Doppler speed is positive when the range grows."""
        random = np.random.default_rng([self._seed, round(stamp * 1e6) % 2**64])
        seen, snr = self._detections(pose, stamp, random)
        directions = seen / abs(seen) * np.exp(1j * pose.heading)
        moving = self._velocities(complex(pose.x, pose.y) + abs(seen) * directions, stamp)
        doppler = ((moving - velocity) * directions.conj()).real + random.normal(0, _DOPPLER_ERROR, len(seen))
        ranges = abs(seen) + random.normal(0, _RANGE_ERROR, len(seen))
        bearings = np.angle(seen) + random.normal(0, _BEARING_ERROR, len(seen))

        false = random.poisson(_FALSE_ALARMS)
        ranges = np.append(ranges, random.uniform(_NEAREST, _REACH, false))
        bearings = np.append(bearings, random.uniform(-0.5, 0.5, false) * self._span)
        doppler, snr = np.append(doppler, random.uniform(-2, 2, false)), np.append(snr, [_THRESHOLD] * false)
        up = random.normal(0, _ELEVATION_ERROR, len(ranges))
        flat = ranges * np.cos(up) * np.exp(1j * bearings)
        return PointFrame(
            np.column_stack([flat.real, flat.imag, ranges * np.sin(up)]).astype(np.float32),
            (np.rint(doppler / _DOPPLER_STEP) * _DOPPLER_STEP).astype(np.float32),
            (10 * np.log10(snr)).astype(np.float32),
            stamp,
        )

    def _detections(self, pose: Pose, stamp: float, random: np.random.Generator) -> tuple[Array, Array]:
        """The strongest resolution cells: their centres of power as x + jy, and their SNRs."""
        paths = trace(self._scene, complex(pose.x, pose.y), stamp, _REACH, _WAVELENGTH)
        bearings = wrap(paths.arrival - pose.heading)
        keep = (abs(bearings) < self._span / 2) & (paths.range > _NEAREST)
        ranges, bearings, powers = paths.range[keep], bearings[keep], abs(paths.amplitude[keep]) ** 2 + 1e-30
        if self._span <= math.pi:
            powers *= np.cos(bearings) ** 2
        # Cells that stayed put would draw detections that travel with the radar.
        near, aside = random.random(2)
        keys = np.floor(ranges / _RANGE_CELL + near) + 1j * np.floor(bearings / _ANGLE_CELL + aside)
        cells = np.unique(keys, return_inverse=True)[1]
        total, out, around = (np.bincount(cells, powers * each) for each in (1, ranges, bearings))
        snr = total / _NOISE_POWER * random.exponential(1, len(total))
        best = np.argsort(-snr)[: min(_MOST_POINTS, int((snr > _THRESHOLD).sum()))]
        return (out / total * np.exp(1j * around / total))[best], snr[best]

    def _velocities(self, places: Array, stamp: float) -> Array:
        """Those of the bodies that the places lie on."""
        velocities = np.zeros(len(places), complex)
        for body in filter(lambda body: not body.permanent, self._scene.bodies):
            now, soon = (complex(*body.position(stamp + seconds)) for seconds in (0, 0.01))
            velocities[abs(places - now) < body.radius + _RANGE_CELL] = (soon - now) / 0.01
        return velocities
