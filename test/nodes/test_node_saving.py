"""No result is lost: to a second start, a crash, a dead mapping node, or a folder that fails."""

import logging
import resource
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from node_harness import SLAM, TIMEOUT, Rig, assert_same_map, poses_of, restamped

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.atomic import spare_folder
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.session import read_session
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.storage.output_folder import OutputFolder
from rslam_ros.nodes.storage.resuming import is_superseded, last_session, mark_superseded


def started(out):
    saving = OutputFolder(SimpleNamespace(node=NodeConfig(output=str(out))), "/", Health(logging.getLogger()))
    saving.begin()
    return saving


@pytest.mark.parametrize("links", [True, False])
def test_each_run_is_kept_under_one_number_whichever_node_writes_first(tmp_path, monkeypatch, links):
    def refuse(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr("os.link", refuse)
    (tmp_path / "online-2.tum").write_text("older still")
    for run in "abc":
        pose, mapping = started(tmp_path), started(tmp_path)
        writes = [
            (pose, {"session.npz": run, "trajectory.tum": "the same each time"}),
            (mapping, {"map.yaml": "image: map.pgm\nresolution: 0.05\n", "map.pgm": run}),
        ]
        for node, files in writes[:: 1 if run == "b" else -1] * 2:
            node.write(files)
    for number, run in ((3, "a"), (4, "b")):
        assert {(tmp_path / name).read_text() for name in (f"session-{number}.npz", f"map-{number}.pgm")} == {
            run
        }
        assert (tmp_path / f"map-{number}.yaml").read_text() == f"image: map-{number}.pgm\nresolution: 0.05\n"
    assert len(list(tmp_path.iterdir())) == 1 + 3 * 4


def test_resume_follows_the_saves_and_passes_over_another_maps_session(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    out = tmp_path / "out"
    saving = started(out)
    assert last_session(out) is None
    saving.write({"session.npz": "first"})
    assert not is_superseded(last_session(out))
    mark_superseded(out)
    assert is_superseded(last_session(out))
    shutil.rmtree(out)
    saving.write({"session.npz": "into a folder that was removed"})
    assert last_session(out) == out / "session.npz"
    shutil.rmtree(out)
    out.touch()
    assert saving.write({"session.npz": "elsewhere"}).folder == spare_folder(out)
    assert last_session(out) == spare_folder(out) / "session.npz"


def test_an_output_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start("preprocess", output="/proc")
        assert rig.nodes["preprocess"].popen.wait(TIMEOUT) == 1
        assert "output: cannot write in /proc" in rig.nodes["preprocess"].log.splitlines()[-1]


def views_in(session):
    return len(Pipeline(Config(), session=read_session(session)).mapper.stamps)


def test_a_map_outlives_a_damaged_session_a_crash_and_a_dead_mapping_node(tmp_path, oval_frames):
    out = tmp_path / "out"
    out.mkdir()
    (out / "session.npz").write_bytes(b"PK, cut short")
    (out / ".session.npz.0badc0de.partial").touch()
    shared = {"policy": "replay", "output": out, "save_period": 0.2, "resume": True}
    with Rig(tmp_path) as rig:
        poses, source = rig.listen(PoseWithCovarianceStamped, "pose"), rig.source()
        rig.start(*SLAM, **shared)
        rig.wait_until_heard(*SLAM)
        assert "cannot resume" in rig.nodes["pose"].log and "cannot resume" in rig.status("pose")["message"]
        rig.play(source, oval_frames[:8])
        rig.wait(lambda: len(poses) == 8 and (out / "session-1.npz").exists())
        assert (out / "session-1.npz").read_bytes() == b"PK, cut short"
        assert rig.call("pose/save_session").success and not list(out.glob(".*.0badc0de.partial"))
        first, before, views = poses_of(poses), rig.saved_map(), views_in(out / "session.npz")

        rig.nodes["pose"].stop(signal.SIGKILL)
        # If the tests run under nohup, the node would inherit that and rightly ignore the hangup below.
        rig.start("pose", prefix=("env", "--default-signal=HUP"), **shared)
        rig.wait_until_heard("pose")
        rig.wait_for_log("mapping", "saved the map so far")
        assert_same_map(read_map(out / "map-2.yaml"), before)
        assert views_in(out / "session-2.npz") == views
        rig.play(source, restamped(oval_frames[4:], 100))
        rig.wait(lambda: poses_of(poses)[-1, 0] == 107)
        second = poses_of(poses)[8:]
        assert second[:, 0].min() >= 100
        assert second[second[:, 0] == 103][0, 1:] == pytest.approx(first[7, 1:], abs=0.02)

        rig.nodes["mapping"].stop(signal.SIGKILL)
        (out / "map.yaml").unlink()
        assert rig.nodes["pose"].stop(signal.SIGHUP) == 0
    assert views_in(out / "session.npz") > views
    assert (read_map(out / "map.yaml").trinary() == 100).sum() > (before.trinary() == 100).sum()


def test_a_reset_keeps_the_map_until_it_is_saved_somewhere(tmp_path, oval_frames):
    out, frames = tmp_path / "out", restamped(oval_frames[:4], 100)
    with Rig(tmp_path) as rig:
        rig.environment["TMPDIR"] = str(tmp_path)
        source = rig.source()
        rig.start(*SLAM, policy="replay", output=out)
        rig.wait_until_heard(*SLAM)

        def leave_room(size):
            """As a full disk does, for the pose node."""
            resource.prlimit(
                rig.nodes["pose"].popen.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY)
            )

        rig.play(source, frames[:2])
        leave_room(8000)
        reply = rig.call("pose/reset")
        assert not reply.success and "not reset" in reply.message and "File too large" in reply.message
        rig.change_state("pose", "deactivate")
        assert not rig.call("pose/change_state", ChangeState, transition=Transition(label="cleanup")).success
        rig.change_state("pose", "activate")
        leave_room(resource.RLIM_INFINITY)
        rig.play(source, frames[2:])
        shutil.rmtree(out)
        out.touch()
        reply = rig.call("pose/reset")
        (spare,) = (tmp_path / "ros_home/rslam/rescued").iterdir()
        assert reply.success and f"saved in {spare} instead" in reply.message
        rig.wait_for_log("mapping", f"saved the map so far as {spare / 'map-1.yaml'}")
        assert len(read_tum(spare / "trajectory-1.tum")) == 4 and views_in(spare / "session-1.npz")

        # When time jumps back the map has to end, saved or not.
        out.unlink()
        rig.play(source, restamped(frames[:3], 200))
        leave_room(8000)
        rig.play(source, frames[:3])
        leave_room(resource.RLIM_INFINITY)
        assert rig.nodes["pose"].stop() == 0
        (kept,) = out.glob("trajectory-*.tum")
        assert read_tum(kept)[0, 0] == 200 and read_tum(out / "trajectory.tum")[0, 0] == 100
        assert Path(rig.call("mapping/save_map").message) == out / "map.yaml"
