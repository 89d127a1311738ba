"""`rslam play`: a recording through the real nodes in simulated time, with no launch system."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from rslam_ros.cli.inputs import add_config_argument, input_title, open_input
from rslam_ros.core.config import METHODS, Config
from rslam_ros.core.config.schema import updated
from rslam_ros.io.options import InputOptions

if TYPE_CHECKING:
    from rslam_ros.cli.chain import Source

HELP = "Replay a bag, or another recording, through the ROS 2 nodes, and write the trajectory and the map."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # The replay node has no other flag for reading; `rslam convert` settles what an input leaves open.
    parser.set_defaults(**vars(InputOptions()))
    parser.add_argument("input", type=Path, metavar="INPUT", help="a bag, or another recording")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--method", type=str.lower, choices=METHODS, help="the pose estimator")
    parser.add_argument(
        "--truth", type=Path, metavar="FILE", help="a TUM trajectory to report errors against"
    )
    add_config_argument(parser)
    parser.add_argument("--topic", default="", help="a bag's radar topic")
    parser.add_argument(
        "--imu", default="", metavar="TOPIC|FILE|off", help="the gyro (default: the only one)"
    )
    parser.add_argument("--wheels", default="", metavar="TOPIC|off", help="a bag's wheel odometry")
    parser.add_argument(
        "--speed",
        type=float,
        default=0.0,
        help="times the recorded pace (default: as fast as the nodes can go)",
    )


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.chain import run_chain

    run_chain(args.out, lambda: _recording(args))


def _recording(args: argparse.Namespace) -> tuple[Config, Source]:
    from rslam_ros.cli.chain import Source
    from rslam_ros.io.config import read_settings
    from rslam_ros.io.results.tum import read_tum

    config, recording = open_input(args)
    config = updated(config, {"method": args.method or config.method})
    given = {
        name: value for source in args.config for name, value in read_settings(source, for_nodes=True).items()
    }
    return config, Source(
        "replay",
        input_title(args.input),
        recording.count,
        {"input": str(args.input), "format": recording.format},
        [
            str(args.input.absolute()),
            f"--topic={args.topic}",
            f"--speed={args.speed}",
            f"--imu={args.imu}",
            f"--wheels={args.wheels}",
        ],
        {"wheel_odometry": recording.wheels is not None} | given | {"method": config.method},
        read_tum(args.truth) if args.truth else None,
    )
