"""The `rslam` command. Each module in `commands` is a subcommand: HELP, add_arguments(parser), run(args).

All of them are imported to build the help, so they import numerical libraries only inside `run`.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

from rslam_ros import __version__
from rslam_ros.cli import commands
from rslam_ros.cli.console import one_line
from rslam_ros.core.errors import RslamError
from rslam_ros.core.runtime import tune_process


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rslam: error: {one_line(message)} (see {self.prog} --help)\n")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds a command just as Ctrl-C does."""


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rslam", description="Radar SLAM: range-angle frames in, a trajectory and an occupancy map out."
    )
    parser.add_argument("--version", action="version", version=f"rslam {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        if hasattr(module, "HELP"):
            # Without abbreviations, a new flag can never break a user's script.
            command = subparsers.add_parser(
                found.name, help=module.HELP, description=module.HELP, allow_abbrev=False
            )
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    tune_process()
    logging.basicConfig(format="rslam: warning: %(message)s")
    arguments = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args(arguments or ["--help"])
    previous_handler = signal.signal(signal.SIGTERM, _terminate)
    try:
        return int(args.run_command(args) or 0)
    except KeyboardInterrupt as stop:
        print("rslam: interrupted", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except BrokenPipeError:
        # Keeps the interpreter from complaining when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (RslamError, OSError, MemoryError) as error:
        print(f"rslam: error: {one_line(_cause(error))}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    raise _Terminated


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename2 or error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
