"""`rslam inspect`: what a recording holds and what looks wrong in it, before any SLAM."""

import argparse
from pathlib import Path

from rslam_ros.cli.console import one_line, progress
from rslam_ros.cli.inputs import add_input_arguments, input_title, open_input
from rslam_ros.core.errors import InputError
from rslam_ros.io.atomic import write_atomically

HELP = "Describe a recording, say what looks wrong in it, and draw one of its frames."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="the folder for inspect.png, or the picture's own name if it ends in .png (default: here)",
    )
    parser.add_argument(
        "--frame", type=int, metavar="N", help="the frame to draw, counted from 1 (default: the middle one)"
    )
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from rslam_ros.core.frame import Frame
    from rslam_ros.io.recording import reading
    from rslam_ros.report.figures import SEPARATOR, counted, png
    from rslam_ros.report.masks import masks_figure
    from rslam_ros.report.survey import Survey
    from rslam_ros.report.survey.clouds import cloud_figure
    from rslam_ros.report.survey.motion import imu_survey, wheel_survey

    config, recording = open_input(args)
    if args.frame is not None and not 1 <= args.frame <= recording.count:
        raise InputError(f"--frame must be between 1 and {recording.count}, not {args.frame}")
    shown = recording.count // 2 if args.frame is None else args.frame - 1
    survey = Survey(recording.count, shown, config.preprocess)
    with reading(args.input):
        for index, frame in enumerate(progress(recording, recording.count, "reading")):
            survey.add(index, frame)
        shown, example = survey.example()
        absent: tuple[str, list[str]] = "none", []
        imu, imu_findings = imu_survey(recording.imu()[0], survey.stamps) if recording.imu else absent
        wheels, wheel_findings = (
            wheel_survey(recording.wheels(), survey.stamps) if recording.wheels else absent
        )

    facts = {"input": f"{args.input} ({recording.format})", **survey.facts(), "IMU": imu, "wheels": wheels}
    facts |= {"truth": str(recording.truth)} if recording.truth else {}
    for name, text in facts.items():
        _print(name, text)
    for text in dict.fromkeys(recording.notes):
        _print("assumed", text)
    for text in survey.findings() + imu_findings + wheel_findings or ["nothing"]:
        _print("looks wrong", text)

    title, subtitle = input_title(args.input), f"frame {shown + 1}{SEPARATOR}"
    if isinstance(example, Frame):
        figure = masks_figure(
            title, f"{subtitle}noise floor {facts['noise floor']}", example, config.preprocess
        )
    else:
        figure = cloud_figure(title, subtitle + counted(len(example.points), "point"), example)
    picture = args.out if args.out.suffix.lower() == ".png" else args.out / "inspect.png"
    write_atomically(picture, png(figure))
    _print("picture", f"{picture} (frame {shown + 1})")


def _print(name: str, text: str) -> None:
    print(f"{name:<16}{one_line(text)}")
