"""Both mappers' scores on scenario C, from estimated poses.

    python benchmarks/maps.py [--seeds N] [--roughness R ...] [FOLDER ...]

A FOLDER holds frames.npz, walls.csv and objects.csv, as `rslam simulate` writes them.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.io.formats import open_recording
from rslam_ros.sim.config import SimulationConfig
from rslam_ros.sim.map_score import MapScore, score_map
from rslam_ros.sim.simulation import Simulation

MAPPERS = ("auto", "published")
COLUMNS = ("rooms", "mapper", *MapScore._fields, "on target", "add, ms", "draw, ms")
TARGETS = np.array([0.85, 0.75, 0.90, 0.05])
# 1 where more is better.
SENSE = np.array([1, 1, 1, -1])


def measure(frames: Iterable[Frame], walls: Array, objects: Array) -> Array:
    """For each mapper: its four scores, then the CPU milliseconds to add a frame and to draw the map."""
    pipeline = Pipeline(Config())
    observations = [pipeline.process(frame)[0] for frame in frames]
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


def report(name: str, runs: list[Array]) -> None:
    for method, rows in zip(MAPPERS, np.swapaxes(runs, 0, 1), strict=True):
        median, worst = np.median(rows, axis=0), (rows[:, :4] * SENSE).min(axis=0) * SENSE
        scores = " | ".join(f"{a:.3f} ({b:.3f})" for a, b in zip(median[:4], worst, strict=True))
        met = ((rows[:, :4] - TARGETS) * SENSE >= 0).all(axis=1).sum()
        print(
            f"| {name} | {method} | {scores} | {met} of {len(rows)} | {median[4]:.1f} | {median[5]:.0f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=5, help="Rooms for each roughness.")
    parser.add_argument("--roughness", type=float, nargs="+", default=[0.05, 0.1, 0.2, 0.3, 0.5])
    args = parser.parse_args()
    print("Simulated; median (worst).\n")
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for folder in args.folders:
        walls, objects = (
            np.loadtxt(folder / name, delimiter=",", skiprows=1, ndmin=2)
            for name in ("walls.csv", "objects.csv")
        )
        frames = (frame for frame in open_recording(folder) if isinstance(frame, Frame))
        report(folder.name, [measure(frames, walls, objects)])
    for index, roughness in enumerate(args.roughness if args.seeds else []):
        seeds = range(100 * (index + 1), 100 * (index + 1) + args.seeds)
        rooms = (Simulation(SimulationConfig(seed=seed, roughness=roughness)) for seed in seeds)
        report(f"roughness {roughness:g}", [measure(room, room.walls, room.objects) for room in rooms])


if __name__ == "__main__":
    main()
