"""`rslam run`: a recording in, a trajectory and a map out, without ROS."""

from __future__ import annotations

import argparse
import time
from dataclasses import asdict
from pathlib import Path

from rslam_ros.cli.console import progress, report_outcome
from rslam_ros.cli.inputs import add_input_arguments, input_title, open_input
from rslam_ros.core.config import METHODS
from rslam_ros.core.config.schema import updated

HELP = "Estimate the trajectory and the map of a recording."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="the pose estimator (default: the config's, or else auto, which chooses from the data)",
    )
    parser.add_argument(
        "--truth", type=Path, metavar="FILE", help="a TUM trajectory to report errors against"
    )
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.slam import Run
    from rslam_ros.core.pipeline import Pipeline
    from rslam_ros.io.recording import reading
    from rslam_ros.io.tum import read_tum
    from rslam_ros.report.metrics import frame_times
    from rslam_ros.report.results import Result, check_output_folder, write_results

    config, recording = open_input(args)
    config = updated(config, {"method": args.method or config.method})
    truth = read_tum(args.truth) if args.truth else None
    check_output_folder(args.out)

    started = time.perf_counter()
    pipeline = Pipeline(config)
    slam = Run(pipeline, recording.count)
    with reading(args.input):
        for _ in slam.steps(progress(recording, recording.count, "SLAM")):
            pass
    trajectory, occupancy = slam.trajectory(), pipeline.mapper.occupancy()

    facts = {
        "input": str(args.input),
        "format": recording.format,
        "method": pipeline.tracker.odometry.method,
        "reason": pipeline.tracker.odometry.reason,
        "frames": slam.frame_counts(),
        "timing": {"wall_s": time.perf_counter() - started, **frame_times(slam.used[:, 5])},
        "settings": asdict(config),
    }
    result = Result(
        input_title(args.input),
        trajectory,
        occupancy,
        facts,
        online=slam.online(),
        truth=truth,
        quality=slam.used[:, [0, 4]],
        warnings=[*dict.fromkeys(recording.notes), *slam.warnings()],
    )
    report_outcome(write_results(args.out, result), args.out)
