"""`rslam channel`: the paths, profiles and spreads of each position in a recording."""

import argparse
from pathlib import Path

from rslam_ros.cli.inputs import add_input_arguments, input_title, open_input

HELP = "Measure the radio channel at each position: paths, power profiles, delay and angular spreads."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--position",
        type=int,
        metavar="N",
        help="the frame, counted from 1, that gets figures of its own (default: the first with a path)",
    )
    parser.add_argument("--pdf", action="store_true", help="write each figure as a PDF too, for a manuscript")
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.sounding import write_channel
    from rslam_ros.io.recording import reading
    from rslam_ros.report.results import check_output_folder

    config, recording = open_input(args)
    check_output_folder(args.out)
    with reading(args.input):
        write_channel(
            args.out, input_title(args.input), recording, config.preprocess, args.position, args.pdf
        )
