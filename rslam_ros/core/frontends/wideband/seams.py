"""The position at the stamp of a sweep in which the radar braked or set off.

A sweep's motion has one acceleration. Where the true one comes and goes, that motion still explains the
echoes, but is off by centimetres at the start of a long sweep. The sweep before has just ended there.
"""

from collections import OrderedDict
from dataclasses import replace

import numpy as np

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.wideband.sweep import Sweep, usual_accelerations
from rslam_ros.core.pose import Pose

# In metres: a sweep's own start is left alone below this error, and no other's end is trusted beyond it.
_LEAST_ERROR = 0.003
# More stamps than a smoother revises.
_REMEMBERED = 600


class Seams:
    def __init__(self) -> None:
        self._last: tuple[Estimate, Sweep] | None = None
        self._shifts: OrderedDict[float, complex] = OrderedDict()

    def mended(self, estimate: Estimate, sweep: Sweep | None) -> Estimate:
        """Call it for every frame. What is shifted here stays so when it is revised."""
        last, self._last = self._last, (estimate, sweep) if sweep and estimate.tracking else None
        if last and self._last and sweep and sweep.stamp_error > _LEAST_ERROR:
            self._shifts[estimate.stamp], variance = _shift(*last, estimate, sweep)
            estimate = replace(estimate, covariance=estimate.covariance + np.diag([variance, variance, 0]))
            if len(self._shifts) > _REMEMBERED:
                self._shifts.popitem(last=False)
        if not self._shifts:
            return estimate
        revised = tuple((stamp, self._shifted(stamp, pose)) for stamp, pose in estimate.revised)
        return replace(estimate, pose=self._shifted(estimate.stamp, estimate.pose), revised=revised)

    def _shifted(self, stamp: float, pose: Pose) -> Pose:
        shift = self._shifts.get(stamp)
        return Pose(pose.x + shift.real, pose.y + shift.imag, pose.heading) if shift else pose


def _shift(last: Estimate, before: Sweep, estimate: Estimate, sweep: Sweep) -> tuple[complex, float]:
    """Towards where the sweep before would put the radar at this stamp, and the variance that remains."""
    seconds = estimate.stamp - last.stamp - before.middle
    start = dict(estimate.revised).get(last.stamp, last.pose)
    ended = start @ before.at_stamp.inverse() @ before.pose_at(seconds)
    unseen = usual_accelerations(0)[0] * max(seconds - before.half, 0) ** 2 / 2
    own, other = sweep.stamp_error**2, before.stamp_error**2 + unseen**2 + _LEAST_ERROR**2
    share = own / (own + other)
    return share * complex(ended.x - estimate.pose.x, ended.y - estimate.pose.y), share * other / 4
