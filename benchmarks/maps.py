"""Both mappers' scores on scenario C, from estimated poses.

    python benchmarks/maps.py [--seeds N] [--roughness R ...] [FOLDER ...]

A FOLDER holds frames.npz, walls.csv and objects.csv, as `rslam simulate` writes them.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from map_score import MapScore, score_map
from measure import print_table, unit

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, MappingConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.io.formats import open_recording
from rslam_ros.sim.simulation import Simulation

MAPPERS = ("auto", "published")
COLUMNS = ("rooms", "mapper", *MapScore._fields, "on target", "add, ms", "draw, ms")
TARGETS = np.array([0.85, 0.75, 0.90, 0.05])
# 1 where more is better.
SENSE = np.array([1, 1, 1, -1])


def measure(frames: Iterable[Frame], walls: Array, objects: Array) -> Array:
    """For each mapper: its four scores, then the CPU milliseconds to add a frame and to draw the map."""
    pipeline = Pipeline(Config())
    observations = [pipeline.process(frame).observation for frame in frames]
    pipeline.finish()
    poses = {row[0]: Pose.from_array(row[1:]) for row in pipeline.tracker.trajectory()}
    rows = []
    for method in MAPPERS:
        mapper, start = Mapper(MappingConfig(method)), time.process_time()
        for observation in observations:
            mapper.add(observation, poses[observation.stamp])
        added = time.process_time()
        occupancy = mapper.occupancy()
        seconds = np.array([(added - start) / len(observations), time.process_time() - added])
        rows.append([*score_map(occupancy, walls, objects), *1000 * seconds])
    return np.array(rows)


def summary(name: str, runs: list[Array]) -> Iterator[list[str]]:
    for method, rows in zip(MAPPERS, np.swapaxes(runs, 0, 1), strict=True):
        median, worst = np.median(rows, axis=0), (rows[:, :4] * SENSE).min(axis=0) * SENSE
        scores = [f"{usual:.3f} ({least:.3f})" for usual, least in zip(median[:4], worst, strict=True)]
        met = ((rows[:, :4] - TARGETS) * SENSE >= 0).all(axis=1).sum()
        yield [name, method, *scores, f"{met} of {len(rows)}", f"{median[4]:.1f}", f"{median[5]:.0f}"]


def table(args: argparse.Namespace) -> Iterator[list[str]]:
    for folder in args.folders:
        truth = (
            np.loadtxt(folder / name, delimiter=",", skiprows=1, ndmin=2)
            for name in ("walls.csv", "objects.csv")
        )
        frames = (frame for frame in open_recording(folder) if isinstance(frame, Frame))
        yield from summary(folder.name, [measure(frames, *truth)])
    for index, roughness in enumerate(args.roughness if args.seeds else [], 1):
        seeds = range(100 * index, 100 * index + args.seeds)
        rooms = (Simulation(SimulationConfig(seed=seed, roughness=roughness)) for seed in seeds)
        yield from summary(
            f"roughness {roughness:g}", [measure(room, room.walls, room.objects) for room in rooms]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=5, help="Rooms for each roughness.")
    parser.add_argument("--roughness", type=float, nargs="+", default=[0.05, 0.1, 0.2, 0.3, 0.5])
    args = parser.parse_args()
    print(f"Simulated; median (worst). U = {1000 * unit():.0f} ms.")
    print_table(COLUMNS, table(args))


if __name__ == "__main__":
    main()
