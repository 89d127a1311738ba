"""Which estimator a method's name means for a given sensor."""

from __future__ import annotations

from rslam_ros.core.config import Config
from rslam_ros.core.estimators.base import Estimator
from rslam_ros.core.estimators.published import PublishedEstimator
from rslam_ros.core.observation import Observation


def choose_method(config: Config, observation: Observation) -> tuple[str, str]:
    """The method to run, and why."""
    if config.method != "auto":
        return config.method, "set by the user"
    return "fm", "the most accurate of the published methods"


def make_estimator(method: str, config: Config) -> Estimator:
    return PublishedEstimator(method, config)
