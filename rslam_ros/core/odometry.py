"""The odometry stage: runs the chosen estimator and keeps its poses continuous in the odom frame."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.estimate import Estimate, Estimator
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.core.wheels import WHEELS_DISAGREE, WheelCheck

# The gyro is compared with the radar over stretches this long. Slower than this, in m/s and rad/s, is rest.
_REVIEW_SECONDS, _REST = 0.45, 0.01


class Odometry:
    """The radar's pose in the odom frame, from `start` on. `config` may be replaced between steps."""

    def __init__(self, config: Config, start: Pose) -> None:
        self.config = config
        self.gyro, self.wheels = Gyro(), WheelCheck()
        self.method = ""
        self.reason = ""
        self._estimator: Estimator | None = None
        self._mount = self._origin = start
        self._origin_covariance = np.zeros((3, 3))
        self._last: tuple[Observation, Estimate] | None = None
        # The stretch that the gyro has not been compared on: its start, and the turn since (NaN if unseen).
        self._reviewed: Estimate | None = None
        self._turn = 0.0

    def step(self, observation: Observation, hint: Pose | None = None) -> Estimate:
        front_end = FRONT_ENDS[observation.kind]
        same_kind = self._last is not None and self._last[0].kind == observation.kind
        method, self.reason = front_end.choose_method(
            self.config.method, observation, self.method * same_kind
        )
        if self._estimator is None or method != self.method or not same_kind:
            self.method, self._estimator = method, front_end.estimator(method, self.config, self._mount)
            self._take_over(self._estimator, same_kind)
        trusted = hint if self.wheels.trusted else None
        estimate = self._from_origin(self._estimator.step(observation, trusted, self.gyro))
        if hint is not None and self._last is not None:
            self.wheels.compare(self._last[1], estimate, hint)
            if not (self.wheels.trusted or estimate.warning):
                estimate = replace(estimate, warning=WHEELS_DISAGREE)
        self._review_gyro(estimate)
        self._last = observation, estimate
        return estimate

    def restart(self) -> None:
        """Let a fresh estimator take over at the next step, with none of this one's local map."""
        self._estimator = None

    def _from_origin(self, local: Estimate) -> Estimate:
        if self._origin == Pose() and not self._origin_covariance.any():
            return local
        turn, lever = self._origin.rotation(), self._origin.lever(local.pose)
        return replace(
            local,
            pose=self._origin @ local.pose,
            covariance=turn @ local.covariance @ turn.T + lever @ self._origin_covariance @ lever.T,
            revised=tuple((stamp, self._origin @ pose) for stamp, pose in local.revised),
        )

    def _take_over(self, estimator: Estimator, same_kind: bool) -> None:
        """A new estimator starts from the last frame, so that no motion is lost in the change."""
        if self._last is not None:
            observation, estimate = self._last
            if same_kind:
                estimator.step(observation)
            self._origin, self._origin_covariance = estimate.pose, estimate.covariance

    def _review_gyro(self, estimate: Estimate) -> None:
        start = self._reviewed
        if start is not None and self._last is not None:
            last = self._last[1]
            seen = estimate.tracking and last.tracking
            self._turn += wrap(estimate.pose.heading - last.pose.heading) if seen else math.nan
            seconds = estimate.stamp - start.stamp
            if seconds < _REVIEW_SECONDS:
                return
            at_rest = math.dist(estimate.pose[:2], start.pose[:2]) + abs(self._turn) < _REST * seconds
            self.gyro.review(
                start.stamp, estimate.stamp, None if math.isnan(self._turn) else self._turn, at_rest
            )
        self._reviewed, self._turn = estimate, 0.0
