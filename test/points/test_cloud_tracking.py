"""Odometry, loop closure and localisation from point clouds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cloud_scenes import START, Drive, imu_rows, in_steps, weaving, with_points

from rslam_ros.core.config import Config
from rslam_ros.core.frontends.points.observation import echo_places
from rslam_ros.core.frontends.registry import FRONT_ENDS, preprocess
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.place import Window
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose, Twist, wrap


@pytest.fixture(scope="module")
def mapped():
    drive = Drive(8)
    return drive, *drive.run(imu_rows(weaving, 8, bias=0.015))


def last_error(drive, tracks):
    return math.dist(tracks[-1].odometry.pose[:2], drive.poses[-1, :2])


@pytest.mark.parametrize(
    ("radar", "most"),
    [
        ({"sign": 1}, 0.06),
        ({"sign": -1}, 0.06),
        ({"sign": None}, 0.1),
        ({"sign": 0}, 0.4),
        ({"count": 5}, 0.2),
        ({"count": 2000, "seconds": 2}, 0.1),
        ({"scale": 12, "sign": -1}, 0.6),
        ({"twist_at": lambda _: Twist(-0.4, 0.3, 0)}, 0.08),
        ({"twist_at": lambda time: Twist(0, 0, 1.5 * (time > 1))}, 0.05),
    ],
    ids=["receding", "closing", "no Doppler", "zeros", "5", "2000", "car", "crabbing back", "spinning"],
)
def test_a_drive_is_tracked(radar, most):
    drive = Drive(**{"seconds": 4, **radar})
    pipeline, tracks = drive.run()
    assert drive.error(pipeline) < most
    assert abs(wrap(tracks[-1].pose.heading - drive.poses[-1, 2])) < 0.06
    assert sum(not track.odometry.tracking for track in tracks) <= 1


def test_a_biased_gyro_bends_nothing_and_the_covariance_holds_the_error(mapped):
    drive, pipeline, tracks = mapped
    assert drive.error(pipeline) < 0.06
    assert np.abs(wrap(pipeline.tracker.trajectory()[:, 3] - drive.poses[:, 2])).max() < 0.03
    error, covariance = np.subtract(tracks[-1].odometry.pose, drive.poses[-1]), tracks[-1].odometry.covariance
    assert error @ np.linalg.solve(covariance, error) < 11
    assert covariance.diagonal().max() < 0.15**2
    assert not pipeline.tracker.odometry.gyro.warnings()


@pytest.mark.parametrize(
    "spoil",
    [lambda speeds: 3.6 * speeds, lambda speeds: speeds / 100, lambda speeds: (speeds + 0.35) % 0.7 - 0.35],
    ids=["km/h", "compensated", "wrapped"],
)
def test_false_speeds_are_reported_and_the_path_is_tracked_again_without_them(spoil):
    drive = Drive(4)
    drive.frames = [replace(frame, doppler=spoil(frame.doppler)) for frame in drive.frames]
    pipeline, tracks = drive.run(imu_rows(weaving, 4))
    assert "Doppler speeds contradict" in tracks[-1].odometry.warning
    assert drive.error(pipeline) < 0.1


def test_speeds_in_coarse_steps_do_not_stretch_the_path():
    drive = in_steps(Drive(6, lambda _: Twist(0.25, 0, 0)), 0.35)
    assert drive.error(drive.run()[0]) < 0.12


def test_the_clouds_before_a_gap_do_not_confirm_the_guess_after_it():
    drive = Drive(9, lambda time: Twist(0.9, 0, 0.7 * (3 < time < 6)))
    del drive.frames[30:70]
    for track, pose in zip(drive.run()[1][30:], drive.poses[70:], strict=True):
        assert not track.tied or math.dist(track.pose[:2], pose[:2]) < 0.3


def test_a_radar_that_reads_no_speed_stands_still():
    drive = Drive(5, lambda _: Twist(), sign=0)
    assert drive.error(drive.run()[0]) < 0.01


def test_a_person_who_outnumbers_the_room_is_in_the_scan_but_not_in_the_map():
    drive, rng = Drive(4), np.random.default_rng(0)
    for index in range(15, 40):
        person = rng.normal((1.2, 0, 0), (0.03, 0.1, 0), (45, 3))
        drive.frames[index] = with_points(drive.frames[index], person, rng.normal(0.5, 0.03, 45))
    pipeline, tracks = drive.run()
    assert drive.error(pipeline) < 0.06
    seen = tracks[-1].observation
    assert seen.scan[88:93].min() < 1.3
    assert (abs(echo_places(seen.echoes) - 1.2) < 0.3).sum() <= 1 < 20 < len(seen.echoes)


@pytest.mark.parametrize("count", [0, 50], ids=["empty", "noise"])
def test_a_blind_spell_is_owned_up_to_and_the_map_is_found_again(count):
    drive, rng = Drive(6), np.random.default_rng(0)
    for index in range(25, 45):
        points = rng.uniform((0, -6, 0), (8, 6, 0), (count, 3))
        drive.frames[index] = PointFrame(points, rng.uniform(-2, 2, count), None, drive.frames[index].stamp)
    tracks = drive.run()[1]
    assert not any(track.odometry.tracking for track in tracks[27:45])
    assert tracks[44].odometry.twist.forward < 0.2
    assert tracks[44].odometry.covariance[0, 0] > 0.3**2
    assert tracks[-1].odometry.tracking and last_error(drive, tracks) < 0.1


def test_the_wheels_carry_the_pose_while_nothing_is_seen():
    drive, pipeline = Drive(3), Pipeline(Config())
    for index, (frame, pose) in enumerate(zip(drive.frames, drive.poses, strict=True)):
        blind = PointFrame(np.zeros((0, 3)), None, None, frame.stamp)
        pipeline.process(frame if 2 < index < 15 else blind, Pose(*pose))
    assert drive.error(pipeline) < 0.05


def test_an_old_map_is_thinned_and_then_left_behind(monkeypatch):
    monkeypatch.setattr("rslam_ros.core.frontends.points.local_map._MOST_KEYFRAMES", 8)
    monkeypatch.setattr("rslam_ros.core.frontends.points.local_map._LONGEST_GAP", 3)
    drive, odometry, poses = Drive(10), Odometry(Config(), Pose()), {}
    for frame in drive.frames:
        estimate = odometry.step(preprocess(frame, Config().preprocess))
        poses |= {**dict(estimate.revised), frame.stamp: estimate.pose}
        oldest = estimate.revised[0][0] if estimate.revised else None
        assert oldest is None or oldest > frame.stamp - 6
    assert np.abs(np.array(list(poses.values())) - drive.poses).max() < 0.1
    assert estimate.covariance[0, 0] > 0.03**2


def test_a_place_is_verified_where_it_is_and_not_elsewhere(mapped):
    drive, _, tracks = mapped
    front_end = FRONT_ENDS["points"]
    here, near = (front_end.describe(tracks[index].observation, Twist()) for index in (30, 42))
    truth = Pose(*drive.poses[30]).inverse() @ Pose(*drive.poses[42])
    match = front_end.verify(here, near, truth @ Pose(0.5, -0.4, 0.2), Window(1, 0.4), 0.25)
    assert match.convincing and match.pose == pytest.approx(truth, abs=0.05)
    mirrored = replace(near, outline=near.outline * (1, -1, 1))
    assert not front_end.verify(here, mirrored, truth, Window(1, 0.4), 0.25).convincing


def test_a_second_drive_is_localised_in_the_session(mapped):
    first, pipeline, _ = mapped
    drive = Drive(4, lambda _: Twist(0.5, 0, 0), start=Pose(*first.poses[20]), seed=1)
    track = drive.run(session=pipeline.state(), localize=True)[1][-1]
    assert track.status == "localized" and track.stamp > START
    assert track.pose == pytest.approx(drive.poses[-1], abs=0.15)


def test_an_hour_of_silence_leaves_the_filter_sound():
    drive = Drive(3, lambda time: Twist(0.5 * (time > 2), 0, 0))
    drive.frames[15:] = [replace(frame, stamp=frame.stamp + 3600) for frame in drive.frames[15:]]
    tracks = drive.run()[1]
    assert last_error(drive, tracks) < 0.1
    assert np.linalg.eigvalsh(tracks[-1].odometry.covariance).min() > 0


def test_sound_speeds_beyond_the_audits_window_are_believed():
    drive = Drive(3.2, lambda _: Twist(5, 0, 0.1), start=Pose(-11, -2, 0))
    pipeline, tracks = drive.run()
    assert not tracks[-1].odometry.warning
    assert math.hypot(*pipeline.tracker.trajectory()[-1, 1:3]) == pytest.approx(15.4, abs=0.3)
