import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from slam_runs import LAP, mapped, misses, three_laps

from rslam_ros.cli.main import main
from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.frontends.wideband.frontend import WidebandObservation
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.arrays.npz import write_npz
from rslam_ros.io.results import session as session_module
from rslam_ros.io.results.session import read_session, write_session
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.paths import oval
from rslam_ros.sim.simulation import Simulation

# Scenario A in the simulated laboratory. Never write this file again: it stands for users' saved sessions.
VERSION_1 = Path(__file__).parent / "data/session-v1.npz"


def load(path):
    return Pipeline(Config(), session=read_session(path), localize=True)


def rslam(*arguments):
    return main([str(each) for each in arguments])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three recordings, and the results of mapping the first."""
    folder = tmp_path_factory.mktemp("sessions")
    for name, seed, path in (
        ("first", 0, oval()[:10]),
        ("later", 0, oval(2)[LAP + 5 :]),
        ("other", 3, oval()),
    ):
        write_npz(folder / f"{name}.npz", Simulation(SimulationConfig(seed=seed), path=path[:10]))
    assert rslam("run", folder / "first.npz", "--out", folder / "map") == 0
    return folder


def test_version_1_still_opens_draws_and_localises():
    pipeline, arrays = load(VERSION_1), read_session(VERSION_1)
    np.testing.assert_allclose(pipeline.tracker.keyframes()[:, 0], np.arange(9) * 0.25, atol=0.01)
    cells = pipeline.mapper.occupancy().trinary()
    assert (cells == OCCUPIED).sum() > 50
    assert (cells == FREE).sum() > 2000
    # The file's own echoes serve as frames, so that no change to the simulator can break this test.
    heard = np.split(arrays["graph/echoes"], np.cumsum(arrays["graph/contents"][:-1, 2]))
    none = np.zeros(0, np.uint16)
    cells = SparseFrame(
        none, none, np.zeros(0, np.float32), Geometry(19, 8501, -np.pi / 2, np.pi / 18, 0, 15)
    )
    for stamp, columns in enumerate(heard[3:]):
        track = pipeline.step(
            WidebandObservation(stamp, cells, np.zeros(0), np.array([*map(tuple, columns)], ECHO))
        )
    assert track.status == "localized"
    np.testing.assert_allclose(track.pose, (2, 0, 0), atol=0.01)


def test_a_session_saved_before_the_graph_was_solved_is_solved_on_loading(tmp_path):
    pipeline = Pipeline(Config(method="sfm"))
    for observation in three_laps()[0][: LAP + 1]:
        pipeline.step(observation)
    write_session(tmp_path / "session.npz", pipeline.state())
    unsolved = pipeline.tracker.keyframes()
    pipeline.finish()
    loaded = load(tmp_path)
    assert np.abs(unsolved - pipeline.tracker.keyframes()).max() > 1e-3
    np.testing.assert_allclose(loaded.tracker.keyframes(), pipeline.tracker.keyframes(), atol=1e-4)
    np.testing.assert_allclose(loaded.mapper.state()["poses"], pipeline.mapper.state()["poses"], atol=0.011)


def test_nothing_is_saved_before_a_frame_is_tracked():
    with pytest.raises(InputError, match="no session to save"):
        mapped([]).state()


def test_a_kill_during_a_save_leaves_the_previous_file(tmp_path):
    path = tmp_path / "session.npz"
    path.write_bytes(VERSION_1.read_bytes())
    script = (
        "import os, signal, sys; from pathlib import Path; from rslam_ros.io.results.session import *;"
        "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL);"
        "write_session(Path(sys.argv[1]), {})"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -signal.SIGKILL
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_a_cut_or_flipped_file_is_refused_or_unharmed(tmp_path):
    whole, path, random = VERSION_1.read_bytes(), tmp_path / "session.npz", np.random.default_rng(0)
    for size in (0, 3, len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated or damaged"):
            load(path)
    original, refused = read_session(VERSION_1), 0
    for index in [*random.integers(len(whole), size=30), *(len(whole) - random.integers(1, 1500, size=30))]:
        path.write_bytes(whole[:index] + bytes([whole[index] ^ 0x55]) + whole[index + 1 :])
        try:
            load(path)
        except InputError:
            refused += 1
        else:
            assert all(np.array_equal(values, original[name]) for name, values in read_session(path).items())
    assert refused > 30


@pytest.mark.parametrize("name", sorted(read_session(VERSION_1)))
def test_a_missing_or_senseless_array_is_named(name):
    whole = read_session(VERSION_1)
    values = whole.pop(name)
    wrong = [np.zeros((2, 2, 2, 2))] + [np.full(values.shape or 1, np.nan)] * (values.size > 0)
    for state in (whole, *({**whole, name: each} for each in wrong)):
        with pytest.raises(InputError, match=name.partition("/")[2]):
            Pipeline(Config(), session=state)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rslam_session": [3]}, "version 3, and this release reads up to 2"),
        ({"rslam_session": None}, "not a session"),
        ({"graph/poses": np.array([{}], object)}, "must hold numbers"),
        ({"graph/edges": np.full((8, 3), 99)}, "points at something that is not there"),
        ({"graph/covariances": np.zeros((8, 3, 3))}, "not positive definite"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(folder, tmp_path, capsys, changes, message):
    arrays = {"rslam_session": [1], **read_session(VERSION_1), **changes}
    np.savez(tmp_path / "bad.npz", **{name: values for name, values in arrays.items() if values is not None})
    assert rslam("localize", tmp_path / "bad.npz", folder / "later.npz", "--out", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert "bad.npz" in line
    assert not (tmp_path / "out").exists()


def test_localize_gives_poses_in_the_maps_frame_and_leaves_the_map(folder, tmp_path):
    before = {path: path.read_bytes() for path in (folder / "map").iterdir()}
    assert rslam("localize", folder / "map/session.npz", folder / "later.npz", "--out", tmp_path) == 0
    assert misses(read_tum(tmp_path / "trajectory.tum"), three_laps()[1][LAP + 5 : LAP + 15]).max() < 0.02
    assert (tmp_path / "map.pgm").read_bytes() == before[folder / "map/map.pgm"]
    assert rslam("localize", folder / "map", folder / "later.npz", "--out", folder / "map") == 1
    assert {path: path.read_bytes() for path in (folder / "map").iterdir()} == before


def test_an_unknown_place_is_said_to_be_one(folder, tmp_path, capsys):
    assert rslam("localize", folder / "map", folder / "other.npz", "--out", tmp_path) == 0
    assert "unknown place" in capsys.readouterr().err
    assert (tmp_path / "trajectory.tum").read_text() == (tmp_path / "online.tum").read_text() == ""
    assert "localized" not in json.loads((tmp_path / "summary.json").read_text())["status"]
    assert rslam("run", folder / "other.npz", "--session", folder / "map", "--out", tmp_path / "more") == 1
    assert "--initial-pose" in capsys.readouterr().err


def test_run_goes_on_from_a_session_and_saves_as_it_goes(folder, tmp_path, monkeypatch):
    sizes, write = [], session_module.write_session
    monkeypatch.setattr(
        session_module,
        "write_session",
        lambda path, state: write(path, state) or sizes.append(path.stat().st_size),
    )
    options = "--session", folder / "map", "--save-period", 1e-6, "--initial-pose", 2, 0, 0
    assert rslam("run", folder / "later.npz", "--out", tmp_path, *options) == 0
    assert len(sizes) == 10
    assert sizes[-1] > sizes[0] > (folder / "map/session.npz").stat().st_size
    assert misses(read_tum(tmp_path / "online.tum"), three_laps()[1][LAP + 5 : LAP + 15]).max() < 0.02
    assert len(load(tmp_path).tracker.keyframes()) > len(load(folder / "map").tracker.keyframes())


def test_two_swapped_frames_both_get_a_pose(tmp_path):
    frames = list(Simulation(SimulationConfig(scenario="A")))
    write_npz(tmp_path / "frames.npz", [frames[index] for index in (0, 1, 2, 4, 3, 5)])
    assert rslam("run", tmp_path / "frames.npz", "--out", tmp_path) == 0
    for name in ("trajectory.tum", "online.tum"):
        np.testing.assert_allclose(
            read_tum(tmp_path / name)[:, :2], np.arange(6)[:, None] * (1, 0.25), atol=0.01
        )
