"""Learns by how much the radar's bearings are off, from the direction in which the robot drives."""

import cmath
import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.image import PolarImage
from rslam_ros.core.pose import Pose, Twist

# Deviations: of the offset from the antenna, in widths of a peak, and from the mounting; of a robot's course.
_ANTENNA, _MOUNTING, _SIDESLIP = 0.3, math.radians(1), math.radians(1.2)
# A stretch of path is this many peak widths long.
_STRETCH = 5
# In deviations of the offset: the most that a stretch may turn, and be off course.
_STRAIGHT, _ON_COURSE = 1.5, 3.5
# The share of the sideslip's variance that does not average out over many stretches.
_LASTING_SIDESLIP = 0.1
_SCALE_ERROR = 0.005


class Boresight:
    """An offset in bearing leaves every turn as it is, and turns every step by the same angle.

    The wheels tell the true course. Without them, the robot is taken to drive along its x axis.
    """

    def __init__(self, mount: Pose, learns: bool) -> None:
        self.offset = 0.0
        self._mount, self._learns = mount, learns
        self._start = Pose()
        self._last: Estimate | None = None
        # Places as they came and after turning: the last one, and the one about which the path is turned.
        self._latest = self._pivot = (0j, 0j)
        self._wheels: Pose | None = Pose()
        self._courses = 0j
        self._sigma = self._trust = 0.0
        self._adopted = False

    def adopt(self, offset: float) -> None:
        """From now on the offset is learnt elsewhere, and the estimates' covariance allows for its error."""
        self.offset, self._adopted = offset, True

    def corrected(
        self, estimate: Estimate, image: PolarImage, hint: Pose | None, revisable: bool
    ) -> Estimate:
        """While earlier frames are `revisable`, a new offset turns their steps too, and so bends no path."""
        before, self._last = self._last or estimate, estimate
        self._wheels = None if hint is None or self._wheels is None else self._wheels @ hint
        if estimate.tracking:
            self._sigma = math.hypot(_ANTENNA * image.bearing_width, _MOUNTING)
        # The first sweep's velocity is only a guess, and so is the course of the step from it.
        starting = bool(image.delay) and not before.covariance.any()
        if estimate.tracking and estimate.blind_direction is None and not (self._adopted or starting):
            self._learn(estimate.pose, _STRETCH * image.range_width)
        else:
            self._start, self._wheels = estimate.pose, Pose()
        if not revisable:
            self._pivot = self._latest
        turned = self._turned(estimate)
        self._latest = complex(*estimate.pose[:2]), complex(*turned.pose[:2])
        if estimate.revised:
            self._pivot = complex(*estimate.revised[0][1][:2]), complex(*turned.revised[0][1][:2])
        if self._adopted:
            return turned
        x, y, _ = turned.pose
        sigmas = [[self._sigma * math.sqrt(1 - self._trust)], [_SCALE_ERROR]]
        shared = np.array([(-y, x, 0), (x, y, 0)]) * sigmas
        return replace(turned, covariance=turned.covariance + shared.T @ shared)

    def _turned(self, estimate: Estimate) -> Estimate:
        """With its way from the pivot turned by the offset."""
        turn = cmath.exp(-1j * self.offset)
        shift = self._pivot[1] - self._pivot[0] * turn

        def moved(pose: Pose) -> Pose:
            place = complex(pose.x, pose.y) * turn + shift
            return Pose(place.real, place.imag, pose.heading)

        # Turning the whole path would turn its covariance. The offset changes too slowly to matter.
        axes = Pose(heading=-self.offset).rotation()
        velocity = complex(estimate.twist.forward, estimate.twist.left) * turn
        twist = Twist(velocity.real, velocity.imag, estimate.twist.turn)
        return replace(
            estimate,
            pose=moved(estimate.pose),
            covariance=axes @ estimate.covariance @ axes.T,
            twist=twist,
            revised=tuple((stamp, moved(pose)) for stamp, pose in estimate.revised),
        )

    def _learn(self, pose: Pose, length: float) -> None:
        stretch, wheels = self._start.inverse() @ pose, self._wheels
        if math.hypot(stretch.x, stretch.y) < length:
            return
        self._start, self._wheels = pose, Pose()
        if not self._learns or abs(stretch.heading) > _STRAIGHT * self._sigma:
            return
        if wheels is None:
            measured, expected = Twist.from_motion(self._mount @ stretch @ self._mount.inverse(), 1), 1 + 0j
        else:
            measured, expected = Twist.from_motion(stretch, 1), complex(*Twist.from_motion(wheels, 1)[:2])
        course = complex(measured.forward, measured.left) * cmath.exp(-1j * cmath.phase(expected))
        course *= math.copysign(1, course.real)
        if abs(cmath.phase(course)) < _ON_COURSE * self._sigma:
            # A fast vehicle's one long step is still only one measurement.
            self._courses += course / abs(course) if course else 0
            self._trust = 1 / (
                1 + (_SIDESLIP / self._sigma) ** 2 * (_LASTING_SIDESLIP + 1 / max(abs(self._courses), 1))
            )
            self.offset = self._trust * cmath.phase(self._courses)
