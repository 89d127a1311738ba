"""Maps of the measured RadarHD runs against the lidar's obstacles, from estimated poses.

RSLAM_DATA=FOLDER python benchmarks/maps_measured.py
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from map_score import LidarScore, score_against_lidar
from measure import print_table, recordings

from rslam_ros.core.config import Config
from rslam_ros.core.pipeline import Pipeline

GROUPS = {
    "developed on": (112, 121, 124, 132, 140, 236),
    "held out": (114, 123, 128, 137, 230, 246),
}


def scores(run: int) -> Iterator[LidarScore]:
    for frames, truth in recordings(f"radarhd/{run}"):
        pipeline = Pipeline(Config())
        for frame in frames:
            pipeline.process(frame)
        pipeline.finish()
        lidar = np.loadtxt(
            Path(os.environ["RSLAM_DATA"], f"radarhd/{run}/lidar.csv"), delimiter=",", skiprows=1
        )
        path = pipeline.tracker.trajectory()[:, 1:3]
        yield score_against_lidar(pipeline.mapper.occupancy(), path, truth[:, 1:3], lidar)


def table() -> Iterator[list[str]]:
    for group, runs in GROUPS.items():
        if found := [score for run in runs for score in scores(run)]:
            spread = np.percentile(found, [50, 0, 100], axis=0).T
            yield [group, *("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in spread)]


if __name__ == "__main__":
    print("Measured; the median and the range of six runs.")
    print_table(["runs", *LidarScore._fields], table())
