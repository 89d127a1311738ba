"""`rslam localize`: a recording's poses in a saved map, which stays as it is."""

import argparse
from pathlib import Path

from rslam_ros.cli.tracking import add_tracking_arguments, track

HELP = "Find the poses of a recording in the map of an earlier run."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("session", type=Path, metavar="SESSION", help="the session.npz of an earlier run")
    add_tracking_arguments(parser)


def run(args: argparse.Namespace) -> None:
    track(args, localize=True)
