"""`rslam convert`: any recording as a bag or an npz, which gives the same trajectory."""

import argparse
from pathlib import Path

from rslam_ros.cli.console import one_line, progress, warn
from rslam_ros.cli.inputs import add_input_arguments, open_input
from rslam_ros.core.errors import InputError

HELP = "Write a recording as a ROS 2 bag or an npz."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "output", type=Path, metavar="OUTPUT", help="a new folder with no suffix for a bag, or a file.npz"
    )


def run(args: argparse.Namespace) -> None:
    from rslam_ros.io.arrays.npz import write_npz
    from rslam_ros.io.atomic import write_atomically
    from rslam_ros.io.bags.writer import write_bag
    from rslam_ros.io.text.imu import format_imu

    output = args.output
    if output.suffix.lower() not in ("", ".npz"):
        raise InputError(f"cannot write {output.suffix} files: {output} must end in .npz, or have no suffix")
    config, recording = open_input(args)
    if output.exists() and output.samefile(args.input):
        raise InputError(f"{output} is the input; choose another name")
    if output.suffix:
        frames = progress(recording.images("an npz (a bag takes clouds too)"), recording.count, "converting")
        count = write_npz(output, frames, config.mount)
        if recording.imu:
            table = output.with_name(f"{output.stem}_imu.csv")
            write_atomically(table, format_imu(*recording.imu()))
            print(f"wrote the IMU to {one_line(str(table))}")
        if recording.wheels:
            warn("an npz holds no wheel odometry; convert to a bag to keep it")
    else:
        imu, wheels = (
            recording.imu() if recording.imu else None,
            recording.wheels() if recording.wheels else None,
        )
        count = write_bag(
            output, progress(recording, recording.count, "converting"), config.mount, imu, wheels
        )
    for note in dict.fromkeys(recording.notes):
        warn(note)
    if count < recording.count:
        warn(f"{recording.count - count} of {recording.count} frames could not be read")
    print(f"wrote {count} frames to {one_line(str(output))}")
