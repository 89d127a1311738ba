"""`rslam simulate`: a recording from the simulated radar, with its truth."""

import argparse
from pathlib import Path

from rslam_ros.cli.console import progress
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.schema import describe, updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.io.atomic import write_together

HELP = "Simulate a radar recording: frames.npz or a bag, with truth.tum, walls.csv and objects.csv."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="The folder to write to.")
    parser.add_argument(
        "--sweeps",
        type=str.lower,
        choices=("touchstone", "csv"),
        help="Also write the analyser's sweeps, in this form, and their manifest campaign.yaml.",
    )
    for name, default, rule in describe(SimulationConfig()):
        flag, text = "--" + name.replace("_", "-"), rule.description.replace("%", "%%")
        if isinstance(default, bool):
            parser.add_argument(flag, action="store_true", help=text)
        else:
            metavar = "|".join(rule.choices) or ("NAME|FILE" if isinstance(default, str) else "N")
            parser.add_argument(flag, default=default, metavar=metavar, help=f"{text} [{default}]")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from rslam_ros.core.pose import Pose
    from rslam_ros.io.arrays.npz import write_npz
    from rslam_ros.io.bags.writer import write_bag
    from rslam_ros.io.results.tum import format_tum
    from rslam_ros.io.sweeps.campaign import write_campaign
    from rslam_ros.io.text.imu import format_imu
    from rslam_ros.sim.simulation import Simulation

    defaults = SimulationConfig()
    simulation = Simulation(
        updated(defaults, {name: getattr(args, name) for name, _, _ in describe(defaults)})
    )
    truth = {
        args.out / "truth.tum": format_tum(simulation.truth),
        args.out / "walls.csv": _csv("x0,y0,x1,y1", simulation.walls.tolist()),
        args.out / "objects.csv": _csv("x,y,radius", simulation.objects.tolist()),
    }
    imu, frames = simulation.imu(), range(len(simulation))
    if simulation.clouds:
        if args.sweeps:
            raise ConfigError("--sweeps is for the THz radar; a point-cloud radar has none")
        clouds = progress(simulation, len(simulation), "simulating")
        count = write_bag(args.out / "bag", clouds, MountConfig(), None if imu is None else (imu, np.eye(3)))
        write_together(truth)
        print(
            f"{count} simulated point clouds and an IMU are in {args.out / 'bag'}, and their truth beside it"
        )
        return
    count = write_npz(
        args.out / "frames.npz", progress(map(simulation.image, frames), len(frames), "simulating")
    )
    if imu is not None:
        truth[args.out / "imu.csv"] = format_imu(imu)
    write_together(truth)
    if args.sweeps:
        radar, path = simulation.radar, progress(enumerate(simulation.path), len(simulation), "sweeps")
        responses = (
            (row[0], radar.response(Pose.from_array(row[1:]), float(row[0]), simulation.sweep(index)))
            for index, row in path
        )
        manifest = write_campaign(args.out, args.sweeps, radar.angles, radar.frequencies, responses)
        print(f"{manifest} lists {count * len(radar.angles)} simulated sweeps")
    geometry = simulation.radar.geometry
    print(
        f"{count} simulated frames of {geometry.rows} × {geometry.columns} and their truth are in {args.out}"
    )


def _csv(header: str, rows: list[list[float]]) -> str:
    return "\n".join([header, *(",".join(f"{value:.4f}" for value in row) for row in rows), ""])
