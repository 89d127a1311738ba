"""Which part may import which, and that what is imported is declared."""

import ast
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

import rslam_ros

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "rslam_ros"
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# What each part may import besides itself.
BELOW = {
    "core": set(),
    "io": {"core"},
    "sim": {"core", "io"},
    "report": {"core", "io", "sim"},
    "nodes": {"core", "io", "sim", "report"},
    "cli": {"core", "io", "sim", "report", "nodes"},
    "api": {"core", "io", "sim", "report", "cli"},
}
ROSDEP_KEYS = {
    "cv2": "python3-opencv",
    "PIL": "python3-pil",
    "mpl_toolkits": "python3-matplotlib",
    "tf2_ros": "tf2_ros_py",
}
PIP_ONLY = {
    "rosbags",
    "skrf",
    "rosidl_adapter",
    "rosidl_generator_type_description",
}


def imports(part):
    """Dotted names, from inside functions too."""
    found = set()
    for path in (SOURCE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
    return found


def libraries(part):
    return {name.split(".")[0] for name in imports(part)} - {"rslam_ros", *sys.stdlib_module_names}


def test_every_part_has_its_place():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(BELOW)


@pytest.mark.parametrize("part", BELOW)
def test_imports_point_one_way(part):
    used = {name.split(".")[1] for name in imports(part) if name.startswith("rslam_ros.")}
    assert used - {part, "__version__"} <= BELOW[part]


def test_the_core_needs_only_numpy_scipy_and_opencv_and_no_files():
    assert libraries("core") <= {"numpy", "scipy", "cv2"}
    assert not {name.split(".")[0] for name in imports("core")} & {"pathlib", "shutil", "tempfile", "pickle"}


def test_only_the_nodes_import_ros():
    for part in set(BELOW) - {"nodes"}:
        assert not [name for name in libraries(part) if name.endswith(("_msgs", "_interfaces", "rclpy"))]


def test_rosdep_installs_all_that_is_imported():
    declared = {element.text for element in MANIFEST.iter("exec_depend")}
    for name in libraries("") - PIP_ONLY:
        assert declared & {ROSDEP_KEYS.get(name), name, f"python3-{name}"}, name


@pytest.mark.parametrize("node", ["radar_sim", "preprocess", "pose", "mapping", "replay"])
def test_a_node_takes_its_signals_and_limits_its_threads_before_it_loads_anything(node):
    before_main = (SOURCE / "nodes" / f"{node}.py").read_text("utf-8").partition("if __name__")[0]
    modules = {each.module for each in ast.parse(before_main).body[1:]}
    assert modules - {"__future__"} == {"rslam_ros.nodes.runtime.process"}


def test_there_is_one_version():
    assert MANIFEST.findtext("version") == rslam_ros.__version__


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "rslam_ros", "--help"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "argparse" in loaded and "demo" in result.stdout
    assert not loaded & {"numpy", "scipy", "cv2", "matplotlib", "h5py", "rclpy", "rosbags"}


def test_rviz_shows_every_result_and_works_in_a_namespace():
    manager = yaml.safe_load((ROOT / "rviz" / "rslam.rviz").read_text())["Visualization Manager"]
    shown = {
        each["Class"].rpartition("/")[2]: each.get("Topic", {}).get("Value")
        for each in manager["Displays"] + manager["Tools"]
        if each.get("Enabled", True)
    }
    assert shown.items() >= {
        ("Map", "map"),
        ("Path", "path"),
        ("Odometry", "ground_truth"),
        ("LaserScan", "scan"),
        ("Image", "radar/picture"),
        ("MarkerArray", "graph"),
        ("TF", None),
        ("SetInitialPose", "initialpose"),
    }
