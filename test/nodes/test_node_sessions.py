"""Closed loops, sessions and localisation, against the real nodes."""

import itertools
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from node_harness import (
    REPOSITORY,
    SLAM,
    Rig,
    assert_same_map,
    assert_same_poses,
    cells_within,
    look_up,
    poses_of,
    restamped,
    run_pipeline,
    transforms_of,
)
from visualization_msgs.msg import MarkerArray

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.session import read_session
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.transport.conversions import header_at, uncertain_pose
from rslam_ros.nodes.transport.qos import LATCHED, advertise
from rslam_ros.sim.simulation import Simulation

MAPPED = 56


@pytest.fixture(scope="module")
def laps():
    return Simulation(SimulationConfig(seed=1, laps=2))


@pytest.fixture(scope="module")
def mapped(tmp_path_factory, laps):
    """A lap and a bit through the nodes, beside the same through a Pipeline."""
    frames = [laps.frame(index) for index in range(MAPPED)]
    pipeline = Pipeline(Config())
    tracks = [pipeline.process(frame) for frame in frames]
    with Rig(tmp_path_factory.mktemp("loop")) as rig:
        run = SimpleNamespace(pipeline=pipeline, tracks=tracks, out=rig.folder / "out")
        transforms = transforms_of(rig.probe)
        odometry, poses = rig.listen(Odometry, "odom"), rig.listen(PoseWithCovarianceStamped, "pose")
        graphs, paths = rig.listen(MarkerArray, "graph", LATCHED), rig.listen(Path, "path", LATCHED)
        rig.start(*SLAM, policy="replay", output=run.out, save_period=0.5, use_sim_time=True)
        rig.wait_until_heard(*SLAM)
        run.too_early = rig.call("pose/save_session")
        rig.play(rig.source(), frames)
        rig.wait(lambda: len(odometry) == len(poses) == MAPPED)
        run.odometry, run.poses = poses_of(odometry), poses_of(poses)
        run.map_to_odom = rig.wait(lambda: look_up(transforms, "map", "odom", frames[-1].stamp))
        rig.wait(
            lambda: paths and stamp_seconds(paths[-1].header.stamp) == frames[-1].stamp, "the whole path"
        )
        run.path = paths[-1]

        def whole_graph():
            parts = {marker.ns: marker for marker in graphs[-1].markers} if graphs else {}
            counts = [len(parts[name].points) for name in ("keyframes", "closures")] if parts else []
            return (
                counts == [len(pipeline.tracker.keyframes()), 2 * len(pipeline.tracker.closures())] and parts
            )

        run.graph = rig.wait(whole_graph, "the whole graph")
        rig.wait(
            lambda: (run.out / "session.npz").exists() and (run.out / "map.yaml").exists(), "periodic saves"
        )
        run.map, run.reply = rig.saved_map(), rig.call("pose/save_session")
        run.session = rig.folder / "kept.npz"
        run.session.write_bytes((run.out / "session.npz").read_bytes())
    run.nodes = rig.nodes
    return run


def map_in(session):
    return Pipeline(Config(), session=read_session(session)).mapper.occupancy()


def test_a_closure_moves_map_to_odom_and_leaves_odom_alone(mapped):
    assert len(mapped.pipeline.tracker.closures())
    assert_same_poses(
        mapped.odometry, np.array([(each.stamp, *each.odometry.pose) for each in mapped.tracks])
    )
    assert_same_poses(mapped.poses, np.array([(each.stamp, *each.pose) for each in mapped.tracks]))
    assert math.hypot(*mapped.map_to_odom[:2]) > 1e-5
    assert mapped.map_to_odom @ Pose(*mapped.odometry[-1, 1:]) == pytest.approx(
        mapped.poses[-1, 1:], abs=1e-6
    )


def test_the_map_path_and_graph_follow_the_corrected_poses(mapped):
    tracker = mapped.pipeline.tracker
    assert_same_map(mapped.map, mapped.pipeline.mapper.occupancy())
    corrected = {stamp: place for stamp, *place, _ in tracker.trajectory(solve=False).tolist()}
    for each in mapped.path.poses:
        place = each.pose.position.x, each.pose.position.y
        assert place == pytest.approx(corrected[stamp_seconds(each.header.stamp)], abs=0.003)
    ends = [(point.x, point.y) for point in mapped.graph["closures"].points]
    np.testing.assert_allclose(np.reshape(ends, (-1, 4)), tracker.closures(), atol=0.01)
    assert {marker.header.frame_id for marker in mapped.graph.values()} == {"map"}


