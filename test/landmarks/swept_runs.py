"""Short simulated runs of a radar that moves during its sweep."""

from functools import cache

import numpy as np

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.sim.simulation import Simulation

# Seconds between frames, then speed and rate of turn against time.
RUNS = {
    "slow": (1.0, lambda t: 0.3 + 0 * t, lambda t: 0.2 * (t > 3.4)),
    "fast bend": (0.2, lambda t: 1 + 0 * t, lambda t: 0.67 + 0 * t),
    "reversing": (0.2, lambda t: np.clip(1.2 - 1.2 * t, -0.6, 0.6), lambda t: 0 * t),
    "on the spot": (0.2, lambda t: 0 * t, lambda t: 1.2 + 0 * t),
    "setting off": (0.2, lambda t: np.clip(t - 0.6, 0, 0.5), lambda t: 0 * t),
}


@cache
def simulation(name, frames=10, **settings):
    """Its path goes on for two frames more than are used, so that the last sweep has a path to follow."""
    period, speed, turn = RUNS[name]
    times = np.arange(100 * (frames + 1) + 1) * period / 100
    headings = np.cumsum(turn(times)) * period / 100
    places = 0.3 + 0.6j + np.cumsum(speed(times) * np.exp(1j * headings)) * period / 100
    path = np.column_stack([times, places.real, places.imag, headings])[::100]
    config = SimulationConfig(**{"seed": 21, "sweep_time": 0.95 * period, "gyro": True, **settings})
    return Simulation(config, path=path)


@cache
def frames_of(name, frames=10, **settings):
    run = simulation(name, frames, **settings)
    return [run.frame(index) for index in range(frames)], run.truth[:frames]


@cache
def observed(name, frames=10, **settings):
    made, truth = frames_of(name, frames, **settings)
    return observe(made), truth


def observe(frames):
    return [preprocess(frame, Config().preprocess) for frame in frames]
