"""Point clouds with wheel odometry, sound or faulty."""

import pytest
from cloud_scenes import Drive, imu_rows, in_steps, weaving

from rslam_ros.core.pose import Twist
from rslam_ros.core.wheels import WHEELS_DISAGREE

FAULTS = {
    "dead": lambda _: 0,
    "dying": lambda time: time < 2,
    "half": lambda _: 0.5,
    "reversed": lambda _: -1,
    "spinning": lambda time: 1 + 2 * (time > 2),
}


@pytest.mark.parametrize("sign", [1, -1, None], ids=["receding", "closing", "no Doppler"])
@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_wheels_are_reported_and_the_radar_goes_on_alone(fault, sign):
    drive = Drive(6, sign=sign)
    pipeline, tracks = drive.run(wheels=drive.wheels(FAULTS[fault]))
    assert drive.error(pipeline) < 0.25
    assert all(track.odometry.tracking for track in tracks)
    assert tracks[-1].odometry.warning == WHEELS_DISAGREE


def test_wheels_that_are_a_little_off_do_not_spoil_doppler_and_gyro():
    drive, imu = Drive(6), imu_rows(weaving, 6, bias=0.01)
    pipeline, tracks = drive.run(imu, wheels=drive.wheels(lambda _: 1.08))
    assert drive.error(pipeline) < drive.error(drive.run(imu)[0]) + 0.01
    assert not tracks[-1].odometry.warning


@pytest.mark.parametrize("sign", [0, None], ids=["zeros", "no Doppler"])
def test_wheels_that_spin_on_the_spot_do_not_move_the_pose(sign):
    drive = Drive(5, lambda _: Twist(), sign=sign)
    spinning = Drive(5, lambda time: Twist(min(time / 2, 0.5), 0, 0)).wheels()
    pipeline, tracks = drive.run(wheels=spinning)
    assert drive.error(pipeline) < 0.15
    assert tracks[-1].odometry.warning == WHEELS_DISAGREE


def test_sound_wheels_help_a_radar_that_is_too_slow_for_its_doppler():
    drive = in_steps(Drive(8, lambda _: Twist(0.1, 0, 0.1)), 0.6)
    assert drive.error(drive.run(wheels=drive.wheels())[0]) < 0.02
