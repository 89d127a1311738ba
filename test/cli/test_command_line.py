"""The `rslam` command as a user runs it: results, warnings, and one-line errors that cost nothing."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from input_files import read, save_matlab_5
from PIL import Image

from rslam_ros.cli import console
from rslam_ros.cli.main import build_parser, main
from rslam_ros.io.results.nav2 import read_map

ROOT = Path(__file__).parents[2]
# A seventh of the published band's points keeps these runs short.
SMALL = ("--scenario", "A", "--stop-frequency", "250", "--frequency-step", "12.5")


def rslam(*arguments):
    return main([str(argument) for argument in arguments])


def trajectory(folder):
    return np.loadtxt(folder / "trajectory.tum")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert rslam("simulate", *SMALL, "--sweeps", "csv", "--out", folder) == 0
    return folder


@pytest.fixture(scope="module")
def result(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    assert rslam("run", simulated / "frames.npz", "--out", folder, "--truth", simulated / "truth.tum") == 0
    return folder


@pytest.fixture
def variables(simulated):
    with np.load(simulated / "frames.npz") as file:
        return {name: file[name] for name in ("frames", "angles", "ranges", "stamps")}


def test_run_writes_a_pose_for_each_frame_and_a_map(simulated, result):
    poses, truth = trajectory(result), np.loadtxt(simulated / "truth.tum")
    assert poses[0].tolist() == [0, 0, 0, 0, 0, 0, 0, 1]
    assert poses[:, 0].tolist() == truth[:, 0].tolist()
    rmse = np.sqrt(np.square(poses[:, 1:3] - truth[:, 1:3]).sum(axis=1).mean())
    assert rmse < 0.05
    assert json.loads((result / "summary.json").read_text())["errors"]["rmse_m"] == pytest.approx(
        rmse, abs=1e-6
    )
    assert set(read_map(result / "map.yaml").trinary().ravel()) == {-1, 0, 100}
    with Image.open(result / "overview.png") as picture:
        assert picture.width > 500


def test_a_campaign_gives_the_trajectory_that_its_frames_give(simulated, result, tmp_path):
    assert rslam("run", simulated / "campaign.yaml", "--out", tmp_path) == 0
    np.testing.assert_allclose(trajectory(tmp_path), trajectory(result), 0, 1e-4)


def test_a_touchstone_campaign_holds_the_simulated_frames(tmp_path):
    pytest.importorskip("skrf")
    assert rslam("simulate", *SMALL, "--span", "20", "--sweeps", "touchstone", "--out", tmp_path) == 0
    swept, notes = read(tmp_path / "campaign.yaml")
    assert not notes
    for one, other in zip(swept, read(tmp_path / "frames.npz")[0], strict=True):
        assert (one.geometry, one.stamp) == (other.geometry, other.stamp)
        np.testing.assert_allclose(one.values, other.values, 0, 1e-6 * other.values.max())


def test_a_laboratorys_matlab_file_gives_the_same_trajectory(variables, result, tmp_path, capsys):
    saved = {
        "H": (variables["frames"] * 1e-9 * np.exp(0.7j))[:, ::-1].transpose(1, 2, 0),
        "phi": np.degrees(variables["angles"])[::-1, None],
        "tau": variables["ranges"] * 2 / 0.299792458,
    }
    flags = ("--frames-var", "H", "--angles-var", "phi", "--delays-var", "tau", "--range-unit", "NS")
    assert rslam("run", save_matlab_5(tmp_path / "lab.mat", saved), *flags, "--out", tmp_path) == 0
    np.testing.assert_allclose(trajectory(tmp_path), trajectory(result), 0, 1e-4)
    assert "rslam: warning: there are no stamps" in capsys.readouterr().err


def spoil(variables):
    """NaN, infinity, a blank frame, a frame sent twice, and two that changed places."""
    variables["frames"][2, 4] = np.nan
    variables["frames"][3, :, 500] = np.inf
    variables["frames"][5] = 0
    order = [0, 1, 2, 3, 3, 5, 4, 6, 7, 8]
    return variables | {name: variables[name][order] for name in ("frames", "stamps")}


def test_bad_frames_are_masked_or_skipped_and_counted(variables, result, tmp_path, capsys):
    np.savez(tmp_path / "frames.npz", **spoil(variables))
    assert rslam("run", tmp_path, "--out", tmp_path) == 0
    counts = json.loads((tmp_path / "summary.json").read_text())["frames"]
    assert (counts["masked"], counts["blank"], counts["skipped"]) == (2, 1, {"duplicate": 1, "late": 1})
    assert trajectory(tmp_path)[:, 0].tolist() == variables["stamps"].tolist()
    np.testing.assert_allclose(trajectory(tmp_path), trajectory(result), 0, 0.05)
    assert "frames were blank" in capsys.readouterr().err


def test_a_short_or_reshaped_image_still_gets_its_pose(variables, result, tmp_path):
    for index, frame in enumerate(variables["frames"]):
        Image.fromarray(frame[:-2] if index == 3 else frame).save(tmp_path / f"{index}.tif")
    (tmp_path / "6.tif").write_bytes((tmp_path / "6.tif").read_bytes()[:9000])
    (tmp_path / "radar.yaml").write_text(f"sensor.range_step: {variables['ranges'][1]}")
    assert (
        rslam("run", tmp_path, "--config", "thz", "--config", tmp_path / "radar.yaml", "--out", tmp_path) == 0
    )
    counts = json.loads((tmp_path / "summary.json").read_text())["frames"]
    assert counts["skipped"] == {"reshaped": 1, "malformed": 1}
    np.testing.assert_allclose(trajectory(tmp_path), trajectory(result), 0, 0.05)


FAILURES = {
    "missing.npz": "missing.npz does not exist",
    "empty": "holds no recording",
    "cut.npz": "truncated",
    "damaged.npz": "truncated or damaged",
    "misshapen.npz": "do not fit 18 angles",
    "blank.npz": "no frame is usable",
    "good.npz --config typo.yaml": "unknown setting 'metod'",
    "good.npz --config missing.yaml": "missing.yaml",
    "good.npz --truth missing.tum": "missing.tum",
    "good.npz --truth typo.yaml": "no rows of numbers",
}


@pytest.mark.parametrize("arguments", FAILURES)
def test_bad_input_gets_one_line_and_costs_no_result(
    arguments, variables, result, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    np.savez("good.npz", **variables)
    np.savez("misshapen.npz", **variables | {"angles": variables["angles"][1:]})
    np.savez("blank.npz", **variables | {"frames": variables["frames"] * 0})
    whole = Path("good.npz").read_bytes()
    Path("cut.npz").write_bytes(whole[: len(whole) // 2])
    Path("damaged.npz").write_bytes(whole[:9000] + bytes(8) + whole[9008:])
    Path("typo.yaml").write_text("metod: fm\n")
    Path("empty").mkdir()
    shutil.copytree(result, "out")
    capsys.readouterr()

    assert rslam("run", *arguments.split(), "--out", "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("rslam: error: ")
    assert FAILURES[arguments] in line
    assert contents(Path("out")) == contents(result)


@pytest.mark.parametrize(
    "arguments", ["run a", "run a --out b --method icp", "run a --out b --period 0", "fly"]
)
def test_a_wrong_command_gets_one_line(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert (stop.value.code, line.endswith("--help)")) == (2, True)


def test_a_files_name_cannot_steer_the_terminal(capsys):
    assert rslam("inspect", "a\x1b[2J\nb") == 1
    assert capsys.readouterr().err == "rslam: error: a?[2J b does not exist\n"


def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch, capsys):
    assert list(console.progress("abc", 3, "reading")) == ["a", "b", "c"]
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(console.progress("abc", 3, "reading"))
    assert "0/3" in capsys.readouterr().err


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "rslam_ros", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "inspect" in done.stdout
    assert not re.findall(r"\| +(numpy|scipy|cv2|matplotlib|rclpy)\b", done.stderr)


def test_every_command_and_input_flag_is_documented():
    overview = (ROOT / "docs/command-line.md").read_text("utf-8")
    (commands,) = (action.choices for action in build_parser()._actions if action.choices)
    assert [name for name in commands if f"rslam {name}" not in overview] == []
    manual = overview + (ROOT / "docs/input-formats.md").read_text("utf-8")
    flags = re.findall(r"--[\w-]+", commands["run"].format_usage() + commands["inspect"].format_usage())
    assert [flag for flag in flags if flag not in manual] == []


def inspected(capsys, *arguments):
    capsys.readouterr()
    assert rslam("inspect", *arguments) == 0
    return re.sub(r"  +", ": ", capsys.readouterr().out)


def test_inspect_describes_a_sound_recording(simulated, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = inspected(capsys, simulated)
    for fact in ("9 of 19 angles × 1201 ranges", "-90.0° to 90.0°", "1 Hz", "gaps: none", "wrong: nothing"):
        assert fact in text
    # The simulator's noise has an RMS of -126 dB, and its last leak is at 0.16 m.
    assert float(re.search(r"noise floor: (\S+) dB", text)[1]) == pytest.approx(-127.6, abs=1)
    assert float(re.search(r"coupling range: (\S+) m", text)[1]) == pytest.approx(0.18, abs=0.03)
    with Image.open("inspect.png") as picture:
        assert picture.width > 500


def test_inspect_says_what_looks_wrong(variables, tmp_path, capsys):
    variables["stamps"][7:] += 3
    variables["frames"][:, :, 25:45] = 1e-4
    variables["frames"][:, 0] = 0
    variables["frames"][8] = variables["frames"][7]
    np.savez(tmp_path / "frames.npz", **spoil(variables))
    text = inspected(capsys, tmp_path, "--frame", 2, "--out", tmp_path / "look.png")
    for finding in (
        "skipped as duplicate",
        "skipped as late",
        "2 of 10 frames hold NaN",
        "1 of 10 frames are blank",
        "gaps: 2; the longest lasts 4 s",
        "1 of 10 frames repeat",
        "set preprocess.min_range to 0.49",
        "from 1 angle: -90°",
        "look.png (frame 2)",
    ):
        assert finding in text
