"""Simulated observations that the tests of loop closure and localisation share."""

from dataclasses import replace
from functools import cache

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.sim.paths import oval
from rslam_ros.sim.simulation import Simulation

LAP = 46
COARSE = {"start_frequency": 77, "stop_frequency": 81, "frequency_step": 12, "beam_width": 10}


def observed(path, **settings):
    """Observations along a path through the laboratory, and their truth in the frame of the oval's start."""
    frames = Simulation(SimulationConfig(**settings), path=path)
    origin = Pose.from_array(oval()[0, 1:]).inverse()
    truth = np.array([(row[0], *(origin @ Pose.from_array(row[1:]))) for row in path])
    return [preprocess(frame, Config().preprocess) for frame in frames], truth


@cache
def three_laps():
    return observed(oval(3))


@cache
def first_lap_session():
    return mapped(three_laps()[0][:LAP]).state()


def mapped(observations, settings=None, **options):
    pipeline = Pipeline(updated(Config(), settings or {}), **options)
    for observation in observations:
        pipeline.step(observation)
    pipeline.finish()
    return pipeline


def restamped(observations, first=0.0):
    return [replace(each, stamp=first + index) for index, each in enumerate(observations)]


def misses(poses, truth):
    return np.hypot(*(poses[:, 1:3] - truth[:, 1:3]).T)


def rmse(poses, truth):
    return np.sqrt(np.mean(misses(poses, truth) ** 2))
