"""A level MEMS IMU at the robot's centre."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.sim.paths import Motion

_PERIOD = 0.01
# Deviations: of the bias and of a sample in rad/s, of the gain, and of an acceleration in m/s².
_BIAS, _NOISE, _GAIN, _VIBRATION = math.radians(0.5), 0.003, 0.005, 0.1
_GRAVITY = 9.81


def imu_samples(motion: Motion, start: float, end: float, seed: int) -> Array:
    """Rows of stamp, three rates and three accelerations, which cover the two stamps."""
    random = np.random.default_rng([seed, 6])
    bias, gain = random.normal(0, _BIAS, 3), random.normal(1, _GAIN)
    stamps = start + _PERIOD * np.arange(math.ceil((end - start) / _PERIOD) + 2)
    velocities, headings = motion.velocities(stamps), motion.poses(stamps)[:, 2]
    pushes = np.gradient(velocities[:, 0] + 1j * velocities[:, 1], _PERIOD) * np.exp(-1j * headings)
    rates = random.normal(bias, _NOISE, (len(stamps), 3))
    rates[:, 2] += gain * velocities[:, 2]
    felt = np.column_stack([pushes.real, pushes.imag, np.full(len(stamps), _GRAVITY)])
    return np.column_stack([stamps, rates, random.normal(felt, _VIBRATION)])
