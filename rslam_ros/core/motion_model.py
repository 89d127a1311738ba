"""What estimators have in common: prediction, velocity, and covariance along a chain of matches."""

from __future__ import annotations

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.gyro import Gyro, Turn
from rslam_ros.core.pose import Pose, Twist, wrap

# Deviations, for (x, y, heading), of a velocity that was never measured, and of the acceleration.
_UNKNOWN_SPEED = np.array([1.0, 1.0, 0.5])
_ACCELERATION = np.array([0.3, 0.3, 0.3])
# A share of the wheels' travel and turn, and metres or radians a second when they stand.
_WHEEL_SLIP = 0.05
_WHEEL_DRIFT = 0.002
_SMOOTHING_SECONDS = 0.15
_BLIND_AXIS_ERROR = 0.04
# So many frames without a match are crossed at full speed. Then the speed dies away, with this time constant.
_BRIDGED_FRAMES, _FADING_SECONDS = 2, 1.0
# In deviations.
_GYRO_GATE = 5.0


def predict_motion(
    twist: Twist,
    seconds: float,
    wheels: Pose | None,
    sigmas: Array,
    wheel_floor: Array | float,
    turn: Turn | None = None,
    missed: int = 0,
) -> tuple[Pose, Twist, Array]:
    """The next motion, its velocity and its deviations: by the wheels, or else at `twist` with `sigmas`.

    A gyro's `turn` replaces that of either. `missed` counts the frames since the last match.
    """
    if wheels is not None:
        slip = _WHEEL_SLIP * (math.hypot(wheels.x, wheels.y) + np.array([0, 0, abs(wheels.heading)]))
        twist, sigmas = Twist.from_motion(wheels, seconds), slip + wheel_floor
    elif missed > _BRIDGED_FRAMES:
        twist = Twist(*(math.exp(-seconds / _FADING_SECONDS) * each for each in twist))
    if turn is not None:
        twist, sigmas = twist._replace(turn=turn.angle / seconds), np.array([*sigmas[:2], turn.sigma])
    return twist.over(seconds), twist, sigmas


def fuse_heading(pose: Pose, covariance: Array, heading: float, variance: float) -> tuple[Pose, Array]:
    """A matched pose and its covariance, given also a gyro's heading. One that is far off is ignored."""
    surprise, spread = wrap(heading - pose.heading), covariance[2, 2] + variance
    if surprise**2 >= _GYRO_GATE**2 * spread:
        return pose, covariance
    gain = covariance[2] / spread
    return Pose.from_array(pose + gain * surprise), covariance - np.outer(gain, covariance[2])


