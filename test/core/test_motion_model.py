"""Prediction without a match, and the gyro's part in the heading."""

import numpy as np
import pytest

from rslam_ros.core.gyro import Turn
from rslam_ros.core.motion_model import MotionModel
from rslam_ros.core.pose import Pose

MATCH = np.diag([0.01, 0.01, 0.02]) ** 2


class SteadyGyro:
    def __init__(self, rate):
        self.rate = rate

    def turn(self, start, end):
        return Turn(self.rate * (end - start), 0.002 * (end - start))


def driving(period):
    model = MotionModel(0.0, True)
    model.predict(period, None)
    model.correct(model.last, Pose(2 * period), MATCH, 1.0, None)
    return model


@pytest.mark.parametrize("period", [0.05, 0.4, 1.0])
def test_two_blank_frames_are_bridged_and_then_the_speed_dies_away(period):
    model = driving(period)
    for k in range(2, 5):
        assert model.predict(k * period, None).pose.x == pytest.approx(2 * k * period)
        model.coast()
    for k in range(5, round(10 / period)):
        model.predict(k * period, None)
        last = model.coast()
    assert last.pose.x < 8 * period + 2 and last.twist.forward < 0.02
    assert 2 * last.stamp - last.pose.x < 2 * np.sqrt(last.covariance[0, 0])


def test_wheels_and_gyro_carry_on_through_blank_frames():
    model = driving(0.5)
    for k in range(2, 12):
        model.predict(k / 2, Pose(1.0), SteadyGyro(0.1))
        last = model.coast()
    assert last.pose.heading == pytest.approx(0.5) and last.twist == pytest.approx((2, 0, 0.1))


@pytest.mark.parametrize(("matched", "fused"), [(0.13, 0.1), (0.6, 0.6)])
def test_the_gyro_outweighs_a_loose_heading_unless_it_is_far_off(matched, fused):
    model = MotionModel(0.0, True)
    model.predict(1.0, None, SteadyGyro(0.1))
    estimate = model.correct(model.last, Pose(1.0, 0.0, matched), MATCH, 1.0, None)
    assert estimate.pose.heading == pytest.approx(fused, abs=0.002)
