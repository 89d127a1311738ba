import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("colcon_ros")

ROOT = Path(__file__).parents[2]


def test_colcon_builds_a_package_that_runs_without_its_source(tmp_path):
    source, prefix = tmp_path / "src" / "rslam_ros", tmp_path / "install" / "rslam_ros"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log", "out")
    shutil.copytree(ROOT, source, ignore=left_out)
    paths = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if "rslam_ros" not in path]

    def run(*command):
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    run(sys.executable, "-m", "colcon", "build")
    shutil.rmtree(source)
    assert (prefix / "share/ament_index/resource_index/packages/rslam_ros").exists()
    executables = {path.name for path in (prefix / "lib/rslam_ros").iterdir()}
    assert executables == {"rslam", "radar_sim", "preprocess", "pose", "mapping", "replay"}
    for folder in ("config", "launch", "rviz"):
        shipped = {path.name for path in (ROOT / folder).iterdir() if path.is_file()}
        assert {path.name for path in (prefix / "share/rslam_ros" / folder).iterdir()} == shipped

    script = "import rslam_ros.io.config as r; print(r.resource_folder('config'))"
    output = run(
        "sh",
        "-ec",
        f'. install/local_setup.sh; command -v rslam; "{sys.executable}" -c "{script}";'
        "rslam simulate --scenario A --out a; rslam run a --config thz --out a",
    )
    assert output.splitlines()[:2] == [str(prefix / "bin/rslam"), str(prefix / "share/rslam_ros/config")]
    assert (tmp_path / "a" / "overview.png").stat().st_size > 10_000
