"""The odometry stage: runs the chosen estimator and keeps its poses continuous in the odom frame."""

from dataclasses import replace

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.estimate import Estimate, Estimator
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose


class Odometry:
    """The radar's pose in the odom frame, from `start` on. `config` may be replaced between steps."""

    def __init__(self, config: Config, start: Pose) -> None:
        self.config = config
        self.gyro = Gyro()
        self.method = ""
        self.reason = ""
        self._estimator: Estimator | None = None
        self._mount = self._origin = start
        self._origin_covariance = np.zeros((3, 3))
        self._last: tuple[Observation, Estimate] | None = None

    def step(self, observation: Observation, hint: Pose | None = None) -> Estimate:
        front_end = FRONT_ENDS[observation.kind]
        method, self.reason = front_end.choose_method(self.config.method, observation, self.method)
        if self._estimator is None or method != self.method:
            self.method, self._estimator = method, front_end.estimator(method, self.config, self._mount)
            self._take_over(self._estimator)
        local = self._estimator.step(observation, hint, self.gyro)
        turn, lever = self._origin.rotation(), self._origin.lever(local.pose)
        estimate = replace(
            local,
            pose=self._origin @ local.pose,
            covariance=turn @ local.covariance @ turn.T + lever @ self._origin_covariance @ lever.T,
            revised=tuple((stamp, self._origin @ pose) for stamp, pose in local.revised),
        )
        self._last = observation, estimate
        return estimate

    def _take_over(self, estimator: Estimator) -> None:
        """A new estimator starts from the last frame, so that no motion is lost in the change."""
        if self._last is not None:
            observation, estimate = self._last
            estimator.step(observation)
            self._origin, self._origin_covariance = estimate.pose, estimate.covariance
