import json
import os
import signal
import time

import pytest
from nav_msgs.msg import Odometry
from node_harness import SLAM, TIMEOUT, Rig, assert_same_map, assert_same_poses, poses_of

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.simulation import Simulation

SEED = 4


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The four processes after scenario C, stopped by both signals, and what they published."""
    with Rig(tmp_path_factory.mktemp("four")) as rig:
        odometry, truth = rig.listen(Odometry, "odom"), rig.listen(Odometry, "ground_truth")
        shared = {"policy": "replay", "use_sim_time": True, "output": rig.folder / "out"}
        rig.start(*SLAM, **shared)
        rig.start("radar_sim", seed=SEED, autostart=False, **shared)
        rig.wait_until_heard(*SLAM, "radar_sim")
        rig.change_state("radar_sim", "configure", "activate")
        rig.wait(lambda: rig.nodes["radar_sim"].popen.poll() is not None, "the simulator to finish")
        rig.wait(lambda: len(odometry) == len(truth) == 46, "every pose")
        for name, number in zip(SLAM, (signal.SIGTERM, signal.SIGINT, signal.SIGTERM), strict=True):
            rig.nodes[name].stop(number)
        yield rig, poses_of(odometry), poses_of(truth)


def test_four_processes_give_the_trajectory_and_map_of_rslam_run(finished, tmp_path):
    out = finished[0].folder / "out"
    assert not rslam(["simulate", "--scenario", "C", "--seed", str(SEED), "--out", str(tmp_path)])
    assert not rslam(["run", str(tmp_path / "frames.npz"), "--out", str(tmp_path / "run")])
    assert_same_poses(read_tum(out / "trajectory.tum"), read_tum(tmp_path / "run" / "trajectory.tum"))
    assert_same_poses(read_tum(out / "truth.tum"), read_tum(tmp_path / "truth.tum"))
    assert_same_poses(read_tum(out / "online.tum"), read_tum(tmp_path / "run" / "online.tum"))
    assert_same_map(read_map(out / "map.yaml"), read_map(tmp_path / "run" / "map.yaml"))


def test_odom_and_ground_truth_have_every_frame(finished):
    _, odometry, truth = finished
    simulation = Simulation(SimulationConfig(seed=SEED))
    assert_same_poses(odometry, simulation.truth, tolerance=0.05)
    assert odometry[:, 0].tolist() == simulation.truth[:, 0].tolist()
    assert_same_poses(truth, simulation.truth)


def test_signals_end_the_nodes_cleanly(finished):
    rig = finished[0]
    for name, node in rig.nodes.items():
        assert node.popen.returncode == 0 and "Traceback" not in node.log, node.log
        with pytest.raises(ProcessLookupError):
            os.killpg(node.popen.pid, 0)
        report = json.loads((rig.folder / "out" / f"{name}.json").read_text())
        assert report["dropped"] == 0 and report["frames"] > 0
    assert not list((rig.folder / "out").glob(".*"))


def test_the_chosen_method_is_logged_once(finished):
    assert finished[0].nodes["pose"].log.count("method ") == 1


@pytest.mark.parametrize(
    ("role", "parameter", "cause"),
    [
        ("preprocess", {"preprocess__eta_cl": 7}, "preprocess.eta_cl must be between 0 and 1"),
        ("pose", {"mount__yam": 1}, "did you mean 'mount.yaw'"),
        ("pose", {"mode": "localization"}, "needs the parameter session"),
        ("pose", {"session": __file__}, "test_node_chain.py"),
        ("radar_sim", {"world": "no-such-world.yaml"}, "no-such-world.yaml"),
    ],
)
def test_a_bad_parameter_ends_a_node_with_one_line(tmp_path, role, parameter, cause):
    with Rig(tmp_path) as rig:
        rig.start(role, **parameter)
        assert rig.nodes[role].popen.wait(TIMEOUT) == 1
        assert cause in rig.nodes[role].log.splitlines()[-1] and "Traceback" not in rig.nodes[role].log


def test_live_the_simulator_stamps_frames_with_the_time(tmp_path):
    start = time.time()
    with Rig(tmp_path) as rig:
        rig.start(*SLAM, output=tmp_path / "out")
        rig.wait_until_heard(*SLAM)
        rig.start("radar_sim", scenario="A", rate=10, output=tmp_path / "out")
        rig.wait(lambda: rig.nodes["radar_sim"].popen.poll() == 0, "the simulator to finish")
        rig.wait(lambda: rig.count("pose", "frames"))
        # Long enough for the next frame to be overdue, had the last not been the last.
        ended = time.time()
        rig.wait(lambda: all(rig.status(role)["stamp"] > ended + 1 for role in SLAM))
        assert not any("waiting" in rig.status(role)["message"] for role in SLAM)
    truth, trajectory = (read_tum(tmp_path / "out" / name) for name in ("truth.tum", "trajectory.tum"))
    assert len(truth) == 9 and start < truth[0, 0] < truth[-1, 0] - 0.7 < time.time()
    assert set(trajectory[:, 0]) <= set(truth[:, 0]) and not trajectory[0, 1:].any()
