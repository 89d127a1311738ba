import threading
from functools import cache

import numpy as np
import pytest
from slam_runs import COARSE, LAP, mapped, misses, observed, restamped, rmse, three_laps

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.graph import optimiser
from rslam_ros.core.graph.builder import GraphBuilder
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.rigid import compose
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.sim.paths import oval
from rslam_ros.sim.simulation import Simulation

OFF = {"loop.enabled": False}


@cache
def sfm_run():
    """With its tracks, and a mapper that saw nothing but the pipeline's changes."""
    pipeline, replica, tracks = Pipeline(Config(method="sfm")), Mapper(Config().mapping), []
    for observation in [*three_laps()[0], None]:
        tracks.append(pipeline.step(observation) if observation else pipeline.finish())
        for added in pipeline.change.added:
            replica.add(*added)
        if pipeline.change.poses is not None:
            replica.correct(pipeline.change.poses)
    return pipeline, tracks[:-1], replica


def scripted(observations, truth, slips=None, noticed=False, background=False):
    """A builder fed with odometry that is exact but for `slips`, by frame, and its final poses."""
    builder, pose, covariance = GraphBuilder(PoseGraph(0.25), background), Pose(), np.zeros((3, 3))
    poses = [Pose.from_array(row[1:]) for row in truth]
    for index, observation in enumerate(restamped(observations)):
        slip = (slips or {}).get(index)
        pose = pose @ poses[max(index - 1, 0)].inverse() @ poses[index] @ (slip or Pose())
        lost = noticed and slip is not None
        step = np.eye(3) * (0.3 if lost else 0.001) ** 2
        covariance = covariance + step
        estimate = Estimate(observation.stamp, pose, covariance, Twist(), step, 1.0, not lost)
        builder.follow(estimate)
        builder.extend(observation, estimate, close_loops=True)
    stamps = builder.history.frames["stamp"]
    return builder, np.column_stack([stamps, builder.history.poses(builder.solution(), stamps)])


def test_three_laps_are_within_6_mm_and_better_than_the_odometry():
    observations, truth = three_laps()
    tracker, plain = mapped(observations).tracker, mapped(observations, OFF).tracker
    assert rmse(tracker.trajectory(), truth) < min(0.006, rmse(plain.trajectory(), truth))
    assert len(tracker.closures()) > 20
    assert not len(plain.closures())
    assert len(tracker.links()) == len(tracker.keyframes()) - 1


def test_closing_loops_at_least_halves_the_error_of_sfm():
    pipeline, tracks, _ = sfm_run()
    odometry = np.array([(track.stamp, *track.odometry.pose) for track in tracks])
    truth = three_laps()[1]
    assert rmse(pipeline.tracker.trajectory(), truth) < rmse(odometry, truth) / 2
    assert misses(pipeline.tracker.online(), truth)[-LAP:].mean() < misses(odometry, truth)[-LAP:].mean() / 2
    assert np.trace(tracks[-1].covariance) < np.trace(tracks[-1].odometry.covariance)


def test_online_poses_and_the_odom_frame_know_nothing_of_later_frames():
    pipeline, tracks, _ = sfm_run()
    online = pipeline.tracker.online()
    np.testing.assert_allclose(online[:, 1:], [track.pose for track in tracks], atol=1e-12)
    count = LAP + 15
    shorter = Pipeline(Config(method="sfm"))
    for observation in three_laps()[0][:count]:
        shorter.tracker.step(observation)
        # Asking must change nothing.
        shorter.tracker.trajectory()
    np.testing.assert_array_equal(shorter.tracker.online(), online[:count])
    plain = mapped(three_laps()[0][:count], {"method": "sfm", **OFF}).tracker
    np.testing.assert_allclose(
        plain.online()[:, 1:], [track.odometry.pose for track in tracks[:count]], atol=1e-12
    )


def test_the_map_is_drawn_from_the_corrected_poses_and_can_be_mirrored():
    pipeline, _, replica = sfm_run()
    views = pipeline.mapper.state()
    final = pipeline.tracker.trajectory()[views["stamps"].astype(int)]
    online = pipeline.tracker.online()[views["stamps"].astype(int)]
    assert np.abs(views["poses"] - final[:, 1:])[:, :2].max() < 0.011 < np.abs(online - final)[:, 1:3].max()
    np.testing.assert_array_equal(replica.state()["poses"], views["poses"])


