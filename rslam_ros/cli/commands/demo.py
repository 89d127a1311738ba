"""`rslam demo`: the four nodes, as processes, on the simulated oval."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig

if TYPE_CHECKING:
    from rslam_ros.cli.chain import Source

HELP = "Run the four ROS 2 nodes on a simulated oval, and write the trajectory and the map."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--scenario",
        type=str.lower,
        choices=("c", "drive"),
        help="C halts for each sweep, and drive keeps moving (default: C, or drive for points)",
    )
    parser.add_argument(
        "--radar",
        type=str.lower,
        choices=("thz", "points"),
        default="thz",
        help="points is 77 GHz, with a gyro",
    )


def run(args: argparse.Namespace) -> None:
    from rslam_ros.cli.chain import run_chain

    scenario = args.scenario or ("drive" if args.radar == "points" else "c")
    oval = SimulationConfig(scenario="C" if scenario == "c" else scenario, radar=args.radar)
    run_chain(args.out, lambda: _source(oval))


def _source(oval: SimulationConfig) -> tuple[Config, Source]:
    from rslam_ros.cli.chain import Source
    from rslam_ros.sim.simulation import Simulation

    facts = {"input": f"scenario {oval.scenario}", "format": "simulated"}
    # The simulated radar is the robot. Said outright, that holds where there is no TF too.
    parameters = {**asdict(oval), "mount.x": 0.0}
    title = f"Scenario {oval.scenario}{', point clouds' * (oval.radar == 'points')} (simulated)"
    return Config(), Source("radar_sim", title, len(Simulation(oval)), facts, parameters=parameters)
