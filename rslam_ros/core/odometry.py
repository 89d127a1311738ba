"""The odometry stage: runs the chosen estimator and keeps its poses continuous in the odom frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.estimators.base import Estimate, Estimator
from rslam_ros.core.estimators.choice import choose_method, make_estimator
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose


class Odometry:
    """The radar's pose in the odom frame, from `start` on. `config` may be replaced between steps."""

    def __init__(self, config: Config, start: Pose) -> None:
        self.config = config
        self.method = ""
        self.reason = ""
        self._estimator: Estimator | None = None
        self._mount = self._origin = start
        self._origin_covariance = np.zeros((3, 3))
        self._last: tuple[Observation, Estimate] | None = None

    def step(self, observation: Observation, hint: Pose | None = None) -> Estimate:
        method, self.reason = choose_method(self.config, observation, self.method)
        if self._estimator is None or method != self.method:
            self.method, self._estimator = method, self._take_over(method)
        local = self._estimator.step(observation, hint)
        turn, lever = self._origin.rotation(), self._origin.lever(local.pose)
        estimate = replace(
            local,
            pose=self._origin @ local.pose,
            covariance=turn @ local.covariance @ turn.T + lever @ self._origin_covariance @ lever.T,
            revised=tuple((stamp, self._origin @ pose) for stamp, pose in local.revised),
        )
        self._last = observation, estimate
        return estimate

    def _take_over(self, method: str) -> Estimator:
        """A new estimator that starts from the last frame, so that no motion is lost in the change."""
        estimator = make_estimator(method, self.config, self._mount)
        if self._last is not None:
            observation, estimate = self._last
            estimator.step(observation)
            self._origin, self._origin_covariance = estimate.pose, estimate.covariance
        return estimator