@pytest.mark.parametrize(
    ("slip", "noticed"),
    [(Pose(0.1, 0.05, 0.12), True), (Pose(0.05, 0, 0.1), False), (Pose(1.2, -0.8, 0.5), True)],
)
def test_a_break_in_the_odometry_is_mended(slip, noticed):
    observations, truth = (each[: 2 * LAP] for each in three_laps())
    _, poses = scripted(observations, truth, {LAP - 12: slip}, noticed)
    assert np.percentile(misses(poses, truth), 90) < 0.02


def test_after_a_gap_in_the_frames_the_pose_is_soon_right_again():
    observations, truth = three_laps()
    kept = np.r_[: LAP + 6, LAP + 14 : LAP + 26]
    tracker = mapped([observations[index] for index in kept]).tracker
    assert misses(tracker.online(), truth[kept])[-3:].max() < 0.02
    assert rmse(tracker.trajectory(), truth[kept]) < 0.01


def test_a_room_of_the_same_size_closes_no_loop():
    observations, truth = (each[: LAP + 20] for each in three_laps())
    elsewhere = observed(oval(2)[LAP : LAP + 20], seed=3)[0]
    builder, _ = scripted(observations[:LAP] + elsewhere, truth, {LAP: Pose()}, noticed=True)
    edges, first = builder.graph.edges.rows, builder.history.keyframes(np.array([LAP + 1.0]))[0]
    assert not (edges["closure"] & (edges["end"] >= first)).any()


def test_the_graph_grows_with_the_map_and_not_with_the_laps():
    observations, truth = (each[:LAP] for each in three_laps())
    builder, poses = scripted(observations * 8, np.tile(truth, (8, 1)))
    ties = builder.history.ties.rows
    assert not (ties["edge"][ties["frame"] >= 6 * LAP] >= 0).any()
    assert misses(poses, np.tile(truth, (8, 1))).max() < 0.01


def test_a_parked_radar_adds_no_keyframe():
    observations, truth = three_laps()
    builder, _ = scripted(observations[:1] * 500, truth[[0] * 500])
    assert len(builder.graph) == len(builder.history.ties) == 1


def test_in_the_background_no_frame_waits_for_the_optimiser(monkeypatch):
    release, solve = threading.Event(), optimiser.optimise
    waits = []
    monkeypatch.setattr(optimiser, "optimise", lambda *given: waits.append(release.wait(60)) or solve(*given))
    observations, truth = (each[: LAP + 20] for each in three_laps())
    try:
        builder, poses = scripted(
            observations, truth, {20: Pose(0.05, 0, 0.02)}, noticed=True, background=True
        )
        assert (waits, builder.revision) == ([], 0)
    finally:
        release.set()
    assert misses(poses, truth)[-1] < 0.01


def test_an_off_centre_radar_gives_the_robots_path():
    observations, truth = (each[: LAP + 10] for each in three_laps())
    mount = Mount(Pose(0.3, -0.2, 2.0), upside_down=True)
    tracker = mapped([each.mirrored() for each in observations], mount=mount).tracker
    base = compose(compose(mount.pose, truth[:, 1:]), mount.pose.inverse())
    assert len(tracker.closures())
    assert np.abs(tracker.trajectory()[:, 1:3] - base[:, :2]).max() < 0.01


def test_a_coarse_radar_closes_loops_and_localises():
    observations, truth = observed(oval(2)[: LAP + 22], **COARSE)
    _, poses = scripted(observations, truth, {25: Pose(0.15, 0, 0.05)}, noticed=True)
    assert misses(poses, truth)[-10:].max() < 0.05
    session = mapped(observations[5:23]).state()
    tracker = mapped(observations[LAP + 10 : LAP + 18], session=session, localize=True).tracker
    found = compose(truth[5, 1:], tracker.online()[-1, 1:])
    assert np.hypot(*(found - truth[LAP + 17, 1:])[:2]) < 0.1


def test_a_loop_among_offices(evaluation_data):
    """The stretch of the floor's path that goes twice round one room, at half the frame rate."""
    folder = evaluation_data / "floorplan"
    config = SimulationConfig(str(folder / "freiburg-079.tum"), str(folder / "freiburg-079.yaml"))
    whole = Simulation(config)
    simulation = Simulation(config, whole.world, whole.path[3130:3430:2])
    tracker = mapped(preprocess(frame, Config().preprocess) for frame in simulation).tracker
    assert len(tracker.closures()) > 5
    assert rmse(tracker.trajectory(), simulation.truth) < 0.05
