"""What `rslam run` and `rslam localize` have in common: flags, the run itself, and its results."""

from __future__ import annotations

import argparse
import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rslam_ros.cli.console import progress, report_outcome
from rslam_ros.cli.inputs import add_input_arguments, input_title, open_input
from rslam_ros.core.config import METHODS, Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.errors import InputError

if TYPE_CHECKING:
    from rslam_ros.cli.slam import Run
    from rslam_ros.core.pipeline import Pipeline


def add_tracking_arguments(parser: argparse.ArgumentParser) -> None:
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
    parser.add_argument(
        "--initial-pose",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="roughly where the robot starts in the session's map, in metres and radians (default: search)",
    )
    add_input_arguments(parser)


def track(args: argparse.Namespace, *, localize: bool = False, save_period: float = math.inf) -> None:
    from rslam_ros.cli.slam import Run
    from rslam_ros.io.recording import reading
    from rslam_ros.io.session import SESSION_FILE, session_bytes, write_session
    from rslam_ros.io.tum import read_tum
    from rslam_ros.report.metrics import frame_times
    from rslam_ros.report.results import Result, check_output_folder, write_results
    from rslam_ros.report.views import Views

    config, recording = open_input(args)
    config = updated(config, {"method": args.method or config.method})
    truth = read_tum(args.truth) if args.truth else None
    check_output_folder(args.out)
    pipeline = _pipeline(args, config, localize)
    tracker, slam, views = pipeline.tracker, Run(pipeline, recording.count), Views()

    started = saved = time.perf_counter()
    with reading(args.input):
        frames = progress(recording, recording.count, "localising" if localize else "SLAM")
        for observation, step in slam.steps(frames):
            views.add(observation, tracker.mount)
            if time.perf_counter() - saved > save_period and step.placed and step.odometry.tracking:
                write_session(args.out / SESSION_FILE, pipeline.state())
                saved = time.perf_counter()
    if not localize and "mapping" not in slam.statuses():
        raise InputError(
            f"no place in {args.input} was recognised in {args.session}, so the map cannot go on from it; "
            "give --initial-pose if you know where the recording starts"
        )
    pipeline.finish()
    trajectory, occupancy, closures = slam.trajectory(), pipeline.mapper.occupancy(), tracker.closures()

    facts = {
        "input": str(args.input),
        "format": recording.format,
        "method": tracker.odometry.method,
        "reason": tracker.odometry.reason,
        "frames": slam.frame_counts(),
        **({"session": str(args.session), "status": slam.statuses()} if args.session else {}),
        "graph": {"keyframes": len(tracker.keyframes()), "closures": len(closures)},
        "timing": {"wall_s": time.perf_counter() - started, **frame_times(slam.used[:, 2])},
        "settings": asdict(config),
    }
    result = Result(
        input_title(args.input),
        trajectory,
        occupancy,
        facts,
        online=slam.online(),
        truth=truth,
        quality=slam.used[:, :2],
        warnings=[*dict.fromkeys(recording.notes), *slam.warnings(), *_unplaced(slam)],
        seconds=slam.used[:, ::2],
        views=views,
        closures=None if localize else closures,
        in_saved_map=bool(args.session),
    )
    has_session = not localize and len(tracker.keyframes())
    files = {SESSION_FILE: session_bytes(pipeline.state())} if has_session else {}
    report_outcome(write_results(args.out, result, files), args.out)


def _pipeline(args: argparse.Namespace, config: Config, localize: bool) -> Pipeline:
    from rslam_ros.core.pipeline import Pipeline
    from rslam_ros.core.pose import Pose
    from rslam_ros.io.recording import reading
    from rslam_ros.io.session import read_session, session_path

    if args.session is None:
        if args.initial_pose:
            raise InputError("--initial-pose is a pose in a saved map, and needs --session")
        return Pipeline(config)
    path = session_path(args.session)
    if localize and path.resolve().parent == args.out.resolve():
        raise InputError(f"{args.out} holds the results that the session came with; choose another --out")
    with reading(path):
        pipeline = Pipeline(config, session=read_session(path), localize=localize)
    if args.initial_pose:
        pipeline.tracker.set_pose(Pose(*args.initial_pose))
    return pipeline


def _unplaced(slam: Run) -> list[str]:
    used, placed = len(slam.used), len(slam.pipeline.tracker.trajectory(solve=False))
    if not placed:
        return ["unknown place: nothing in the recording is in the session's map, so no pose is claimed"]
    if placed < used:
        return [f"{used - placed} of {used} frames have no pose: lost, or in a place that the map lacks"]
    return []
