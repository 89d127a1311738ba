"""Point clouds along a bare corridor, where every cloud looks like the last."""

import math

import numpy as np
import pytest
from cloud_scenes import CorridorDrive, imu_rows, in_steps

from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, Twist


def along(speed, **radar):
    """About 9 m."""
    return CorridorDrive(9 / speed, lambda time: Twist(min(time, speed), 0, 0), **radar)


def warnings(tracks):
    return {track.odometry.warning for track in tracks} - {""}


@pytest.mark.parametrize(("speed", "seed"), [(0.6, 0), (0.6, 1), (1.5, 2), (1.5, 3)])
def test_doppler_holds_the_distance_and_its_sign_is_said_to_be_assumed(speed, seed):
    drive = along(speed, seed=seed)
    pipeline, tracks = drive.run(imu_rows(drive.twist_at, drive.seconds, bias=0.01))
    assert drive.error(pipeline) < 0.4
    (warning,) = warnings(tracks)
    assert "sign of the Doppler speeds" in warning


@pytest.mark.parametrize(
    "drive",
    [along(1, sign=-1), along(1, sign=None), in_steps(along(1), 0.6), in_steps(along(0.3), 0.8)],
    ids=["closing", "no Doppler", "coarse", "under one step"],
)
def test_the_wheels_hold_the_distance_and_are_not_blamed(drive):
    pipeline, tracks = drive.run(wheels=drive.wheels())
    assert drive.error(pipeline) < 0.5
    assert not warnings(tracks)


@pytest.mark.parametrize("weave", [0, 0.3])
def test_without_speeds_the_travel_is_said_to_be_unseen(weave):
    drive = CorridorDrive(8, lambda time: Twist(0.6, 0, weave * math.cos(time)), sign=None)
    estimates = [track.odometry for track in drive.run()[1]]
    for estimate in estimates[10:]:
        assert abs(math.sin(estimate.pose.heading + estimate.blind_direction)) < 0.2
    error = np.subtract(estimates[-1].pose, drive.poses[-1])
    assert error[0] ** 2 < 4 * estimates[-1].covariance[0, 0]
    assert estimates[-1].covariance[1, 1] < 0.5**2


def test_one_stretch_is_not_recognised_as_another():
    front_end, tracks = FRONT_ENDS["points"], along(1).run()[1]
    places = [front_end.describe(track.observation, Twist()) for track in tracks[20::10]]
    for place in places[1:]:
        match = front_end.verify(places[0], place, Pose(), Window(1, 0.3), 0.25)
        assert match.blind and match.covariance[0, 0] > 1 > match.covariance[1, 1]
