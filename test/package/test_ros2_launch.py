"""The launch files as a user starts them, where what matters is how they end."""

import os
import re
import signal
from contextlib import suppress
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")

from geometry_msgs.msg import PoseWithCovarianceStamped
from node_harness import SLAM, TIMEOUT, Rig, assert_same_poses, poses_of

from rslam_ros.cli.main import main as rslam
from rslam_ros.io.config import resource_folder
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.transport.start_gate import shut_gate


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A folder with a bag, or without rosbags an npz, and `rslam run`'s results for it."""
    folder = tmp_path_factory.mktemp("recorded")
    assert not rslam(["simulate", "--scenario", "A", "--out", str(folder)])
    assert not rslam(["run", str(folder), "--out", str(folder)])
    return folder, folder / ("frames.npz" if rslam(["convert", str(folder), str(folder / "bag")]) else "bag")


def launch(rig, name, *arguments):
    return rig.launch(
        "launch", ["ros2", "launch", str(resource_folder("launch") / name), "rviz:=false", *arguments]
    )


def started(process, role=r"\w+"):
    return [int(pid) for pid in re.findall(rf"\[{role}-\d+\]: process started with pid \[(\d+)", process.log)]


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def test_a_bag_gives_the_trajectory_of_rslam_run_and_the_launch_ends(rig, recorded):
    folder, bag = recorded
    process = launch(rig, "bag.launch.py", f"bag:={bag}", "speed:=0", f"output:={rig.folder}")
    assert process.popen.wait(TIMEOUT) == 0 and "ERROR" not in process.log, process.log
    assert_same_poses(read_tum(rig.folder / "trajectory.tum"), read_tum(folder / "trajectory.tum"))
    assert (rig.folder / "map.pgm").read_bytes() == (folder / "map.pgm").read_bytes()


def test_localization_gives_poses_in_the_sessions_map(rig, recorded):
    folder, bag = recorded
    poses = rig.listen(PoseWithCovarianceStamped, "pose")
    arguments = f"bag:={bag}", "speed:=4", "mode:=localization", f"session:={folder / 'session.npz'}"
    # The bag could be over before DDS has discovered the probe.
    rig.environment |= shut_gate(rig.folder / "gate")
    process = launch(rig, "bag.launch.py", *arguments)
    rig.wait_until_heard("pose")
    (rig.folder / "gate").unlink()
    assert process.popen.wait(TIMEOUT) == 0 and poses, process.log
    found = poses_of(poses)[-1:]
    mapped = read_tum(folder / "trajectory.tum")
    assert_same_poses(found, mapped[mapped[:, 0] == found[0, 0]], tolerance=0.02)


def test_a_killed_node_is_restarted_and_sigterm_leaves_no_orphan(rig):
    process = launch(rig, "slam.launch.py")
    rig.wait_until_heard(*SLAM)
    os.kill(*started(process, "pose"), signal.SIGKILL)
    rig.wait(lambda: len(started(process, "pose")) == 2, "a second pose node")
    assert sum(map(alive, started(process))) == 3
    del rig.nodes["launch"]
    process.stop(signal.SIGTERM)
    rig.wait(lambda: not any(map(alive, started(process))), "the nodes to end")


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("slam.launch.py", "method:=icp", "method must be one of"),
        ("slam.launch.py", "mount.yam:=1", "did you mean 'mount.yaw'"),
        ("simulation.launch.py", "config:=navtec", "neither a settings file nor a shipped profile"),
        ("bag.launch.py", "bag:=no-such-bag", "no-such-bag does not exist"),
    ],
)
def test_a_bad_argument_ends_the_launch_with_its_cause(rig, name, argument, cause):
    process = launch(rig, name, argument)
    process.popen.wait(TIMEOUT)
    assert cause in process.log and not any(map(alive, started(process))), process.log
