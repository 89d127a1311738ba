"""When the peak filter runs, and how sure it may claim to be."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.bearings import NO_ERRORS, true_bearings
from rslam_ros.core.frontends.intensity.filter_state import BORESIGHT, FilterState
from rslam_ros.core.frontends.intensity.fixed_lag import FixedLagSmoother
from rslam_ros.core.frontends.intensity.image import Peaks, PolarImage
from rslam_ros.core.frontends.intensity.peak_filter import PeakFilter
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.pose import Pose, Twist

# Seconds. Over longer steps the prediction is too vague to tell which peak is which. Once the filter knows
# the velocity, it bridges a few lost frames.
_LONGEST_PERIOD, _LONGEST_GAP = 0.27, 0.55
_GOOD_SHARE = 0.7
# A filter takes the errors of successive frames for independent, and so is too sure. These deviations are
# from measured runs, in range widths and radians: for each range width that is driven; of the heading, for
# each radian that is turned; and of one step at rest.
_DRIFT, _TURN_DRIFT, _JITTER = np.array([0.14, 0.14, 0.0033]), 0.03, np.array([0.03, 0.03, 0.002])


class PeakTracker:
    """Registration starts it, and takes over whenever it fails. What it has learnt of the bearings stays."""

    def __init__(self, mount: Pose, aligns: bool) -> None:
        self._mount, self._aligns = mount, aligns
        self._filter: PeakFilter | None = None
        self._smoother = FixedLagSmoother(Pose())
        self.running = False

    @property
    def bearing_errors(self) -> Array:
        return self._filter.state.bearing_errors if self._filter else NO_ERRORS

    @property
    def boresight(self) -> float:
        return float(self._filter.state.mean[BORESIGHT]) if self._filter else 0.0

    @property
    def revisable(self) -> bool:
        """Whether the frames before the latest may yet be revised."""
        return self.running and len(self._smoother) > 1

    def start(self, image: PolarImage, estimate: Estimate, period: float) -> None:
        """From a registered frame, if the radar is of the kind that suits it and it is not running."""
        geometry = image.geometry
        if self.running or period > _LONGEST_PERIOD or geometry.full_circle or geometry.row_time_step:
            return
        earlier = self._filter.state if self._filter else None
        state = FilterState(estimate.stamp, estimate.pose, estimate.twist, self._mount, self._aligns, earlier)
        self._filter, self.running = PeakFilter(state, image), True
        self._smoother = FixedLagSmoother(estimate.pose)

    def stop(self) -> None:
        self.running = False

    def step(
        self, image: PolarImage, last: Estimate, stamp: float, hint: Pose | None, gyro: Gyro | None
    ) -> Estimate | None:
        if self._filter is None or stamp - self._filter.state.stamp > _LONGEST_GAP:
            self.stop()
        if not (self._filter and self.running and image.usable):
            return None
        wheels = None if hint is None else Twist.from_motion(hint, stamp - last.stamp)
        turn = gyro.turn(self._filter.state.stamp, stamp) if gyro else None
        share = self._filter.step(stamp, image, wheels, turn)
        if not share:
            return None
        pose, twist, width = self._filter.state.pose, self._filter.state.twist, self._filter.widths[0, 0]
        widths = np.array([width, width, 1])
        motion = last.pose.inverse() @ pose
        driven = twist.over(stamp - last.stamp)
        growth = _DRIFT**2 * (math.hypot(driven.x, driven.y) / width)
        growth[2] += _TURN_DRIFT**2 * abs(driven.heading)
        lever = last.pose.lever(motion)
        covariance = lever @ last.covariance @ lever.T + np.diag(growth * widths**2)
        step = np.diag((growth + _JITTER**2) * widths**2)
        return Estimate(stamp, pose, covariance, twist, step, min(share / _GOOD_SHARE, 1.0), True)

    def with_revisions(self, estimate: Estimate) -> Estimate:
        """Call it for every frame, whatever found its pose."""
        if not (self._filter and self.running):
            return estimate
        state, width = self._filter.state, self._filter.widths[0, 0]
        revised = self._smoother.revised(estimate.stamp, estimate.pose, state, width)
        return replace(estimate, revised=revised) if revised else estimate

    def straightened(self, peaks: Peaks) -> Peaks:
        """At their true bearings."""
        bearings = true_bearings(np.angle(peaks.places), self.bearing_errors)
        return peaks.at(np.abs(peaks.places) * np.exp(1j * bearings))