def test_the_service_saves_a_session_with_its_map(mapped):
    assert not mapped.too_early.success and "no session yet" in mapped.too_early.message
    assert mapped.reply.success and mapped.reply.message == str(mapped.out / "session.npz")
    stored = Pipeline(Config(), session=mapped.pipeline.state()).mapper.occupancy()
    assert_same_map(map_in(mapped.session), stored)
    assert [path.name for path in mapped.out.glob("*session*")] == ["session.npz"]


def test_nodes_that_are_saving_all_end_cleanly_on_one_ctrl_c(mapped):
    assert all(node.popen.returncode == 0 and "Traceback" not in node.log for node in mapped.nodes.values())
    assert not list(mapped.out.glob(".*")) and len(read_tum(mapped.out / "trajectory.tum")) == MAPPED
    assert (map_in(mapped.out / "session.npz").trinary() == 100).sum() > 300


def test_live_frames_do_not_wait_for_the_optimiser(tmp_path, laps):
    with Rig(tmp_path) as rig:
        odometry, poses = rig.listen(Odometry, "odom"), rig.listen(PoseWithCovarianceStamped, "pose")
        rig.start("preprocess", "mapping")
        rig.launch("pose", [sys.executable, str(REPOSITORY / "test/nodes/held_optimiser.py"), str(tmp_path)])
        rig.wait_until_heard(*SLAM)
        source, frames, sent = rig.source(), iter(laps), []

        def step():
            """One frame more; then how far the map frame is from the odom frame."""
            sent.append(next(frames))
            rig.play(source, sent[-1:])
            rig.wait(lambda: len(odometry) == len(poses) == len(sent))
            return math.dist(poses_of(odometry)[-1, 1:3], poses_of(poses)[-1, 1:3])

        try:
            while not (tmp_path / "began").exists():
                step()
            assert max(step() for _ in range(3)) < 1e-9
        finally:
            (tmp_path / "go").touch()
        while step() < 1e-6:
            pass
        assert errors(poses_of(poses), laps.truth).max() < 0.05


def errors(poses, truth):
    """Metres between each pose and the truth at its stamp."""
    places = {stamp: (x, y) for stamp, x, y, _ in truth.tolist()}
    return np.array([math.dist(places[stamp], (x, y)) for stamp, x, y, _ in poses.tolist()])


class Localizer:
    def __init__(self, rig, session):
        self.rig, self._starts = rig, itertools.count(1000, 1000)
        self.transforms = transforms_of(rig.probe)
        self.odometry, self.poses = (
            rig.listen(Odometry, "odom"),
            rig.listen(PoseWithCovarianceStamped, "pose"),
        )
        self.maps = rig.listen(OccupancyGrid, "map", LATCHED)
        self.hints = advertise(rig.probe, PoseWithCovarianceStamped, "initialpose")
        self.source = rig.source()
        rig.start(*SLAM, policy="replay", mode="localization", session=session, use_sim_time=True)
        rig.wait_until_heard(*SLAM)
        self.first_map = rig.wait(lambda: self.maps, "the map, before any frame")[0]

    def reset(self):
        assert self.rig.call("pose/reset").success
        self._stamp = next(self._starts)

    def drive(self, simulation, indices):
        """The poses that were claimed, and the truth."""
        frames = restamped([simulation.frame(index) for index in indices], self._stamp)
        self._stamp += len(frames)
        self.rig.play(self.source, frames)
        self.rig.wait(
            lambda: self.odometry and stamp_seconds(self.odometry[-1].header.stamp) == frames[-1].stamp
        )
        self.rig.wait_until_heard("pose")
        poses, truth = poses_of(self.poses), simulation.truth[list(indices)]
        truth[:, 0] = [frame.stamp for frame in frames]
        return poses[poses[:, 0] >= frames[0].stamp], truth

    def hint(self, pose, frame_id="map"):
        self.rig.wait(self.hints.get_subscription_count)
        self.hints.publish(
            PoseWithCovarianceStamped(header=header_at(0, frame_id), pose=uncertain_pose(pose, np.eye(3)))
        )


