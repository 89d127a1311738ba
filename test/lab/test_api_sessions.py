"""The Python API in a saved map, with wheels, and with wrong stamps."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rslam_ros import RslamError, Slam
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.sim.simulation import Simulation


@pytest.fixture(scope="module")
def room():
    simulation = Simulation(SimulationConfig())
    return [simulation.frame(index) for index in range(12)], simulation.truth[:12]


def add(slam, frame, stamp=None, **options):
    geometry = frame.geometry
    return slam.add(
        frame.values, geometry.angles, geometry.ranges, frame.stamp if stamp is None else stamp, **options
    )


@pytest.fixture(scope="module")
def saved(room, tmp_path_factory):
    slam, folder = Slam(), tmp_path_factory.mktemp("map")
    for frame in room[0][:8]:
        add(slam, frame)
    slam.save(folder)
    return folder


@pytest.mark.parametrize(("localize", "status"), [(True, "localized"), (False, "mapping")])
def test_no_pose_is_claimed_in_a_saved_map_until_the_place_is_found(room, saved, tmp_path, localize, status):
    slam = Slam(session=saved, localize=localize)
    poses = [add(slam, frame) for frame in room[0][4:10]]
    assert poses[0].status == "lost" and math.isnan(poses[0].x)
    assert poses[-1].status == status
    np.testing.assert_allclose((poses[-1].x, poses[-1].y), room[1][9, 1:3], atol=0.01)
    assert slam.save(tmp_path)["status"][status] >= 3
    assert (tmp_path / "session.npz").exists() != localize


def test_an_initial_pose_places_the_first_frame(room, saved):
    pose = add(Slam(session=saved, localize=True, initial_pose=room[1][4, 1:] + 0.1), room[0][4])
    np.testing.assert_allclose((pose.x, pose.y), room[1][4, 1:3], atol=0.01)


@pytest.mark.parametrize("options", [{"localize": True}, {"initial_pose": (0, 0, 0)}])
def test_a_saved_map_is_asked_for_by_its_keyword(options):
    with pytest.raises(RslamError, match="needs `session`"):
        Slam(**options)


def test_wheels_carry_the_pose_through_a_blank_frame(room):
    slam, frame = Slam(), room[0][0]
    add(slam, frame, 0, wheels=(5, 5, 0))
    pose = slam.add(frame.values * 0, frame.geometry.angles, frame.geometry.ranges, 1, wheels=(5.3, 5, 0.1))
    assert (pose.x, pose.y, pose.heading, pose.tracking) == pytest.approx((0.3, 0, 0.1, False))
    with pytest.raises(RslamError, match="wheels must be three finite"):
        add(slam, frame, 2, wheels=(1, math.nan, 0))


@pytest.mark.parametrize(("wrong", "offset"), [(0, 3600), (1, 3600), (4, 3600), (4, 7), (0, -1.7e9)])
def test_one_wrong_stamp_costs_one_frame(room, wrong, offset):
    slam, stamps = Slam(), 1.7e9 + np.arange(9.0)
    for index, frame in enumerate(room[0][:9]):
        try:
            add(slam, frame, stamps[index] + offset * (index == wrong))
        except RslamError:
            assert wrong == 0 and index < 3
    assert slam.trajectory()[:, 0].tolist() == np.delete(stamps, wrong).tolist()


def test_the_frame_after_a_pause_has_its_pose_at_once(room):
    slam = Slam()
    poses = [add(slam, room[0][index], stamp) for index, stamp in ((0, 0), (0, 1), (0, 2), (1, 60))]
    assert poses[-1].tracking and poses[-1].x == pytest.approx(room[1][1, 1], abs=0.01)
    assert slam.trajectory()[:, 0].tolist() == [0, 1, 2, 60]


def test_uneven_angles_are_resampled_with_one_warning(room):
    slam, frames = Slam(), room[0][:3]
    kept = np.r_[0:9, 10:19]
    with pytest.warns(UserWarning, match="resampled") as caught:
        poses = [
            slam.add(each.values[kept], each.geometry.angles[kept], each.geometry.ranges, each.stamp)
            for each in frames
        ]
    assert len(caught) == 1 and poses[-1].x == pytest.approx(room[1][2, 1], abs=0.02)


def test_wheels_at_the_wrong_scale_are_reported_and_left_out(room):
    frames, truth = room
    slam = Slam()
    with pytest.warns(UserWarning, match="wheel odometry disagrees"):
        for frame, row in zip(frames[:5], truth, strict=False):
            add(slam, frame, wheels=row[1:] * (0.5, 0.5, 1))
    pose = add(slam, replace(frames[5], values=frames[5].values * 0), wheels=truth[5, 1:] * (0.5, 0.5, 1))
    assert pose.x == pytest.approx(truth[5, 1], abs=0.05)


@pytest.mark.filterwarnings("error")
def test_wheels_that_slip_a_little_are_kept(room):
    slam = Slam()
    poses = [add(slam, frame, wheels=row[1:] * 1.08) for frame, row in zip(*room, strict=True)]
    assert (poses[-1].x, poses[-1].y) == pytest.approx(room[1][-1, 1:3], abs=0.01)
