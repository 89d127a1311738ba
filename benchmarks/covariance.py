"""How often the true position lies inside the reported 95% ellipse, as known at each frame. Simulated.

python benchmarks/covariance.py [--runs 50] [--methods auto fm sfm lsm] [--scenarios A B C drive]
"""

import argparse

import numpy as np
from measure import print_table, room

from rslam_ros.core.config import Config
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pipeline import Pipeline

INSIDE_95 = 5.991
# Rooms other than those that the methods were developed in.
FIRST_SEED = 100


def squared_distances(simulation, methods):
    """By frame after the first, which is the origin, and by method."""
    pipelines = [Pipeline(Config(method=method)) for method in methods]
    for index, (frame, true) in enumerate(zip(simulation, simulation.truth, strict=True)):
        observation = preprocess(frame, Config().preprocess)
        tracks = [pipeline.step(observation) for pipeline in pipelines]
        misses = [np.subtract(track.pose[:2], true[1:3]) for track in tracks]
        if index:
            yield [
                miss @ np.linalg.solve(track.covariance[:2, :2], miss)
                for miss, track in zip(misses, tracks, strict=True)
            ]


def row(scenario, runs, methods):
    rooms = (room(FIRST_SEED + run, scenario=scenario) for run in range(runs))
    distances = np.array([each for simulation in rooms for each in squared_distances(simulation, methods)])
    return [scenario, *(f"{share:.1%}" for share in (distances < INSIDE_95).mean(axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--methods", nargs="+", default=["auto", "fm", "sfm", "lsm"])
    parser.add_argument("--scenarios", nargs="+", default=["A", "B", "C", "drive"])
    args = parser.parse_args()
    print_table(["scenario", *args.methods], (row(name, args.runs, args.methods) for name in args.scenarios))
