"""`rslam demo`: the four nodes, as processes, on the simulated oval."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rslam_ros.core.config import Config
from rslam_ros.sim.config import SimulationConfig

if TYPE_CHECKING:
    from rslam_ros.cli.chain import Source

HELP = "Run the four ROS 2 nodes on a simulated oval, and write the trajectory and the map."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.chain import run_chain

    run_chain(args.out, _oval)


def _oval() -> tuple[Config, Source]:
    from rslam_ros.cli.chain import Source
    from rslam_ros.sim.simulation import Simulation

    oval = SimulationConfig(scenario="C")
    facts = {"input": "scenario C", "format": "simulated"}
    # The simulated radar is the robot. Said outright, that holds where there is no TF too.
    parameters = {**asdict(oval), "mount.x": 0.0}
    title = "Scenario C (simulated)"
    return Config(), Source("radar_sim", title, len(Simulation(oval)), facts, parameters=parameters)
