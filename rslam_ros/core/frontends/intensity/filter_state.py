"""What the peak filter estimates, and how that moves on from frame to frame."""

from __future__ import annotations

import cmath
import math

import numpy as np
from scipy.linalg import blas, lapack

from rslam_ros.core.arrays import Array
from rslam_ros.core.gyro import Turn
from rslam_ros.core.pose import Pose, Twist

# The state: the radar's x, y and heading; its velocity in its own axes; its boresight's offset; the two
# errors of `bearings`; how much further ahead of the axle it sits than its mount says; the gyro's bias; and
# then x and y of each landmark.
HEADING, FORWARD, LEFT, TURN, BORESIGHT, LEVER, BIAS, ROBOT = 2, 3, 4, 5, 6, 9, 10, 11
BEARINGS = slice(7, 9)
LANDMARKS = 64
SIZE = ROBOT + 2 * LANDMARKS
# After the state come the corrections of some past poses, oldest first. Nothing measures those, so the
# covariance has columns for them, but needs no rows.
PAST_POSES = 10
COLUMNS = SIZE + 3 * PAST_POSES
_X = np.r_[0, ROBOT:SIZE:2]
_VELOCITY, _LASTING = slice(FORWARD, TURN + 1), slice(BORESIGHT, ROBOT)
_FIRST_SIGMAS = np.array([0, 0, 0, 0.3, 0.3, 0.3, 0.05, 0.04, 0.02, 0.1, 0.01])
# How far the velocity wanders in a second. A fast vehicle's does so by a share of its speed.
_WANDER, _WANDER_SHARE, _BIAS_WANDER = np.array([0.22, 0.15, 0.27]), 0.1, 3e-4
# Seconds by which a stamp may be off.
_STAMP_JITTER = 0.01
# Of one reading in m/s or rad/s: the sideways speed of a robot that rolls, and the wheels' velocity.
_SIDESLIP, _WHEEL_ERROR = 0.03, 0.1
# A course further from straight ahead than this is a sidestep, and no error of the bearings.
_WIDEST_SIDESLIP = math.radians(11)
# In deviations: a reading that is further off is ignored.
_GATE = 4.0


