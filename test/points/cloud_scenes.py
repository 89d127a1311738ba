"""A radar that drives among posts and reports some of them as points, and an IMU that rides along."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from rslam_ros.core.config import Config
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose, Twist

PERIOD, START = 0.1, 1000.0


def weaving(seconds):
    return Twist(0.6, 0, 0.5 * math.sin(seconds))


def imu_rows(twist_at, seconds, bias=0.0, rotation=None):
    """At 100 Hz. `rotation` turns the IMU's axes into the robot's."""
    times = np.arange(-0.005, seconds + 0.1, 0.01)
    rng = np.random.default_rng(1)
    rates, gravity = rng.normal(0, 0.002, (len(times), 3)), rng.normal((0, 0, 9.81), 0.05, (len(times), 3))
    rates[:, 2] += [twist_at(time).turn + bias for time in times]
    axes = np.eye(3) if rotation is None else rotation
    return np.column_stack([START + times, rates @ axes, gravity @ axes])


@dataclass
class Drive:
    seconds: float = 6.0
    twist_at: object = weaving
    count: int = 30
    # The sign of a receding point's speed; None for a radar without Doppler.
    sign: float | None = 1
    # Of the whole scene, and of the speed.
    scale: float = 1.0
    start: Pose = Pose()
    seed: int = 0

    def __post_init__(self):
        self.posts = np.random.default_rng(7).uniform(-12, 14, (260, 2)) * self.scale
        self.times = np.arange(0, self.seconds, PERIOD)
        poses = [self.start]
        for time in self.times[:-1]:
            poses.append(poses[-1] @ self.twist(time + PERIOD / 2).over(PERIOD))
        self.poses = np.array(poses)
        rng = np.random.default_rng(self.seed)
        self.frames = [self._frame(time, pose, rng) for time, pose in zip(self.times, poses, strict=True)]

    def twist(self, time):
        forward, left, turn = self.twist_at(time)
        return Twist(forward * self.scale, left * self.scale, turn)

    def _frame(self, time, pose, rng):
        """The nearer posts are seen more often, and one point in ten is a ghost."""
        seen = pose.inverse().apply(self.posts) @ (1, 1j)
        seen = seen[(abs(np.angle(seen)) < 1.2) & (abs(seen) > 0.5 * self.scale)]
        seen = seen[np.argsort(abs(seen) * rng.uniform(1, 1.5, len(seen)))[: min(self.count, 50)]]
        # A finer radar gives several points for each post.
        seen = np.resize(seen, self.count)
        count, twist = len(seen), self.twist(time)
        speeds = -(seen.conj() / abs(seen) * complex(*twist[:2])).real + rng.normal(0, 0.03, count)
        ranges, bearings = abs(seen) + rng.normal(0, 0.03, count), np.angle(seen) + rng.normal(0, 0.03, count)
        ghosts = rng.random(count) < 0.1
        ranges[ghosts], speeds[ghosts] = rng.uniform((1, -2), (8, 2), (ghosts.sum(), 2)).T * self.scale
        points = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), np.zeros(count)])
        return PointFrame(points, None if self.sign is None else self.sign * speeds, None, START + time)

    def wheels(self, gain_at=lambda _: 1):
        """The poses by wheels that count `gain_at(time)` times the motion."""
        poses = [self.start]
        for time in self.times[:-1] + PERIOD / 2:
            poses.append(poses[-1] @ self.twist(time).over(PERIOD * gain_at(time)))
        return poses

    def run(self, imu=None, config=None, wheels=None, **options):
        """The pipeline after all frames, and their tracks."""
        pipeline = Pipeline(config or Config(), **options)
        if imu is not None:
            pipeline.tracker.odometry.gyro.add(imu)
        wheels = wheels or [None] * len(self.frames)
        return pipeline, [pipeline.process(*each) for each in zip(self.frames, wheels, strict=True)]

    def error(self, pipeline):
        """The worst of the final trajectory, in metres."""
        return np.hypot(*(pipeline.tracker.trajectory()[:, 1:3] - self.poses[:, :2]).T).max()


class CorridorDrive(Drive):
    """Between two bare walls, whose echoes come from other spots in every frame."""

    def _frame(self, time, pose, rng):
        self.posts = np.column_stack([pose.x + rng.uniform(-3, 9, 120), rng.choice([-1.2, 1.2], 120)])
        return super()._frame(time, pose, rng)


def in_steps(drive, step):
    """Round its Doppler speeds, as a radar with short bursts of chirps does."""
    drive.frames = [replace(frame, doppler=np.rint(frame.doppler / step) * step) for frame in drive.frames]
    return drive


def with_points(frame, points, speeds):
    return PointFrame(np.vstack([frame.points, points]), np.append(frame.doppler, speeds), None, frame.stamp)


def tilted(frame, roll, pitch):
    """As a radar with this mounting reports it."""
    points = Rotation.from_euler("xy", (roll, pitch)).inv().apply(frame.points)
    return PointFrame(points, frame.doppler, None, frame.stamp)
