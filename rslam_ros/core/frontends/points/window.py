"""A Kalman filter over the radar's motion, the sensors' calibration and the poses of a window of keyframes.

With the keyframes in the state, a match against an old one corrects all that has happened since, and so shows
the gyro's bias. The error of every pose is a shift and a turn about one common centre, in the odom frame's
axes, so an error that all poses share is never taken to be measured (an invariant filter).
"""

import cmath

import numpy as np
from scipy.linalg.lapack import dposv

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, Twist, wrap

# The state. The keyframes' poses follow, oldest first.
POSE, TWIST, VELOCITY = slice(0, 3), slice(3, 6), slice(3, 5)
# The Doppler velocity is a little off in size and direction, since elevations and bearings are.
TURN_RATE, GYRO_BIAS, GYRO_GAIN, DOPPLER_GAIN, DOPPLER_SKEW = range(5, 10)
# What moves a cloud's points: the error of the bearings' gain, and the seconds by which the gyro lags.
DISTORTION, KEYFRAMES = slice(10, 12), 12
# The deviation, in radians, of an offset in all bearings. It turns the whole path, and no match can show it.
_BORESIGHT = 0.015


class WindowFilter:
    def __init__(self, sigmas: Array) -> None:
        """`sigmas` are those of the state before the keyframes, which starts at zero."""
        # The entries of `POSE` stay zero: the pose is `place` and `heading`.
        self.state = np.zeros(KEYFRAMES)
        self.covariance = np.diag(sigmas**2)
        self.place, self.heading, self.centre = 0j, 0.0, 0j
        self.places, self.headings = np.zeros(0, complex), np.zeros(0)
        # The error of the oldest keyframe, which the filter holds fixed.
        self._drift = np.zeros((3, 3))

    @property
    def pose(self) -> Pose:
        return Pose(self.place.real, self.place.imag, wrap(self.heading))

    @property
    def velocity(self) -> complex:
        return complex(*self.state[VELOCITY])

    @property
    def twist(self) -> Twist:
        return Twist(*self.state[TWIST].tolist())

    def pose_covariance(self) -> Array:
        arm = lever(self.place - self.centre)
        aside = lever(self.place)[:, 2] * (_BORESIGHT, _BORESIGHT, 0)
        covariance: Array = arm @ (self.covariance[POSE, POSE] + self._drift) @ arm.T + np.outer(aside, aside)
        return covariance

    def since_keyframe(self, back: int = 1) -> Array:
        """The covariance of the pose relative to the newest keyframe, or to one further back."""
        start = len(self.covariance) - 3 * min(back, len(self.places))
        keyframe = slice(start, start + 3)
        cross, arm = self.covariance[POSE, keyframe], lever(self.place - self.centre)
        relative = self.covariance[POSE, POSE] + self.covariance[keyframe, keyframe] - cross - cross.T
        covariance: Array = arm @ relative @ arm.T
        return covariance

    def snapshot(self) -> dict[str, object]:
        return vars(self) | {"state": self.state.copy(), "covariance": self.covariance.copy()}

    def restore(self, snapshot: dict[str, object]) -> None:
        vars(self).update(snapshot)

    def advance(self, seconds: float, twist: Array, jacobian: Array, noise: Array, lag: Array) -> None:
        """Take on a new `twist`, and move.

        `jacobian` is the twist's with respect to the state before the keyframes, and `noise` the variance of
        each part. The motion is at the new twist, less `lag` times its change.
        """
        mean = twist - lag * (twist - self.state[TWIST])
        step = Twist(*mean.tolist()).over(seconds)
        facing = cmath.exp(1j * self.heading)
        moved = complex(step.x, step.y) * facing
        axes = Pose(heading=self.heading + step.heading / 2).rotation()
        effect = lever(self.centre - self.place - moved / 2) @ axes * seconds
        transition = np.eye(KEYFRAMES)
        transition[POSE] += effect @ (jacobian - lag[:, None] * (jacobian - transition[TWIST]))
        transition[TWIST] = jacobian
        spread = np.vstack([effect * (1 - lag), np.eye(3)])
        covariance = self.covariance
        covariance[:KEYFRAMES] = transition @ covariance[:KEYFRAMES]
        covariance[:, :KEYFRAMES] = covariance[:, :KEYFRAMES] @ transition.T
        covariance[:6, :6] += spread * noise @ spread.T
        # The twist may take any course between the two stamps.
        covariance[POSE, POSE] += effect * (noise * lag / 6) @ effect.T
        self.state[TWIST], self.place, self.heading = twist, self.place + moved, self.heading + step.heading

    def loosen(self, pose: Array, twist: Array) -> None:
        """Add errors with these deviations."""
        arm = lever(self.centre - self.place)
        self.covariance[POSE, POSE] += arm * pose**2 @ arm.T
        self.covariance[TWIST, TWIST] += np.diag(twist**2)

    def gain(self, jacobian: Array) -> tuple[Array, Array]:
        """The Kalman gain for measurements of unit variance, and their covariance with the state."""
        cross = jacobian @ self.covariance[: jacobian.shape[1]]
        if len(jacobian) > 2 * len(self.covariance) == 2 * jacobian.shape[1]:
            # The same gain, from a system of the size of the state.
            return np.linalg.solve(cross.T @ jacobian + np.eye(len(self.covariance)), cross.T), cross
        innovation = cross[:, : jacobian.shape[1]] @ jacobian.T
        innovation.flat[:: len(innovation) + 1] += 1
        return dposv(innovation, cross)[1].T, cross

    def update(self, jacobian: Array, residuals: Array) -> None:
        """The Jacobian may leave out the last columns."""
        gain, cross = self.gain(jacobian)
        self.correct(gain @ residuals)
        self.narrow(gain, cross)

    def narrow(self, gain: Array, cross: Array) -> None:
        covariance = self.covariance - gain @ cross
        self.covariance = (covariance + covariance.T) / 2

    def correct(self, change: Array) -> None:
        self.state[3:] += change[3:KEYFRAMES]
        x, y, turn = change[POSE].tolist()
        self.place += complex(x, y) + (cmath.exp(1j * turn) - 1) * (self.place - self.centre)
        self.heading += turn
        x, y, turn = change[KEYFRAMES:].reshape(-1, 3).T
        self.places = self.places + x + 1j * y + (np.exp(1j * turn) - 1) * (self.places - self.centre)
        self.headings = self.headings + turn

    def add_keyframe(self) -> None:
        """At the present pose, which becomes the centre."""
        self.places, self.headings = (
            np.append(self.places, self.place),
            np.append(self.headings, self.heading),
        )
        self._keep(np.r_[: len(self.covariance), :3])
        shift, self.centre = self.place - self.centre, self.place
        x = self._poses()
        for side in (self.covariance, self.covariance.T):
            side[x] -= shift.imag * side[x + 2]
            side[x + 1] += shift.real * side[x + 2]
        self._drift = lever(shift) @ self._drift @ lever(shift).T

    def drop_keyframe(self, index: int) -> None:
        self.places, self.headings = np.delete(self.places, index), np.delete(self.headings, index)
        self._keep(np.delete(np.arange(len(self.covariance)), KEYFRAMES + 3 * index + np.arange(3)))
        if index == 0:
            oldest, poses = slice(KEYFRAMES, KEYFRAMES + 3), self._poses()[:, None] + np.arange(3)
            self._drift = self._drift + self.covariance[oldest, oldest]
            for side in (self.covariance, self.covariance.T):
                side[poses] -= side[oldest].copy()

    def reverse(self) -> None:
        """Every step so far went the opposite way."""
        self.place, self.places, self.centre = -self.place, -self.places, -self.centre
        self.state[VELOCITY] *= -1
        signs = np.ones(len(self.covariance))
        signs[self._poses()[:, None] + np.arange(2)] = signs[VELOCITY] = -1
        self.covariance *= np.outer(signs, signs)

    def _poses(self) -> Array:
        """Where each pose begins in the state."""
        return np.append(0, np.arange(KEYFRAMES, len(self.covariance), 3))

    def _keep(self, indices: Array) -> None:
        self.covariance = self.covariance[indices][:, indices]


def lever(offset: complex) -> Array:
    """From a shift and a turn about one place to the same about another, at `offset` from it."""
    return np.array([[1, 0, -offset.imag], [0, 1, offset.real], [0, 0, 1]])
