"""Position RMSE of every method, with KISS-ICP beside them.

RSLAM_DATA=FOLDER python benchmarks/accuracy.py [simulated] [moving] [indoor] [oxford] [marine] [evo]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from accuracy_measured import indoor, marine
from kiss import kiss_trajectory, points_of, tunings
from measure import estimate, print_table, recordings, rmse, room

from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.io.results.tum import write_tum

ODOMETRY = updated(Config(), {"loop.enabled": False})
MOVING_METHODS = ("auto", "fm", "sfm", "lsm")
CONFIGS = {
    "auto": Config(),
    "auto, no loop closure": ODOMETRY,
    **{method.upper(): updated(ODOMETRY, {"method": method}) for method in ("fm", "sfm", "lsm")},
}


def row(name, runs, average, unit=1000, digits=1):
    ours, theirs = [], []
    for frames, truth in runs:
        ours.append([rmse(estimate(frames, config), truth) for config in CONFIGS.values()])
        stamps = [frame.stamp for frame in frames]
        clouds = [points_of(preprocess(frame, ODOMETRY.preprocess)) for frame in frames]
        settings = tunings(frames[0].geometry.range_max)
        theirs.append([rmse(kiss_trajectory(stamps, clouds, tuning), truth) for tuning in settings])
    if not ours:
        return []
    columns = [*np.transpose(ours), min(np.transpose(theirs), key=average)]
    cells = [f"{average(errors) * unit:.{digits}f}" for errors in columns]
    if len(ours) > 1:
        cells = [
            f"{cell} ({max(errors) * unit:.{digits}f})" for cell, errors in zip(cells, columns, strict=True)
        ]
    return [[name, *cells]]


def rooms(scenario, seeds):
    for seed in range(seeds):
        simulation = room(seed, scenario=scenario)
        yield list(simulation), simulation.truth


def simulated_rows(seeds):
    for scenario in "ABC":
        yield from row(f"{scenario}, {seeds} rooms of our simulator", rooms(scenario, seeds), np.median)
    for scenario in "ABC":
        yield from row(f"{scenario}, 2 rooms of another", recordings(f"thz/*-{scenario}"), np.median)


def moving_rows(seeds):
    """With loop closure. No method was developed on the rooms from seed 300 on."""
    configs = [Config(method=method) for method in MOVING_METHODS]
    for name, settings in (("slow", {"speed": 0.3, "frame_period": 1.0}), ("fast", {"speed": 1.0})):
        simulations = (room(300 + seed, scenario="drive", **settings) for seed in range(seeds))
        ours = ((list(each), each.truth) for each in simulations)
        for source, runs in ((f"{seeds} rooms of ours", ours), ("another", recordings(f"thz/moving-{name}"))):
            errors = [[rmse(estimate(frames, each), truth) for each in configs] for frames, truth in runs]
            cells = [f"{np.median(each):.1f} ({max(each):.1f})" for each in 1000 * np.transpose(errors)]
            yield [f"{name}, {source}", *cells]


def check_against_evo():
    from evo.core import metrics
    from evo.tools.file_interface import read_tum_trajectory_file

    simulation = room(0)
    trajectory = estimate(simulation, CONFIGS["SFM"])
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "truth.tum"), Path(folder, "trajectory.tum")
        write_tum(files[0], simulation.truth)
        write_tum(files[1], trajectory)
        error = metrics.APE(metrics.PoseRelation.translation_part)
        error.process_data(tuple(map(read_tum_trajectory_file, files)))
    ours, theirs = rmse(trajectory, simulation.truth), error.get_statistic(metrics.StatisticsType.rmse)
    print(f"\nOne run's RMSE is {ours:.9f} m by our metric and {theirs:.9f} m by evo's.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument(
        "parts", nargs="*", default=["simulated", "moving", "indoor", "oxford", "marine", "evo"]
    )
    args = parser.parse_args()
    if "simulated" in args.parts:
        print_table(["simulated, mm: median (worst)", *CONFIGS, "KISS-ICP"], simulated_rows(args.seeds))
    if "moving" in args.parts:
        print_table(["moving, simulated, mm: median (worst)", *MOVING_METHODS], moving_rows(args.seeds // 2))
    if "indoor" in args.parts:
        indoor()
    if "oxford" in args.parts:
        print_table(["measured, m", *CONFIGS, "KISS-ICP"], row("oxford", recordings("oxford"), np.mean, 1, 3))
    if "marine" in args.parts:
        marine()
    if "evo" in args.parts:
        check_against_evo()
