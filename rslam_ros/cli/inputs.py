"""The flags of every command that reads a recording or settings."""

from __future__ import annotations

import argparse
import math
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.io import options

if TYPE_CHECKING:
    from rslam_ros.io.recording import Recording


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="FILE",
        help="settings in YAML, or the name of a shipped profile; may be repeated, and the last one wins",
    )


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="an npz or MATLAB file, a bag, a public data set, a folder of images or a manifest of sweeps",
    )
    add_config_argument(parser)
    group = parser.add_argument_group("reading INPUT (needed only where the file leaves it open)")
    group.add_argument("--topic", default="", help="a bag's radar topic")
    group.add_argument(
        "--imu",
        default="",
        metavar="TOPIC|FILE|off",
        help="a bag's topic or a CSV file (default: the only Imu topic, or imu.csv beside INPUT)",
    )
    group.add_argument("--wheels", default="", metavar="TOPIC|off", help="a bag's wheel odometry")
    group.add_argument("--axes", default="", metavar="ORDER", help="an array's axes, as in angle,range,frame")
    for flag, choices, text in (
        ("--scale", options.SCALES, "what the values are; log is any logarithm, in unknown units"),
        ("--angle-unit", options.ANGLE_UNITS, "the unit of the angles"),
        ("--range-unit", options.RANGE_UNITS, "the unit of the ranges, or of round-trip delays"),
        ("--stamp-unit", options.STAMP_UNITS, "the unit of the stamps"),
        ("--frequency-unit", options.FREQUENCY_UNITS, "the unit of a sweep's frequencies"),
        ("--sweep-format", options.SWEEP_FORMATS, "the two value columns of an analyser's CSV"),
        ("--window", options.WINDOWS, "applied to sweeps before the inverse FFT (default: hann)"),
    ):
        group.add_argument(flag, type=str.lower, choices=list(choices), default="", help=text)
    group.add_argument("--parameter", default="", metavar="S21", help="which of a sweep's traces to use")
    group.add_argument("--calibration", default="", metavar="FILE", help="a sweep to divide every sweep by")
    group.add_argument(
        "--background", default="", metavar="FILE", help="a sweep to subtract from every sweep"
    )
    group.add_argument("--clockwise", action="store_true", help="the file's angles count clockwise")
    group.add_argument(
        "--period",
        type=seconds,
        default=0.0,
        metavar="SECONDS",
        help="time between frames, in place of stamps",
    )
    for role in options.VARIABLES:
        group.add_argument(f"--{role}-var", default="", metavar="NAME", help=f"the variable with the {role}")


def open_input(args: argparse.Namespace) -> tuple[Config, Recording]:
    from rslam_ros.io.config import read_settings, sets_mount
    from rslam_ros.io.formats import open_recording

    given = [read_settings(source) for source in args.config]
    config = reduce(updated, given, Config())
    names = [field.name for field in fields(options.InputOptions) if field.name != "sensor"]
    chosen = options.InputOptions(config.sensor, **{name: getattr(args, name) for name in names})
    recording = open_recording(args.input, chosen)
    return config if any(map(sets_mount, given)) else recording.mounted(config), recording


def input_title(path: Path) -> str:
    """The input's name for a figure; a file's own name often says less than its folder's."""
    path = path.resolve()
    return path.name if path.is_dir() else f"{path.parent.name}/{path.name}"


def seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 1e-6 <= seconds <= 1e6:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")
    return seconds