class FilterState:
    """With `aligns`, the bearings' errors are learnt. What was learnt is taken over from `earlier`."""

    def __init__(
        self, stamp: float, pose: Pose, twist: Twist, mount: Pose, aligns: bool, earlier: FilterState | None
    ) -> None:
        self.stamp, self._mount, self._aligns = stamp, mount, aligns
        self.mean, sigmas = np.zeros((2, COLUMNS))
        self.mean[: TURN + 1], sigmas[:ROBOT] = (*pose, *twist), _FIRST_SIGMAS
        sigmas[BORESIGHT:LEVER] *= aligns
        self.covariance = np.diag(sigmas**2)[:SIZE]
        if earlier:
            self.mean[_LASTING] = earlier.mean[_LASTING]
            self.covariance[_LASTING, _LASTING] = earlier.covariance[_LASTING, _LASTING]

    @property
    def pose(self) -> Pose:
        return Pose.from_array(self.mean)

    @property
    def twist(self) -> Twist:
        return Twist(*self.mean[_VELOCITY].tolist())

    @property
    def bearing_errors(self) -> Array:
        return self.mean[BEARINGS]

    @property
    def past_corrections(self) -> Array:
        """How far each kept pose has moved since it was kept: rows of x, y and heading."""
        return self.mean[SIZE:].reshape(-1, 3)

    def keep_pose(self) -> None:
        """The present pose takes the place of the oldest past one."""
        self.mean[SIZE:] = np.append(self.mean[SIZE + 3 :], np.zeros(3))
        self.covariance[:, SIZE:] = np.hstack([self.covariance[:, SIZE + 3 :], self.covariance[:, :3]])

    def predict(self, stamp: float, wheels: Twist | None, turn: Turn | None) -> None:
        """The arrays are replaced, so a shallow copy keeps the state as it was."""
        seconds, self.stamp = stamp - self.stamp, stamp
        mean, covariance = self.mean, self.covariance = self.mean.copy(), self.covariance.copy()
        speed = math.hypot(mean[FORWARD], mean[LEFT])
        covariance[_VELOCITY, _VELOCITY] += self._wander(speed) * seconds
        covariance[BIAS, BIAS] += _BIAS_WANDER**2 * seconds
        if turn:
            self._read(
                {TURN: 1, BIAS: 1}, turn.angle / seconds - mean[TURN] - mean[BIAS], turn.wary_sigma / seconds
            )
        if wheels:
            self._read({TURN: 1}, wheels.turn - mean[TURN], _WHEEL_ERROR)
        if wheels or self._aligns:
            self._roll(wheels, speed)
        self._move(seconds)

    def update(self, jacobian: Array, errors: Array, noise: Array) -> None:
        """Kalman's, as an invariant filter has it.

        A turn of the robot and all landmarks together cannot be measured. The plain filter comes to believe
        that it can, and then bends the path, unless that turn's lever follows each place as it is moved.
        """
        covariance = self.covariance
        spread = jacobian @ covariance
        root = lapack.dpotrf(spread[:, :SIZE] @ jacobian.T + np.diag(noise), lower=True)[0]
        whitening = lapack.dtrtri(root, lower=True)[0]
        gain = whitening @ spread
        change, lever = (whitening @ errors) @ gain, np.zeros(COLUMNS)
        self.mean += change
        lever[_X], lever[_X + 1] = -change[_X + 1], change[_X]
        with_heading = covariance[HEADING] - gain[:, HEADING] @ gain
        with_heading += lever * (with_heading[HEADING] / 2)
        left, right = np.vstack([gain, -lever, -with_heading]), np.vstack([gain, with_heading, lever])
        self._subtract(left, right)
        # A past pose turns with its own heading.
        covariance = self.covariance
        past_headings = covariance[:, SIZE + HEADING :: 3]
        covariance[:, SIZE::3] -= past_headings * change[SIZE + 1 :: 3]
        covariance[:, SIZE + 1 :: 3] += past_headings * change[SIZE::3]

    def _wander(self, speed: float) -> Array:
        axes = self._mount.rotation()
        wander: Array = axes.T * np.maximum(_WANDER, (_WANDER_SHARE * speed, 0, 0)) ** 2 @ axes
        return wander

    def _roll(self, wheels: Twist | None, speed: float) -> None:
        """Along base_link's axes the radar moves as the wheels say, or else not sideways at the axle."""
        velocity = complex(self.mean[FORWARD], self.mean[LEFT])
        turn, lever = float(self.mean[TURN]), float(self.mean[LEVER])
        axes = cmath.exp(1j * (self._mount.heading - self.mean[BORESIGHT]))
        velocity *= axes
        if wheels:
            expected = complex(wheels.forward, wheels.left) * cmath.exp(1j * self._mount.heading)
        else:
            expected, lever = 0j, lever + self._mount.x
        slip, scale = (velocity - expected).imag - lever * turn, max(speed, 1)
        if abs(slip) < _WIDEST_SIDESLIP * speed + _SIDESLIP:
            across = {FORWARD: axes.imag, LEFT: axes.real, BORESIGHT: -velocity.real}
            self._read(across | {TURN: -lever, LEVER: -turn}, -slip, _SIDESLIP * scale)
        if wheels:
            self._read(
                {FORWARD: axes.real, LEFT: -axes.imag}, (expected - velocity).real, _WHEEL_ERROR * scale
            )

    def _read(self, derivatives: dict[int, float], surprise: float, sigma: float) -> None:
        """Take in one reading of a function of the state."""
        row = np.zeros(ROBOT)
        row[list(derivatives)] = list(derivatives.values())
        spread = row @ self.covariance[:ROBOT]
        variance = spread[:ROBOT] @ row + sigma**2
        if surprise**2 < _GATE**2 * variance:
            self.mean += spread * (surprise / variance)
            spread /= math.sqrt(variance)
            self._subtract(spread[None], spread[None])

    def _subtract(self, left: Array, right: Array) -> None:
        """Take leftᵀ right off the covariance in place: a temporary of its size would cost more."""
        self.covariance = blas.dgemm(
            -1, right.T, left[:, :SIZE].T, 1, self.covariance.T, trans_b=True, overwrite_c=True
        ).T

    def _move(self, seconds: float) -> None:
        mean, covariance = self.mean, self.covariance
        axes = Pose(heading=mean[HEADING] + mean[TURN] * seconds / 2).rotation()
        velocity = axes @ mean[_VELOCITY]
        jacobian = np.hstack([np.eye(3), axes * seconds])
        jacobian[:2, HEADING] = -velocity[1] * seconds, velocity[0] * seconds
        jacobian[:2, TURN] = jacobian[:2, HEADING] * seconds / 2
        mean[:3] += velocity * seconds
        covariance[:3] = jacobian @ covariance[: TURN + 1]
        covariance[:, :3] = covariance[:, : TURN + 1] @ jacobian.T
        covariance[:3, :3] += velocity[:, None] * velocity * _STAMP_JITTER**2
