import contextlib
import io
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from report_files import embedded_data

import rslam_ros
from rslam_ros.cli.main import main
from rslam_ros.core.config import MountConfig
from rslam_ros.io.arrays.npz import write_npz
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum

ROOT = Path(__file__).parents[2]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text("utf-8"), re.DOTALL)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    assert main(["simulate", "--scenario", "A", "--out", str(folder / "lab")]) == 0
    return folder


@pytest.fixture(scope="module")
def data(folder):
    return dict(np.load(folder / "lab/frames.npz"))


@pytest.fixture(scope="module")
def documented(folder):
    """The names that the first example leaves, and what it prints."""
    names = {}
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as printed:
        patch.chdir(folder)
        exec(EXAMPLES[0], names)
    return names, printed.getvalue()


def add(slam, data, index=0, **changes):
    given = {"frame": data["frames"][index], "stamp": data["stamps"][index]}
    return slam.add(**given | {"angles": data["angles"], "ranges": data["ranges"]} | changes)


def test_the_ten_lines_give_poses_and_a_map(documented, folder):
    names, printed = documented
    assert len(EXAMPLES[0].splitlines()) <= 10 and len(printed.splitlines()) == 9
    assert names["trajectory"] == pytest.approx(read_tum(folder / "lab/truth.tum"), abs=0.01)
    pose, grid = names["pose"], names["grid"]
    assert isinstance(pose, rslam_ros.PoseEstimate) and isinstance(grid, rslam_ros.Map)
    assert pose.x == pytest.approx(2, abs=0.01) and pose.tracking and pose.quality > 0.5
    assert np.linalg.eigvalsh(pose.covariance).min() > 0
    assert np.unique(grid.cells).tolist() == [-1, 0, 100]
    left, _, bottom, _ = grid.extent
    assert grid.cells[int(-bottom / grid.resolution), int((1 - left) / grid.resolution)] == 0


