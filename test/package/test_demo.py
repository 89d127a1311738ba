"""`rslam demo` and `rslam play`, which run the nodes with no launch system."""

import json
import math
import os
import signal
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from node_harness import SLAM, TIMEOUT, Rig, assert_same_poses
from report_files import embedded_data

from rslam_ros.cli.main import main as rslam
from rslam_ros.io.results.tum import read_tum


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def start(rig, *arguments):
    command = [sys.executable, "-m", "rslam_ros", *map(str, arguments), "--out", str(rig.folder / "out")]
    return rig.launch("rslam", command)


def processes_of(rig):
    """The command and its nodes, wherever they were left, by the rig's mark in their environment."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"ROS_HOME={rig.environment['ROS_HOME']}".encode() in (folder / "environ").read_bytes():
                found[int(folder.name)] = (folder / "cmdline").read_text()
    return found


def pid_of(rig, role):
    (pid,) = rig.wait(lambda: [pid for pid, line in processes_of(rig).items() if f"nodes.{role}" in line])
    return pid


@contextmanager
def held(rig, command):
    """Delay the command's listener, and so the frames: a run can be over before DDS discovers the probe."""
    rig.wait_for_log("rslam", "in ROS domain")
    command.popen.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        command.popen.send_signal(signal.SIGCONT)


def frames_pictured(folder):
    return [place for place, _ in embedded_data((folder / "report.html").read_text())["views"]]


def test_the_demo_writes_what_rslam_run_writes_with_one_warning_and_no_compiler(rig):
    rig.environment |= {"XDG_CACHE_HOME": str(rig.folder / "cache"), "CXX": "no-such-compiler"}
    odometry = rig.listen(Odometry, "odom")
    demo = start(rig, "demo")
    with held(rig, demo):
        rig.wait_until_heard(*SLAM)
        rig.wait(lambda: "to listen" in rig.status("radar_sim").get("message", ""), "the simulator to wait")
        assert not odometry
        assert sum("rslam_ros.nodes." in command for command in processes_of(rig).values()) == 4
    rig.wait(lambda: odometry, "odometry in the demo's ROS domain")
    assert demo.popen.wait(2 * TIMEOUT) == 0 and not processes_of(rig), demo.log
    warnings = [line for line in demo.log.splitlines() if "warning" in line]
    assert ["install a C++ compiler" in line for line in warnings] == ([] if find_spec("tf2_ros") else [True])

    out, offline = rig.folder / "out", rig.folder / "offline"
    assert not rslam(["simulate", "--scenario", "C", "--out", str(rig.folder)])
    assert not rslam(["run", str(rig.folder / "frames.npz"), "--out", str(offline)])
    assert {path.name for path in out.iterdir()} == {"truth.tum", *(path.name for path in offline.iterdir())}
    assert_same_poses(read_tum(out / "trajectory.tum"), read_tum(offline / "trajectory.tum"))
    assert (out / "map.pgm").read_bytes() == (offline / "map.pgm").read_bytes()
    assert json.loads((out / "summary.json").read_text())["errors"]["rmse_m"] < 0.025
    assert frames_pictured(out) == frames_pictured(offline) != []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_signal_leaves_an_orphan_or_half_a_file(rig, number):
    demo = start(rig, "demo")
    rig.wait(lambda: len(processes_of(rig)) >= 5, "the nodes to be started")
    code = demo.stop(number)
    rig.wait(lambda: not processes_of(rig), "the nodes to end")
    assert code == (-number if number == signal.SIGKILL else 0) and "Traceback" not in demo.log, demo.log
    assert not list(rig.folder.glob("out/.*"))


def test_a_node_that_dies_ends_the_demo_with_one_line(rig):
    demo = start(rig, "demo")
    rig.wait_for_log("rslam", "in ROS domain")
    os.kill(pid_of(rig, "pose"), signal.SIGKILL)
    assert demo.popen.wait(TIMEOUT) == 1 and not processes_of(rig)
    assert demo.log.splitlines()[-1] == "rslam: error: the pose node was ended by signal 9"
    assert not (rig.folder / "out").exists()


def test_a_bad_domain_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ROS_DOMAIN_ID", "lab")
    assert rslam(["demo", "--out", str(tmp_path)]) == 1
    assert "ROS_DOMAIN_ID must be a whole number" in capsys.readouterr().err


@pytest.fixture
def robots_bag(tmp_path):
    """A radar that faces left, with wheel odometry, a repeated frame, and an old map → odom."""
    pytest.importorskip("rosbags")
    from bag_files import Recorder

    from rslam_ros.core.config.simulation import SimulationConfig
    from rslam_ros.core.pose import Pose
    from rslam_ros.sim.simulation import Simulation

    drive, mount = Simulation(SimulationConfig(seed=2)), Pose(0.2, 0.0, math.pi / 2)
    with Recorder(tmp_path / "robot", "mcap") as bag:
        bag.transform("/tf_static", "base_footprint", "base_link")
        bag.transform("/tf_static", "base_footprint", "front_radar", *mount)
        for index, (stamp, *radar) in enumerate(drive.truth[:8]):
            bag.frames([drive.frame(index)] * (2 if index == 7 else 1), frame_id="front_radar")
            bag.transform(
                "/tf", "odom", "base_footprint", *(mount @ Pose(*radar) @ mount.inverse()), stamp=stamp
            )
            bag.transform("/tf", "map", "odom", x=50.0, stamp=stamp)
    return bag.path


def test_play_gives_the_trajectory_of_rslam_run(rig, robots_bag):
    play = start(rig, "play", robots_bag)
    assert (
        play.popen.wait(TIMEOUT) == 0 and play.log.count("warning") == play.log.count("a second frame") == 1
    ), play.log
    assert not rslam(["run", str(robots_bag), "--out", str(rig.folder)])
    assert_same_poses(
        read_tum(rig.folder / "out" / "trajectory.tum"), read_tum(rig.folder / "trajectory.tum")
    )


def test_play_passes_the_wheels_on_and_ctrl_c_keeps_the_map_so_far(rig, robots_bag):
    from rslam_ros.nodes.tf.messages import tf_message_type

    (rig.folder / "wheels.yaml").write_text("wheel_odometry: true")
    heard = rig.listen(tf_message_type(), "/tf")
    play = start(rig, "play", robots_bag, "--config", rig.folder / "wheels.yaml", "--speed", "0.7")
    with held(rig, play):
        rig.wait_until_heard(*SLAM)

    def shifts():
        sent = (each for message in list(heard) for each in message.transforms)
        return {(each.child_frame_id, round(each.transform.translation.x)) for each in sent}

    rig.wait(lambda: ("odom", 0) in shifts() and "base_footprint" in dict(shifts()), "both nodes' transforms")
    rig.wait(lambda: rig.count("mapping", "frames") >= 2, "two frames to be mapped")
    assert play.stop() == 0 and "interrupted" in play.log, play.log
    assert len(read_tum(rig.folder / "out" / "trajectory.tum")) >= 2
    assert ("odom", 50) not in shifts()
