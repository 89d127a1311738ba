"""What a release offered is still there. Lines may be added to released.txt, and never taken out.

test_sessions.py opens the stored formats.
"""

import ast
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from surface import commands, python_names, settings

ROOT = Path(__file__).parents[2]
RELEASED = set(Path(__file__).with_name("released.txt").read_text("utf-8").splitlines())
NODES = ("radar_sim", "preprocess", "pose", "mapping", "replay")


def released(*kinds):
    lines = {line for line in RELEASED if line.split()[0] in kinds}
    assert lines
    return lines


def test_commands_flags_names_and_settings():
    assert not released("rslam", "python", "setting") - {*commands(), *python_names(), *settings()}


def launch_arguments(name):
    """By upstream's launch where it is installed, and else from the names in the file and its helper."""
    path = ROOT / "launch" / name
    if find_spec("launch_ros"):
        from launch.launch_description_sources import get_launch_description_from_python_launch_file as load

        return {argument.name for argument in load(str(path)).get_launch_arguments()}
    trees = [
        ast.parse(each.read_text("utf-8")) for each in (path, ROOT / "rslam_ros/nodes/runtime/launching.py")
    ]
    names = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    mounted = "ROBOT" in path.read_text("utf-8")
    return names | {line.split()[1] for line in settings() if mounted and line.startswith("setting mount.")}


def test_launch_arguments():
    wanted = {tuple(line.split()[1:]) for line in released("launch")}
    found = {(file, name) for file in dict(wanted) for name in launch_arguments(file)}
    assert not wanted - found


def node_lines(rig, role):
    from rcl_interfaces.srv import ListParameters

    probe = rig.probe
    for kind, listing in (
        ("publishes", probe.get_publisher_names_and_types_by_node),
        ("subscribes", probe.get_subscriber_names_and_types_by_node),
        ("serves", probe.get_service_names_and_types_by_node),
    ):
        # Those of rclpy and tf2 differ by distribution.
        yield from (
            f"node {role} {kind} {name} {types[0]}"
            for name, types in listing(role, "/")
            if not types[0].startswith(("rcl_interfaces", "type_description")) and "/_" not in name
        )
    for name in rig.call(f"{role}/list_parameters", ListParameters).result.names:
        yield f"node {role} has {name}"


@pytest.mark.skipif(not find_spec("rclpy"), reason="needs ROS 2")
def test_the_nodes_start_as_modules_with_their_topics_services_and_parameters(tmp_path):
    from node_harness import Rig

    from rslam_ros.cli.main import main

    assert main(["simulate", "--scenario", "A", "--out", str(tmp_path / "lab")]) == 0
    with Rig(tmp_path) as rig:
        # The sources stay unconfigured, so that they send nothing and do not end.
        rig.start("radar_sim", autostart=False)
        replay = [sys.executable, "-m", "rslam_ros.nodes.replay", str(tmp_path / "lab")]
        rig.launch("replay", [*replay, "--ros-args", "-p", "autostart:=false"])
        rig.start("preprocess", "pose", "mapping")
        rig.wait_until_heard(*NODES)
        rig.wait(
            lambda: released("node") <= {line for role in NODES for line in node_lines(rig, role)},
            "every released topic, service and parameter",
        )
