"""Loop closure and localisation: python benchmarks/slam.py [oval] [localize] [floor] [measured]

The last two need RSLAM_DATA. floor takes about five minutes for each seed.
"""

import argparse
import os
import resource
import time
from pathlib import Path

import numpy as np
from map_score import centres
from measure import print_machine, print_table, rmse, room, unit
from scipy.spatial import cKDTree
from slam_measured import heat_maps

from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.graph.rigid import between
from rslam_ros.core.graph.solver import optimise
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import OCCUPIED
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.sim.paths import oval
from rslam_ros.sim.simulation import Simulation

LAP, STARTS, FRAMES = 46, 23, 10


def observe(simulation):
    return [preprocess(frame, Config().preprocess) for frame in simulation]


def mapped(observations, method="auto", loops=True):
    pipeline = Pipeline(updated(Config(), {"method": method, "loop.enabled": loops}))
    for observation in observations:
        pipeline.step(observation)
    pipeline.finish()
    return pipeline


def false_closure_shift(pipeline, trials):
    """The furthest that a keyframe moves when one closure says that two places over 1 m apart are one."""
    random, worst = np.random.default_rng(0), 0.0
    graph = pipeline.tracker.graph
    poses, edges = optimise(graph.poses, graph.edges.rows), graph.edges.rows
    while trials:
        start, end = random.integers(len(poses), size=2)
        if np.hypot(*(poses[start] - poses[end])[:2]) > 1:
            false = np.array([(start, end, (0, 0, 0), np.eye(3) * 1e6, True)], edges.dtype)
            moved = optimise(poses, np.concatenate([edges, false])) - poses
            worst, trials = max(worst, np.hypot(*moved[:, :2].T).max()), trials - 1
    return worst


def three_laps(seed):
    simulation = room(seed, laps=3)
    observations = observe(simulation)
    runs = [mapped(observations, method, loops) for method in ("auto", "sfm") for loops in (False, True)]
    errors = [rmse(run.tracker.trajectory(), simulation.truth) for run in runs]
    return seed, *(f"{1e3 * each:.1f}" for each in (*errors, false_closure_shift(runs[1], 10)))


def localize(seed):
    """One lap is mapped. The starts are on a later lap, and on that lap driven the other way round."""
    first_lap = room(seed)
    session, origin = mapped(observe(first_lap)).state(), Pose.from_array(first_lap.path[0, 1:]).inverse()
    later = oval(2, start=3 * LAP + 0.6)[: LAP + FRAMES]
    backwards = np.column_stack([later[:, 0], later[::-1, 1:3], later[::-1, 3] + np.pi])
    row = [seed]
    for path in (later, backwards):
        observations = [
            preprocess(first_lap.radar.frame(Pose.from_array(pose), stamp), Config().preprocess)
            for stamp, pose in zip(path[:, 0], path[:, 1:], strict=True)
        ]
        truth, worst = origin.apply(path[:, 1:3]), []
        for start in range(0, LAP, LAP // STARTS):
            pipeline = Pipeline(Config(), session=session, localize=True)
            tracks = [pipeline.step(each) for each in observations[start : start + FRAMES]]
            misses = [
                np.hypot(*(true - track.pose[:2])) if track.placed else np.inf
                for track, true in zip(tracks, truth[start:], strict=False)
            ]
            worst.append(max(misses[5:]))
        row += [f"{np.mean(np.array(worst) < 0.02):.0%}", f"{1e3 * np.median(worst):.1f}"]
    return row


def floor(seed):
    folder = Path(os.environ["RSLAM_DATA"], "floorplan")
    world, path = (str(next(folder.glob(pattern))) for pattern in ("*.yaml", "*.tum"))
    simulation = Simulation(SimulationConfig(world=world, scenario=path, seed=seed))
    truth, pipeline, ideal = simulation.truth, Pipeline(Config()), Mapper(Config().mapping)
    odometry, seconds, units = [], [], []
    for index, frame in enumerate(simulation):
        if index % 500 == 0:
            units.append(unit())
        started = time.process_time()
        track = pipeline.process(frame)
        observation = track.observation
        seconds.append(time.process_time() - started)
        odometry.append((track.stamp, *track.odometry.pose))
        ideal.add(observation, Pose.from_array(truth[index, 1:]))
    pipeline.finish()
    trajectory, tenths = pipeline.tracker.trajectory(), np.array_split(np.array(seconds), 10)
    walls, true_walls = (centres(mapper.occupancy(), OCCUPIED) for mapper in (pipeline.mapper, ideal))

    graph = pipeline.tracker.graph
    frames = cKDTree(trajectory[:, 1:]).query(graph.poses)[1]
    closures = graph.edges.rows[graph.edges["closure"]]
    true_motions = between(truth[frames[closures["start"]], 1:], truth[frames[closures["end"]], 1:])
    misses = between(closures["motion"], true_motions)
    # A blind closure claims nothing along the direction that it cannot see.
    distances = np.einsum("ni,nij,nj->n", misses, closures["information"], misses)
    false = (np.hypot(misses[:, 0], misses[:, 1]) + np.abs(misses[:, 2]) > 0.1) & (distances > 100)
    # A wall is drawn twice where two visits to one place disagree.
    first, second = cKDTree(truth[:, 1:3]).query_pairs(1.0, output_type="ndarray").T
    errors = trajectory[:, 1:3] - truth[:, 1:3]
    disagreement = np.hypot(*(errors[first] - errors[second]).T).max()
    stray = np.mean(cKDTree(true_walls).query(walls)[0] > 0.15)
    figures = {
        "RMSE of the odometry (mm)": f"{1e3 * rmse(np.array(odometry), truth):.0f}",
        "RMSE (mm)": f"{1e3 * rmse(trajectory, truth):.0f}",
        "keyframes": len(graph),
        "closures": len(closures),
        "false closures": false.sum(),
        "most that poses within 1 m disagree (mm)": f"{1e3 * disagreement:.0f}",
        "occupied cells over 15 cm from those that true poses give": f"{stray:.1%}",
        "shift by a false closure (mm)": f"{1e3 * false_closure_shift(pipeline, 3):.2f}",
        "mean time (U)": f"{np.mean(seconds) / np.median(units):.2f}",
        "99th percentile (U)": f"{np.percentile(seconds, 99) / np.median(units):.2f}",
        "last tenth over first": f"{tenths[-1].mean() / tenths[0].mean():.2f}",
        "peak memory (MB)": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }
    print_table((f"office floor, seed {seed}", "simulated"), figures.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["oval", "localize", "floor", "measured"])
    parser.add_argument("--seeds", type=int, nargs="+", help="default: 0 to 5, and 0 for the floor")
    args = parser.parse_args()
    print_machine()
    if "oval" in args.parts:
        heading = "auto, odometry", "auto, closed", "sfm, odometry", "sfm, closed", "shift by a false closure"
        print_table(("three laps, RMSE (mm), seed", *heading), map(three_laps, args.seeds or range(6)))
    if "localize" in args.parts:
        heading = "within 2 cm from frame 6", "median of the worst (mm)"
        print_table(
            ("starts without a hint, seed", *heading, *(f"the other way: {each}" for each in heading)),
            map(localize, args.seeds or range(6)),
        )
    if "RSLAM_DATA" not in os.environ:
        print("RSLAM_DATA is not set, so the floor and the measured runs are left out")
        return
    if "floor" in args.parts:
        for seed in args.seeds or [0]:
            floor(seed)
    if "measured" in args.parts:
        heat_maps(Path(os.environ["RSLAM_DATA"], "radarhd"))


if __name__ == "__main__":
    main()
