"""`rslam run`: a recording in, a trajectory and a map out, without ROS."""

import argparse
import math
from pathlib import Path

from rslam_ros.cli.inputs import seconds
from rslam_ros.cli.tracking import add_tracking_arguments, track

HELP = "Estimate the trajectory and the map of a recording."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_tracking_arguments(parser)
    parser.add_argument(
        "--session", type=Path, metavar="FILE", help="an earlier run's session.npz, to go on with its map"
    )
    parser.add_argument(
        "--save-period",
        type=seconds,
        default=math.inf,
        metavar="SECONDS",
        help="also write session.npz this often while running",
    )


def run(args: argparse.Namespace) -> None:
    track(args, save_period=args.save_period)
