"""What `rslam run` and `rslam localize` have in common: flags, the run itself, and its results."""

import argparse
import math
import time
from pathlib import Path
from typing import Any

from rslam_ros.cli.console import progress, report_outcome
from rslam_ros.cli.inputs import add_input_arguments, input_title, open_input
from rslam_ros.core.config import METHODS
from rslam_ros.core.config.schema import updated
from rslam_ros.core.errors import RslamError
from rslam_ros.io.atomic import save_somewhere


def add_tracking_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="the pose estimator (default: the config's, or else auto, which chooses from the data)",
    )
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="a trajectory to report errors against (default: a data set's own)",
    )
    parser.add_argument(
        "--initial-pose",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="roughly where the robot starts in the session's map, in metres and radians (default: search)",
    )
    add_input_arguments(parser)


def track(args: argparse.Namespace, *, localize: bool = False, save_period: float = math.inf) -> None:
    from rslam_ros.core.pose import Pose
    from rslam_ros.io.recording import reading
    from rslam_ros.io.results.session import SESSION_FILE, write_session
    from rslam_ros.io.results.tum import read_tum
    from rslam_ros.report.run import ReportedRun, own_truth

    config, recording = open_input(args)
    config = updated(config, {"method": args.method or config.method})
    truth = read_tum(args.truth) if args.truth else own_truth(recording)
    run = ReportedRun(config, args.session, localize, args.initial_pose and Pose(*args.initial_pose))
    run.check_output(args.out)
    saved = time.perf_counter()
    with reading(args.input):
        frames = progress(recording, recording.count, "localising" if localize else "SLAM")
        for step in run.follow(recording, frames):
            if time.perf_counter() - saved > save_period and step.odometry.tracking:
                write_session(args.out / SESSION_FILE, run.pipeline.state())
                saved = time.perf_counter()
        run.check_usable()
    facts = {"input": str(args.input), "format": recording.format}
    summary: dict[str, Any] = {}
    folder, note = save_somewhere(
        args.out, lambda folder: summary.update(run.save(folder, input_title(args.input), truth, facts))
    )
    report_outcome(summary, folder)
    if note:
        raise RslamError(note)
