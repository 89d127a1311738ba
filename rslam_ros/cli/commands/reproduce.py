"""`rslam reproduce`: the published study, on the simulator."""

import argparse
from pathlib import Path

from rslam_ros.cli.console import one_line
from rslam_ros.core.errors import ConfigError
from rslam_ros.io.atomic import write_together

HELP = "Repeat the published study on the simulator: accuracy, maps, GEM, spreads, and narrower beams."

_SEEDS, _MOST_SEEDS = 5, 1000
_BEAM_WIDTHS = (18.0, 9.0, 4.0, 2.0, 1.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--pdf", action="store_true", help="write each figure as a PDF too, for a manuscript")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--seeds",
        type=int,
        metavar="N",
        help=f"how many rooms to simulate (default: {_SEEDS})",
    )
    size.add_argument(
        "--quick", action="store_true", help="one room, and only the widest and narrowest beam, in scenario A"
    )


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.study import reproduce
    from rslam_ros.report.figures import rendered
    from rslam_ros.report.results import check_output_folder
    from rslam_ros.report.study import CAVEAT, Study, accuracy_table, beam_table

    seeds = _SEEDS if args.seeds is None else args.seeds
    if not 1 <= seeds <= _MOST_SEEDS:
        raise ConfigError(f"--seeds must be between 1 and {_MOST_SEEDS}, not {seeds}")
    check_output_folder(args.out)
    if args.quick:
        study = Study(1, (_BEAM_WIDTHS[0], _BEAM_WIDTHS[-1]), "A")
    else:
        study = Study(seeds, _BEAM_WIDTHS, "C")
    files = rendered(reproduce(study), args.pdf)
    write_together({args.out / name: content for name, content in files.items()})
    print(f"Position RMSE. {CAVEAT}\n{accuracy_table(study)}\n")
    print(f"Scenario {study.beam_scenario} by beam width\n{beam_table(study)}\n")
    print(f"results  {one_line(str(args.out / 'study.md'))}")
