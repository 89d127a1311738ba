"""The radar's velocity from radial speeds, and which points move."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.observation import BEARING_SIGMA

# In m/s: the deviation of a radial speed at first, at least and at most.
_FIRST_SIGMA, _LEAST_SIGMA, _MOST_SIGMA = 0.08, 0.02, 0.25
# In deviations: a point this far off the fit moves.
_GATE = 3.0
# In m/s: speeds in finer steps than this are smoothed by their own noise.
_FINE_STEP = 0.13
_PAIRS, _FEWEST = 24, 3
# No other velocity is tried if the expected one is known to so many m/s and explains this share of points.
_SURE, _MAJORITY = 0.3, 0.7
_UNIT = np.eye(2)
# Errors that all points share limit what a large cloud knows to what this many independent points would.
_MOST_INDEPENDENT = 40


@dataclass(frozen=True, eq=False)
class DopplerFit:
    # The square root of the velocity's information.
    root: Array
    velocity: complex
    moving: Array


class DopplerFitter:
    """Learns how noisy the speeds are as it goes."""

    def __init__(self) -> None:
        self._sigma, self._step = _FIRST_SIGMA, math.inf
        # Whether the last cloud had speeds to fit, and whether the fit was to speeds that were all 0.
        self.tried = self.reads_zero = False
        self._believes_zeros = True

    def doubt_zeros(self) -> None:
        """The radar moves below one step of speed, or its driver gives none. Holds until it shows one."""
        self._believes_zeros = False

    def fit(
        self, cloud: Array, sign: float, expected: complex, doubt: float, tracking: bool
    ) -> DopplerFit | None:
        """None if too few points agree. `doubt` is the variance of the `expected` velocity."""
        known = np.abs(cloud[:, 3]) < 1e3
        x, y, z, speeds = cloud[known].T.astype(float)
        zeros = not speeds.any()
        self._believes_zeros |= not zeros
        self.tried = len(speeds) >= _FEWEST and self._believes_zeros
        self.reads_zero = self.tried and zeros
        if not self.tried:
            return None
        if self._step > _FINE_STEP:
            self._step = np.diff(np.unique(np.append(speeds, 0))).min(initial=self._step)
        rays, closing = (x + 1j * y) / np.sqrt(x * x + y * y + z * z), -sign * speeds
        velocity = expected
        misfits, variances = self._misfits(rays, closing, velocity)
        if doubt > _SURE**2 or np.count_nonzero(misfits < _GATE**2) < _MAJORITY * len(speeds):
            velocity = self._consensus(rays, closing, expected, doubt)
            misfits, variances = self._misfits(rays, closing, velocity)
        for _ in range(2):
            # Zeros are exact, however noisy a speed is under way.
            weights = np.maximum(1 - misfits / (1.5 * _GATE) ** 2, 0) ** 2 / (
                _LEAST_SIGMA**2 if zeros else variances
            )
            rows = rays.view(float).reshape(-1, 2)
            information, pull = rows.T * weights @ rows, (weights * closing) @ rows
            prior = np.array([expected.real, expected.imag]) / doubt
            velocity = complex(*dposv(information + _UNIT / doubt, pull + prior)[1])
            misfits, variances = self._misfits(rays, closing, velocity)
        fixed = misfits < _GATE**2
        count = np.count_nonzero(fixed)
        # Some points agree on some velocity by chance, so one that was not expected needs more of them.
        foreseen = tracking and abs(velocity - expected) ** 2 < _GATE**2 * (doubt + self._sigma**2)
        if count < (max(_FEWEST, len(speeds) / 4) if foreseen else max(_FEWEST + 2, len(speeds) / 2)):
            self.reads_zero = False
            return None
        if not zeros:
            sigma = self._sigma * (0.95 + 0.05 * math.sqrt(misfits[fixed].mean()))
            self._sigma = min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA)
        moving = np.zeros(len(cloud), bool)
        moving[known] = ~fixed
        share = 1 / (1 + count / _MOST_INDEPENDENT)
        root, measured, _ = dposv(information + 1e-6 * _UNIT, pull)
        root[1, 0] = 0
        if not zeros:
            # Coarse steps round all speeds alike, frame after frame, unless the radar is fast.
            rounding = 2 * max(self._step - _FINE_STEP, 0) / (1 + (abs(velocity) / (3 * self._step)) ** 2)
            share /= 1 + share * information.trace() / 2 * rounding**2
        return DopplerFit(root * share**0.5, complex(*measured), moving)

    def _misfits(self, rays: Array, closing: Array, velocity: Array | complex) -> tuple[Array, Array]:
        """Each speed's squared error in deviations, and its variance, which a bearing's error adds to."""
        along = rays.conj() * velocity
        variances = self._sigma**2 + (BEARING_SIGMA * along.imag) ** 2
        return (closing - along.real) ** 2 / variances, variances

    def _consensus(self, rays: Array, closing: Array, expected: complex, doubt: float) -> complex:
        """The velocity that most points agree with, among the expected one and those that pairs give."""
        count = len(rays)
        first = np.arange(_PAIRS) * 7919 % count
        second = (first + 1 + np.arange(_PAIRS) * 104729 % (count - 1)) % count
        sines = (rays[first].conj() * rays[second]).imag
        sines[np.abs(sines) < 0.1] = 0.1
        trials = np.append(
            expected, 1j * (closing[second] * rays[first] - closing[first] * rays[second]) / sines
        )
        misfits = self._misfits(rays, closing, trials[:, None])[0]
        # A person who fills the view agrees on a velocity too, but on one that the robot cannot have reached.
        surprise = np.abs(trials - expected) ** 2 / (doubt + self._sigma**2)
        costs = np.minimum(misfits, _GATE**2).mean(axis=1) + np.minimum(surprise / _GATE, 0.7 * _GATE**2)
        return complex(trials[costs.argmin()])
