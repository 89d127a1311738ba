"""Frames of point reflectors, drawn without the simulator, for radars of any geometry."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pose import Pose, Twist, wrap

AT_REST = Twist()


@dataclass(frozen=True)
class PointRadar:
    geometry: Geometry
    beam_degrees: float
    reflectors: int

    def frame(self, pose, stamp, twist=AT_REST, scene=0, offset=0.0):
        geometry = self.geometry
        random = np.random.default_rng(scene)
        points = random.uniform(-0.7, 0.7, (self.reflectors, 2)) * geometry.range_max
        strengths = random.uniform(0.2, 1, self.reflectors)
        noise = np.random.default_rng([scene, round(stamp * 1e3)])
        values = noise.rayleigh(1e-3, (geometry.rows, geometry.columns))
        for row, angle in enumerate(geometry.angles):
            now = pose @ twist.over(geometry.row_time_first + row * geometry.row_time_step)
            x, y = now.inverse().apply(points).T
            off_axis = wrap(np.arctan2(y, x) + offset - angle) / math.radians(self.beam_degrees)
            lit = np.abs(off_axis) < 1.5
            bins = (np.hypot(x, y)[lit, None] - geometry.range_min) / geometry.range_step
            near = np.round(bins).astype(int) + np.arange(-3, 4)
            echo = (strengths * np.exp(-2.77 * off_axis**2))[lit, None] * np.exp(-((near - bins) ** 2) / 1.5)
            inside = (near >= 0) & (near < geometry.columns)
            np.add.at(values[row], near[inside], echo[inside])
        return Frame(20 * np.log10(values) if geometry.logarithmic else values, geometry, stamp)

    def observe(self, *arguments, **keywords):
        return preprocess(self.frame(*arguments, **keywords), Config().preprocess)

    def drive(self, twists, period, **keywords):
        """Observations and true poses, with a velocity for each frame."""
        poses = [Pose()]
        for twist in twists[:-1]:
            poses.append(poses[-1] @ twist.over(period))
        return [self.observe(p, k * period, twists[k], **keywords) for k, p in enumerate(poses)], poses

    def but(self, **changes):
        return replace(self, geometry=replace(self.geometry, **changes))


WIDEBAND = PointRadar(Geometry(19, 3000, -math.pi / 2, math.pi / 18, 0.0, 15.0), 18, 90)
CHIP = PointRadar(Geometry(49, 256, -1.2, 0.05, 0.02, 10.8), 20, 120)
# Clockwise, logarithmic, and a quarter of a second for a sweep.
SCANNER = PointRadar(Geometry(200, 500, 0.0, -math.tau / 200, 0.1, 100.0, True, 0.0, 0.25 / 200), 3.5, 150)


def follow(estimator, observations, hints=None):
    hints = hints or [None] * len(observations)
    return [estimator.step(each, hint) for each, hint in zip(observations, hints, strict=True)]


def miss(estimate, pose):
    return math.hypot(estimate.pose.x - pose.x, estimate.pose.y - pose.y)


def inside_95(estimate, pose):
    error = np.subtract(estimate.pose, pose)[:2]
    return error @ np.linalg.solve(estimate.covariance[:2, :2], error) < 5.99


def rmse(estimates, poses):
    return math.sqrt(np.mean([miss(*pair) ** 2 for pair in zip(estimates, poses, strict=True)]))


def blank(radar, stamp):
    geometry = radar.geometry
    return preprocess(
        Frame(np.zeros((geometry.rows, geometry.columns)), geometry, stamp), Config().preprocess
    )
