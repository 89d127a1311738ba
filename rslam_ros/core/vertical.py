"""Which way is up for an IMU, and whether the robot tilts too much for planar SLAM."""

import math

import cv2
import numpy as np

from rslam_ros.core.arrays import Array

# Seconds over which accelerations average out to gravity, and over which rolling and pitching add up.
_GRAVITY_SECONDS, _TILT_SECONDS = 60.0, 6.0
_MOST_TILT, _MOST_MISMATCH = math.radians(8), math.radians(45)
_TILTED = (
    f"the IMU shows a tilt of more than {math.degrees(_MOST_TILT):.0f}°, which is too much for planar SLAM: "
    "the trajectory and the map are distorted unless the radar is kept level"
)
_MISMOUNTED = "gravity does not point the way that the IMU's mounting says; check its transform"


class Vertical:
    """Samples are columns of stamp, rates and accelerations. No array is changed in place."""

    def __init__(self) -> None:
        self.warnings: tuple[str, ...] = ()
        # Seconds of samples so far.
        self.followed = 0.0
        self._mounted: Array | None = None
        self._gravity: Array | None = None
        self._tilt = np.zeros(3)

    def mounted(self, rotation: Array) -> None:
        self._mounted = np.array(rotation, float)[2]

    def up(self, samples: Array) -> Array:
        """By the mounting, or else by gravity, or else the z axis."""
        for known in (self._mounted, self._gravity):
            if known is not None:
                return known
        felt = _felt_up(samples)
        return np.eye(3)[2] if felt is None else felt

    def follow(self, samples: Array, seconds: float) -> None:
        up, felt, rates = self.up(samples), _felt_up(samples), samples[1:4].mean(axis=1)
        self.followed += seconds
        # The vertical as the gyro alone carries it along, slowly drawn back so that its bias cannot add up.
        carried = (up + self._tilt * math.exp(-seconds / _TILT_SECONDS)) @ cv2.Rodrigues(rates * seconds)[0]
        self._tilt = carried - up
        # A bend fools the accelerometer and a bias fools the gyro, so both must show the tilt.
        leaning = felt is None or felt @ up < math.cos(_MOST_TILT)
        if leaning and math.hypot(*self._tilt) > _MOST_TILT * (2 if felt is None else 1):
            self._warn(_TILTED)
        if felt is not None:
            gravity = felt if self._gravity is None else self._gravity
            gravity = gravity + (felt - gravity) * min(seconds / min(self.followed, _GRAVITY_SECONDS), 1)
            self._gravity = gravity / (math.hypot(*gravity) or 1)
            if self._gravity @ up < math.cos(_MOST_MISMATCH) and self._mounted is not None:
                self._warn(_MISMOUNTED)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings += (warning,)


def _felt_up(samples: Array) -> Array | None:
    """An accelerometer at rest reads gravity as pointing up (REP 145)."""
    total: Array = samples[4:, np.abs(samples[4:]).max(axis=0) < 1e3].sum(axis=1)
    length = math.hypot(*total)
    return total / length if length else None