class MotionModel:
    """Call `predict` for each frame, then `coast` or `correct`. `last` is the newest estimate."""

    def __init__(self, stamp: float, tracking: bool) -> None:
        zero = np.zeros((3, 3))
        self.last = Estimate(stamp, Pose(), zero, Twist(), zero, float(tracking), tracking)
        self.knows_speed = False
        self._predicted = self.last
        # Errors of prediction repeat from step to step, so their deviations add up, not their variances.
        self._unseen_seconds = self._slid = 0.0
        self._sigmas = np.zeros(3)
        self._missed, self._matched_twist = 0, Twist()
        self._turn: Turn | None = None
        # The part of the last estimate's covariance that the next match does not inherit.
        self._own: Array = zero

    def predict(
        self, stamp: float, hint: Pose | None, gyro: Gyro | None = None, delay: float = 0.0
    ) -> Estimate:
        """The estimate from the gyro and the wheels, or else from constant velocity.

        The poses are those of `delay` seconds after their stamps.
        """
        last, seconds = self.last, stamp - self.last.stamp
        self._unseen_seconds += seconds
        speed = _ACCELERATION * (self._unseen_seconds - seconds / 2 + _SMOOTHING_SECONDS)
        if self._missed > _BRIDGED_FRAMES:
            # The robot may just as well have kept its speed.
            speed = speed + np.abs(np.subtract(self._matched_twist, last.twist))
        sigma = (speed if self.knows_speed else speed + _UNKNOWN_SPEED) * seconds
        self._turn = gyro.turn(last.stamp + delay, stamp + delay) if gyro else None
        motion, twist, sigma = predict_motion(
            last.twist, seconds, hint, sigma, _WHEEL_DRIFT * seconds, self._turn, self._missed
        )
        growth = np.diag(sigma * (2 * self._sigmas + sigma))
        self._sigmas = self._sigmas + sigma
        pose = last.pose @ motion
        self._predicted = Estimate(
            stamp, pose, _carried(last, pose) + growth, twist, np.diag(sigma**2), 0.0, False
        )
        return self._predicted

    def coast(self) -> Estimate:
        """Accept the prediction."""
        self._own = self._own + self._predicted.covariance - _carried(self.last, self._predicted.pose)
        self.last, self._missed = self._predicted, self._missed + 1
        return self.last

    def adopt(self, estimate: Estimate) -> None:
        """Go on from an estimate that was made elsewhere, in place of all three."""
        self.last, self.knows_speed, self._own = estimate, True, estimate.step_covariance
        self._unseen_seconds, self._slid, self._sigmas = 0.0, 0.0, np.zeros(3)
        self._missed, self._matched_twist = 0, estimate.twist

    def correct(
        self, anchor: Estimate, pose: Pose, covariance: Array, quality: float, blind: float | None
    ) -> Estimate:
        """Accept `pose`, found against the frame of `anchor`.

        `covariance` and `blind` are in the body's axes. Along a blind direction the prediction stands.
        """
        last, predicted = self.last, self._predicted
        own = pose.rotation() @ covariance @ pose.rotation().T
        if self._turn is not None:
            since_anchor = max(predicted.covariance[2, 2] - anchor.covariance[2, 2], self._turn.wary_sigma**2)
            pose, own = fuse_heading(pose, own, predicted.pose.heading, since_anchor)
        step = own if anchor is last else own + self._own
        if blind is None:
            self._unseen_seconds, self._slid, self._sigmas = 0.0, 0.0, np.zeros(3)
        else:
            axis = Pose(heading=pose.heading + blind).rotation()[:, 0]
            slid = float(axis @ np.subtract(predicted.pose, pose))
            pose = Pose.from_array(pose + axis * slid)
            unseen = max(axis @ (predicted.covariance - _carried(anchor, predicted.pose)) @ axis, 0)
            # The axis is a little off, the same way each time, so part of the travel along it leaks sideways.
            self._slid += abs(slid)
            leak = _BLIND_AXIS_ERROR**2 * (unseen + abs(slid) * (2 * self._slid - abs(slid)))
            own = own + np.outer(axis, axis) * unseen + np.diag([leak, leak, 0])
            step = step + np.outer(axis, axis) * predicted.step_covariance[0, 0]
        turn = last.pose.rotation()
        self._own = own
        self.last = Estimate(
            predicted.stamp,
            pose,
            _carried(anchor, pose) + own,
            self._twist(anchor, pose),
            turn.T @ step @ turn,
            quality,
            True,
            blind,
        )
        self.knows_speed |= blind is None
        self._missed, self._matched_twist = 0, self.last.twist
        return self.last

    def _twist(self, anchor: Estimate, pose: Pose) -> Twist:
        # The jump back from a prediction is no velocity.
        since = self.last if self.last.tracking else anchor
        seconds = self._predicted.stamp - since.stamp
        measured = np.array(Twist.from_motion(since.pose.inverse() @ pose, seconds))
        memory = math.exp(-seconds / _SMOOTHING_SECONDS) * self.knows_speed
        return Twist(*(measured + memory * (self._predicted.twist - measured)).tolist())


def _carried(origin: Estimate, pose: Pose) -> Array:
    """The covariance of `pose` if the motion from `origin` to it were exact."""
    lever = origin.pose.lever(origin.pose.inverse() @ pose)
    covariance: Array = lever @ origin.covariance @ lever.T
    return covariance
