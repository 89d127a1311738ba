"""`rslam simulate` and `rslam run` with point clouds, a gyro, wheels, and frames that show nothing."""

import json
import pkgutil
from dataclasses import replace

import numpy as np
import pytest

from rslam_ros import Slam
from rslam_ros.cli import commands
from rslam_ros.cli.main import main
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.wheels import wheels_at
from rslam_ros.io.arrays.npz import write_npz
from rslam_ros.io.bags.writer import write_bag
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.simulation import Simulation


def run(source, out, *flags):
    assert main(["run", str(source), "--out", str(out), *map(str, flags)]) == 0
    return json.loads((out / "summary.json").read_text()), read_tum(out / "trajectory.tum")


def blank(frame, stamp):
    return replace(frame, values=frame.values * 0, stamp=stamp)


def test_simulated_clouds_are_mapped_alike_from_their_bag_and_through_the_api(tmp_path):
    pytest.importorskip("rosbags")
    assert (
        main(["simulate", "--scenario", "drive", "--radar", "points", "--speed", "1", "--out", str(tmp_path)])
        == 0
    )
    summary, trajectory = run(tmp_path, tmp_path / "out", "--truth", tmp_path / "truth.tum")
    assert summary["method"] == "points" and summary["errors"]["ate_m"] < 0.1 and not summary["warnings"]

    slam, simulation = Slam(), Simulation(SimulationConfig(scenario="drive", radar="points", speed=1.0))
    imu = simulation.imu()
    slam.add_imu(imu[:, 0], imu[:, 1:4])
    for frame in simulation:
        slam.add_points(frame.points, frame.stamp, doppler=frame.doppler, intensity=frame.intensity)
    np.testing.assert_allclose(slam.trajectory(), trajectory, atol=0.02)


def test_blank_frames_are_marked_as_predicted_and_not_counted_as_driven(tmp_path):
    simulation = Simulation(SimulationConfig(scenario="A"))
    frames = list(simulation)
    write_npz(tmp_path / "frames.npz", frames + [blank(frames[0], 9.0 + index) for index in range(60)])
    summary, trajectory = run(tmp_path, tmp_path / "out")
    assert summary["predicted"] == {"poses": 60, "stretches": [[9, 68]]}
    assert summary["distance_m"] == pytest.approx(2, abs=0.01)
    assert trajectory[-1, 1] < 3.5


@pytest.mark.parametrize(("flags", "moved"), [((), 0.9), (("--wheels", "off"), 0.0)])
def test_a_bags_wheels_carry_the_pose_through_blank_frames(tmp_path, flags, moved):
    pytest.importorskip("rosbags")
    first = Simulation(SimulationConfig(scenario="A")).frame(0)
    frames = [first, replace(first, stamp=1.0), *(blank(first, 2.0 + index) for index in range(3))]
    stamps = np.arange(0, 4.1, 0.1)
    wheels = np.column_stack([stamps, 7 + 0.3 * (stamps - 1).clip(0), 0 * stamps, 0 * stamps])
    write_bag(tmp_path / "bag", frames, MountConfig(), wheels=wheels)
    assert run(tmp_path / "bag", tmp_path / "out", *flags)[1][-1, 1] == pytest.approx(moved, abs=0.01)


def test_wheels_are_interpolated_the_short_way_round_and_never_guessed():
    rows = np.array([(0, 0, 0, 3.1), (1, 2, 0, -3.1), (9, 5, 0, 0.0)])
    assert wheels_at(rows, 0.25) == pytest.approx((0.5, 0, 3.1 + (2 * np.pi - 6.2) / 4))
    assert [wheels_at(rows, stamp) for stamp in (-1, 5, 10)] == [None] * 3


def test_results_that_cannot_be_written_are_saved_elsewhere(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    write_npz(tmp_path / "frames.npz", Simulation(SimulationConfig(scenario="A")))
    (tmp_path / "out/trajectory.tum").mkdir(parents=True)
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out")]) == 1
    (saved,) = (tmp_path / "ros").rglob("trajectory.tum")
    assert str(saved.parent) in capsys.readouterr().err and len(read_tum(saved)) == 9


@pytest.mark.parametrize("command", [each.name for each in pkgutil.iter_modules(commands.__path__)])
def test_every_command_prints_its_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: rslam {command}" in capsys.readouterr().out
