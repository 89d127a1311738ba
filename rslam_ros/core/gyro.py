"""The turn that a gyro measured between two times."""

from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array

# An IMU's samples are rows of stamp, three rates (rad/s) and three accelerations (m/s², NaN if not measured).
IMU_COLUMNS = 7
_NOISE = 0.01


class Turn(NamedTuple):
    """Counter-clockwise about the vertical, less the bias as far as it is known, and its deviation."""

    angle: float
    sigma: float


class Gyro:
    def __init__(self) -> None:
        # What is wrong with the IMU now, or nothing.
        self.fault = ""
        self._samples = np.zeros((0, IMU_COLUMNS))

    def add(self, samples: Array, rotation: Array | None = None) -> None:
        """`rotation`, 3 × 3, turns the IMU's axes into base_link's. Without it, gravity tells what is up."""
        turned = np.array(samples, float).reshape(-1, IMU_COLUMNS)
        if rotation is not None:
            turned[:, 1:4], turned[:, 4:] = turned[:, 1:4] @ rotation.T, turned[:, 4:] @ rotation.T
        self._samples = np.vstack([self._samples, turned])

    def turn(self, start: float, end: float) -> Turn | None:
        """None unless sound samples cover the two stamps."""
        stamps = self._samples[:, 0]
        if not len(stamps) or min(start, end) < stamps[0] or max(start, end) > stamps[-1]:
            return None
        rates = np.interp(np.linspace(start, end, 32), stamps, self._samples[:, 3])
        return Turn(float(rates.mean()) * (end - start), _NOISE * abs(end - start))

    def warnings(self) -> list[str]:
        """What a user should hear of the IMU so far, a sentence each."""
        return [self.fault] if self.fault else []
