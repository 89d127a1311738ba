"""The covariance of the latest pose in the map frame."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.rigid import carried
from rslam_ros.core.pose import Pose


class Drift:
    """The odometry's covariance, less the share that closures have removed.

    Uncertainties are single variances, as `PoseGraph.uncertainty` gives them.
    """

    def __init__(self) -> None:
        # In the radar's axes. After a break it stands in for the odometry's, which may know nothing of that.
        self._own: Array | None = None
        self._total = self._removed = 0.0

    def add(self, motion: Pose, covariance: Array, uncertainty: float) -> None:
        self._total += uncertainty
        if self._own is not None:
            self._own = carried(self._own, motion) + covariance

    def restart(self, covariance: Array, uncertainty: float) -> None:
        self._own, self._total, self._removed = covariance, uncertainty, 0.0

    def shorten(self, uncertainty: float) -> None:
        """The graph has a path of this uncertainty from the map's origin to the radar."""
        self._removed = max(self._total - uncertainty, 0.0)

    def covariance(self, odometry: Estimate, correction: Pose) -> Array:
        if self._own is None:
            turn, covariance = correction.rotation(), odometry.covariance
        else:
            turn, covariance = (correction @ odometry.pose).rotation(), self._own
        share = 1 - self._removed / self._total if self._removed else 1.0
        return np.asarray(turn @ covariance @ turn.T * share)
