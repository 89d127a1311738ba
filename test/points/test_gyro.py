"""The gyro's turn, bias and faults."""

import copy
import math

import numpy as np
import pytest
from cloud_scenes import START, Drive, imu_rows, weaving
from scipy.spatial.transform import Rotation

from rslam_ros.core.config import Config
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Twist

ASKEW = Rotation.from_euler("xyz", (2.5, -0.7, 1.0)).as_matrix()


def true_turn(start, end):
    return 0.5 * (math.cos(start) - math.cos(end))


def reviewed(rows, seconds, rotation=None, radar=true_turn):
    """A gyro that has been compared with a perfect radar."""
    gyro = Gyro()
    gyro.add(rows, rotation)
    for start in np.arange(0, seconds, 0.5):
        gyro.review(START + start, START + start + 0.5, radar(start, start + 0.5), radar is not true_turn)
    return gyro


def scaled(rows, factor):
    return rows * (1, factor, factor, factor, 1, 1, 1)


def after(seconds, rows, values):
    late = rows[:, 0] > START + seconds
    rows[late, 1:] = rows[late.argmax(), 1:] if values is None else values
    return rows


FAULTS = {
    "deg/s": lambda rows: scaled(rows, 57.3),
    "the other way": lambda rows: scaled(rows, -1),
    "stuck": lambda rows: after(1.5, rows, None),
    "NaN": lambda rows: after(1.5, rows, math.nan),
    "late or missing": lambda rows: rows[:150],
    "another clock": lambda rows: rows - np.eye(7)[0] * 900,
}


@pytest.mark.parametrize("known", [ASKEW, None], ids=["by the mounting", "by gravity"])
def test_any_orientation_gives_the_turn_less_the_bias(known):
    gyro = reviewed(imu_rows(weaving, 12, 0.03, ASKEW), 10, known)
    assert gyro.bias == pytest.approx(0.03, abs=0.003)
    turn = gyro.turn(START + 10.013, START + 11.2)
    assert abs(turn.angle - true_turn(10.013, 11.2)) < 2 * turn.sigma < 0.03
    assert gyro.turn(START + 11.2, START + 10.013).angle == pytest.approx(-turn.angle)
    assert not gyro.warnings()


def test_the_bias_is_found_quickly_at_rest():
    gyro = reviewed(imu_rows(lambda _: Twist(), 2, -0.01), 2, radar=lambda *_: 0.0)
    assert gyro.bias == pytest.approx(-0.01, abs=5e-4)


def test_no_imu_is_no_fault():
    gyro = reviewed(np.zeros((0, 7)), 2)
    assert (gyro.turn(START, START + 1), gyro.fault, gyro.warnings()) == (None, "", [])


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_imu_is_named_and_tracking_goes_on(words):
    drive = Drive(6)
    pipeline = drive.run(FAULTS[words](imu_rows(weaving, 6)))[0]
    gyro = pipeline.tracker.odometry.gyro
    assert words in gyro.warnings()[0] and gyro.fault
    assert gyro.turn(START + 5.5, START + 5.6) is None
    assert drive.error(pipeline) < 0.2


def test_an_imu_that_comes_back_is_used_again():
    rows = imu_rows(weaving, 6)
    gyro = reviewed(np.delete(rows, slice(100, 300), axis=0), 5)
    assert gyro.turn(START + 2, START + 2.1) is None
    assert gyro.turn(START + 5, START + 5.5) and not gyro.fault
    assert len(gyro.warnings()) == 1


def test_repeated_shuffled_and_stray_samples_do_no_harm():
    rows = imu_rows(weaving, 2)
    mixed = np.vstack([[1e12, *rows[0, 1:]], [math.nan] * 7, rows[::-1], rows[50:80]])
    mixed[100, 3] = math.nan
    assert reviewed(mixed, 0).turn(START, START + 1.5).angle == pytest.approx(true_turn(0, 1.5), abs=1e-3)


@pytest.mark.parametrize(("degrees", "warned"), [(4, False), (20, True)])
def test_too_much_tilt_is_warned_of(degrees, warned):
    rows = imu_rows(lambda _: Twist(), 4)
    pitch = math.radians(degrees) * np.clip(rows[:, 0] - START - 2, 0, 1)
    rows[:, 2] += np.gradient(pitch, rows[:, 0])
    rows[:, 4], rows[:, 6] = -9.81 * np.sin(pitch), 9.81 * np.cos(pitch)
    warnings = reviewed(rows, 4, radar=lambda *_: 0.0).warnings()
    assert ["too much for planar SLAM" in each for each in warnings] == [True] * warned


def test_a_long_bend_is_no_tilt():
    rows = imu_rows(weaving, 10)
    rows[200:, 5] += 3
    assert not reviewed(rows, 10, np.eye(3)).warnings()


def test_samples_may_come_all_at_once_or_just_in_time():
    drive, rows, live = Drive(3), imu_rows(weaving, 3, 0.01, ASKEW), Pipeline(Config())
    batches = np.split(rows, np.searchsorted(rows[:, 0], START + drive.times) + 1)
    for frame, batch in zip(drive.frames, batches, strict=False):
        live.tracker.odometry.gyro.add(batch)
        live.process(frame)
    assert np.array_equal(live.tracker.trajectory(), drive.run(rows)[0].tracker.trajectory())


def test_a_copy_leaves_the_gyro_alone_and_old_samples_are_let_go():
    gyro = reviewed(imu_rows(weaving, 30), 1)
    twin = copy.deepcopy(gyro)
    twin.review(START + 25, START + 25.5, true_turn(25, 25.5), False)
    assert twin.turn(START + 2, START + 3) is None
    assert gyro.turn(START + 2, START + 3)


def test_a_turn_is_in_doubt_until_the_radar_has_seen_one_like_it():
    rows = imu_rows(weaving, 3)
    unproven, proven = (reviewed(rows, seconds).turn(START + 2, START + 2.1) for seconds in (0, 2))
    assert unproven.wary_sigma > abs(unproven.angle) > 10 * proven.wary_sigma
