"""Which estimator a method's name means for a given sensor."""

from __future__ import annotations

from rslam_ros.core.config import Config
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.estimators.base import Estimator
from rslam_ros.core.estimators.direct.estimator import DirectEstimator
from rslam_ros.core.estimators.landmarks.estimator import LandmarkEstimator
from rslam_ros.core.estimators.landmarks.selection import distinct_of
from rslam_ros.core.estimators.published import PublishedEstimator
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose


def choose_method(config: Config, observation: Observation, running: str = "") -> tuple[str, str]:
    """The method to run, and why. A ConfigError if the user's choice cannot work on this sensor."""
    wideband = observation.intensity is None
    if config.method == "landmarks" and not wideband:
        raise ConfigError("method landmarks needs a wideband radar, whose echoes stand apart; use auto")
    if config.method != "auto":
        return config.method, "set by the user"
    if not wideband:
        return "direct", "the range bins are too coarse to tell echoes apart"
    # Once echoes have been seen, a frame without them is a gap and no reason to change.
    if running == "landmarks" or not len(observation.filtered.values) or len(distinct_of(observation)):
        return "landmarks", "the range bins are fine enough to tell echoes apart"
    return "fm", "the range bins are fine, but no echo stands clear of its surroundings"


def make_estimator(method: str, config: Config, mount: Pose = Pose()) -> Estimator:
    if method == "landmarks":
        return LandmarkEstimator()
    if method == "direct":
        return DirectEstimator(config.direct, mount)
    return PublishedEstimator(method, config)