@pytest.fixture(scope="module")
def localizer(tmp_path_factory, mapped):
    with Rig(tmp_path_factory.mktemp("localize")) as rig:
        yield Localizer(rig, mapped.session)


def test_localization_needs_no_hint_and_recovers_from_being_carried(localizer, mapped, laps):
    rig = localizer.rig
    localizer.reset()
    poses, truth = localizer.drive(laps, range(60, 68))
    assert set(truth[5:, 0]) <= set(poses[:, 0]) and errors(poses, truth)[-3:].max() < 0.02
    assert rig.status("pose")["state"] == "tracking"
    in_map = rig.wait(lambda: look_up(localizer.transforms, "map", "base_link", truth[-1, 0]))
    assert in_map == pytest.approx(poses[-1, 1:], abs=1e-6)

    poses, truth = localizer.drive(laps, range(78, 90))
    assert len(poses) < len(truth) and poses[-1, 0] == truth[-1, 0] and errors(poses, truth)[-1] < 0.02
    assert "lost: searching" in rig.nodes["pose"].log and rig.nodes["pose"].log.count("found in the map") >= 2

    stored = map_in(mapped.session)
    assert np.array_equal(cells_within(localizer.first_map, stored), stored.trinary())
    assert_same_map(rig.saved_map(), stored)
    reply = rig.call("pose/save_session")
    assert not reply.success and "leaves the session as it is" in reply.message


def test_in_an_unknown_place_no_pose_is_claimed(localizer):
    localizer.reset()
    poses, truth = localizer.drive(
        Simulation(SimulationConfig(seed=5, world="corridor", scenario="A")), range(9)
    )
    status = localizer.rig.status("pose")
    assert not len(poses) and (status["state"], status["level"]) == ("unknown", DiagnosticStatus.ERROR)
    assert localizer.rig.wait(lambda: look_up(localizer.transforms, "odom", "base_link", truth[-1, 0]))
    assert look_up(localizer.transforms, "map", "odom", truth[-1, 0]) is None


def test_initialpose_is_honoured(localizer, mapped, laps):
    localizer.reset()
    localizer.hint(Pose(), "odom")
    localizer.rig.wait_for_log("pose", "ignoring an initialpose in odom")
    localizer.hint(Pose(math.nan))
    localizer.rig.wait_for_log("pose", "not finite")
    hint = Pose.from_array(laps.truth[70, 1:]) @ Pose(0.2, -0.1, 0.1)
    localizer.hint(hint)
    localizer.rig.wait_for_log("pose", "initialpose: looking near")
    poses, truth = localizer.drive(laps, range(70, 73))
    unaided = run_pipeline(
        map(laps.frame, range(70, 73)), session=read_session(mapped.session), localize=True
    )[1]
    assert len(unaided) < len(poses) and errors(poses, truth).max() < 0.02


def test_mapping_goes_on_from_a_session(tmp_path, mapped, laps):
    frames = restamped([laps.frame(index) for index in range(66, 76)], 0.0)
    with Rig(tmp_path) as rig:
        poses = rig.listen(PoseWithCovarianceStamped, "pose")
        rig.start(*SLAM, policy="replay", session=mapped.session, output=tmp_path / "out")
        rig.wait_until_heard(*SLAM)
        rig.play(rig.source(), frames)
        pipeline, expected = run_pipeline(frames, session=read_session(mapped.session))
        rig.wait(lambda: len(poses) == len(expected))
        assert rig.nodes["pose"].stop() == 0
    assert_same_poses(poses_of(poses), expected)
    assert math.dist(expected[-1, 1:3], laps.truth[75, 1:3]) < 0.02
    pipeline.finish()
    assert_same_map(read_map(tmp_path / "out/map.yaml"), pipeline.mapper.occupancy())
    resumed = Pipeline(Config(), session=read_session(tmp_path / "out/session.npz"))
    assert len(resumed.tracker.keyframes()) == len(pipeline.tracker.keyframes())
