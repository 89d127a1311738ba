"""Takes the jitter out of a path whose steps are hardly longer than the error of a match."""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.pose import Pose, Twist

_WINDOW = 16
# The deviation of the velocity's change from frame to frame: m/s, and a share of the speed.
_CHANGE, _CHANGE_SHARE = 0.01, 0.1
# In deviations of its match: no position is moved further.
_FURTHEST = 8.0


class PathSmoother:
    """Fits the last positions with a path that accelerates little. Headings stay as they are."""

    def __init__(self) -> None:
        self._window: deque[tuple[float, float, float, float, float]] = deque(maxlen=_WINDOW)

    def smoothed(self, estimate: Estimate, sigma: float | None) -> Estimate:
        """`sigma` is the deviation of its position. With None it passes as it is, and a new path begins."""
        if sigma is None:
            self._window.clear()
            return estimate
        self._window.append((estimate.stamp, *estimate.pose, sigma))
        if len(self._window) < 3:
            return estimate
        stamps, x, y, headings, sigmas = np.array(self._window).T
        places = x + 1j * y - complex(x[-1], y[-1])
        changes = np.diff(np.diff(np.eye(len(stamps)), axis=0) / np.diff(stamps)[:, None], axis=0)
        changes /= _CHANGE + _CHANGE_SHARE * abs(places[0]) / (stamps[-1] - stamps[0])
        stiffness = changes.T @ changes
        spread = np.linalg.inv(stiffness + np.diag(sigmas**-2))
        moves = -spread @ (stiffness @ places)
        # How much less the last step's error is now. The graph would otherwise let closures bend the path.
        left = (spread[-1, -1] + spread[-2, -2] - 2 * spread[-1, -2]) / (sigmas[-1] ** 2 + sigmas[-2] ** 2)
        scale = np.sqrt([left, left, 1])
        moves /= np.maximum(np.abs(moves) / (_FURTHEST * sigmas), 1)
        poses = list(map(Pose, (x + moves.real).tolist(), (y + moves.imag).tolist(), headings.tolist()))
        faster = complex(moves[-1] - moves[-2]) / (stamps[-1] - stamps[-2]) * cmath.exp(-1j * headings[-1])
        twist = estimate.twist
        # The oldest have few neighbours left, and keep what they were given before.
        revised = tuple(zip(stamps[:-1].tolist(), poses[:-1], strict=True))[-math.ceil(_WINDOW / 2) :]
        return replace(
            estimate,
            pose=poses[-1],
            twist=Twist(twist.forward + faster.real, twist.left + faster.imag, twist.turn),
            step_covariance=estimate.step_covariance * np.outer(scale, scale),
            revised=revised,
        )