def test_the_other_examples_run(documented, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = dict(documented[0])
    for example in EXAMPLES[1:]:
        exec(example, names)
    names["plt"].close()
    summary = json.loads((folder / "result/summary.json").read_text())
    assert (summary["method"], len(names["poses"])) == ("lsm", 9) and summary["errors"]["rmse_m"] < 0.065
    assert [summary["settings"]["preprocess"][name] for name in ("eta_cl", "eta_cf")] == [0.5, 0.01]
    assert all(
        (folder / name).stat().st_size
        for name in ("map.png", "result/map.pgm", "result/report.html", "result/session.npz")
    )


def test_rslam_run_gives_the_same_trajectory_and_a_full_report(documented, folder):
    assert main(["run", str(folder / "lab"), "--out", str(folder / "run")]) == 0
    assert read_tum(folder / "run/trajectory.tum") == pytest.approx(documented[0]["trajectory"], abs=1e-5)
    page = (folder / "run/report.html").read_text("utf-8")
    shown = embedded_data(page)
    assert len(shown["views"]) == len(shown["frames"]["quality"]) == len(shown["frames"]["seconds"]) == 9


def test_other_forms_of_a_frame_give_the_same_pose_and_are_left_alone(data):
    plain, other = rslam_ros.Slam(), rslam_ros.Slam()
    for index in range(3):
        wanted = add(plain, data, index)
        decibels = 20 * np.log10(data["frames"][index, ::-1, ::-1].astype(float))
        decibels.flags.writeable = False
        found = other.add(decibels, data["angles"][::-1, None], list(data["ranges"][::-1]), index, scale="db")
    assert (found.x, found.y, found.heading) == pytest.approx((wanted.x, wanted.y, wanted.heading), abs=1e-4)


def test_a_skipped_frame_leaves_the_run_as_it_was(data):
    slam = rslam_ros.Slam()
    add(slam, data)
    with pytest.raises(rslam_ros.SkippedFrame) as skipped:
        add(slam, data, 5, stamp=0)
    assert skipped.value.kind == "duplicate"
    assert add(slam, data, 1).x == pytest.approx(0.25, abs=0.01) and len(slam.trajectory()) == 2


def test_a_recording_takes_the_flags_as_keywords_and_warns_of_what_it_left_out(data, tmp_path):
    path = tmp_path / "in.npz"
    np.savez(
        path, frames=data["frames"][:3], angles=data["angles"], ranges=data["ranges"] * 1e3, stamps=[0, 1, 1]
    )
    with pytest.raises(rslam_ros.RslamError, match="`range_unit`"):
        rslam_ros.Slam().add_recording(path)
    with pytest.warns(UserWarning, match="1 of 3 frames skipped"):
        poses = rslam_ros.Slam().add_recording(path, range_unit="MM")
    assert [pose.x for pose in poses] == pytest.approx([0, 0.25], abs=0.01)


@pytest.mark.parametrize(("config", "step"), [({}, (0, 0.25)), ({"mount": {"yaw": 0}}, (0.25, 0))])
def test_a_recordings_mount_is_used_unless_the_settings_give_one(folder, tmp_path, config, step):
    frames = itertools.islice(open_recording(folder / "lab"), 2)
    write_npz(tmp_path / "in.npz", frames, MountConfig(yaw=np.pi / 2))
    _, pose = rslam_ros.Slam(config).add_recording(tmp_path / "in.npz")
    assert (pose.x, pose.y) == pytest.approx(step, abs=0.01)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("frame", np.transpose, "transpose it"),
        ("frame", lambda frame: frame[None], r"its shape is \(1, 19, 8501\)"),
        ("frame", lambda frame: "frames.npz", "frame must be numeric, not str"),
        ("frame", lambda frame: 20 * np.log10(frame), "negative.*`scale`"),
        ("angles", np.degrees, "angles must be radians"),
        ("angles", lambda angles: angles[np.r_[0, 2, 1, 3 : len(angles)]], "must rise or fall"),
        ("angles", lambda angles: angles * np.nan, "finite"),
        ("angles", lambda angles: 0.1, "vector"),
        ("ranges", lambda ranges: ranges / 1.5e8, "ranges must be metres"),
        ("stamp", lambda stamp: None, "stamp must be"),
        ("stamp", lambda stamp: np.nan, "one number of seconds"),
        ("stamp", lambda stamp: 1_700_000_000 * 10**9, "one number of seconds"),
        ("scale", lambda scale: "watts", "scale must be one of"),
    ],
)
def test_a_bad_argument_is_named(data, name, change, cause):
    good = {"frame": data["frames"][0], **data}
    with pytest.raises(rslam_ros.RslamError, match=cause):
        add(rslam_ros.Slam(), data, **{name: change(good.get(name))})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rslam_ros.Slam(method="icp"), "method must be one of auto"),
        (lambda: rslam_ros.Slam({"eta_cl": 0.5}), "did you mean 'preprocess.eta_cl'"),
        (lambda: rslam_ros.Slam("sfm"), "neither a settings file nor a shipped profile"),
        (lambda: rslam_ros.Slam(3), "not int"),
        (lambda: rslam_ros.Slam().add_recording("absent.npz"), "does not exist"),
        (lambda: rslam_ros.Slam().add_recording(".", unit="deg"), "unknown option 'unit'"),
        (lambda: rslam_ros.Slam().add_recording(".", angle_unit="gon"), "`angle_unit`.*gon"),
        (lambda: rslam_ros.Slam().save("."), "nothing to save"),
    ],
)
def test_a_bad_call_is_explained(call, cause):
    with pytest.raises(rslam_ros.RslamError, match=cause):
        call()


def test_before_the_first_frame_nothing_is_known():
    slam = rslam_ros.Slam()
    assert slam.trajectory().shape == (0, 4) and (slam.map().cells == -1).all()


def test_the_package_loads_no_numerical_library_until_the_api_is_used():
    check = (
        "import sys, rslam_ros; assert 'Slam' in dir(rslam_ros) and not hasattr(rslam_ros, 'Pipeline');"
        "assert not {'numpy', 'scipy', 'cv2', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT).returncode == 0
