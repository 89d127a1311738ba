import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rslam_ros.core.pose import Pose, Twist, wrap

seeded = settings(derandomize=True, deadline=None, max_examples=40)
poses = st.builds(Pose, st.floats(-50, 50), st.floats(-50, 50), st.floats(-3, 3))


def test_a_positive_heading_turns_forward_into_left():
    assert Pose(1, 0, math.pi / 2) @ Pose(2, 0, 0) == pytest.approx((1, 2, math.pi / 2))


@seeded
@given(poses, poses)
def test_the_inverse_undoes_a_pose(first, second):
    assert first.inverse() @ (first @ second) == pytest.approx(second, abs=1e-9)


@seeded
@given(poses, poses)
def test_points_move_as_poses_do(first, second):
    assert first.apply(np.array([second[:2]]))[0] == pytest.approx((first @ second)[:2], abs=1e-9)


@seeded
@given(poses, st.floats(0.01, 10))
def test_a_twist_retraces_its_motion(motion, seconds):
    assert Twist.from_motion(motion, seconds).over(seconds) == pytest.approx(motion, abs=1e-9)


def test_a_quarter_circle_has_no_sideways_speed():
    assert Twist.from_motion(Pose(2, 2, math.pi / 2), 1) == pytest.approx((math.pi, 0, math.pi / 2))


def test_the_lever_is_the_derivative_of_composition():
    pose, offset = Pose(1, -2, 0.7), Pose(0.5, 0.3, 0.2)
    columns = [np.subtract(Pose(*(pose + step)) @ offset, pose @ offset) / 1e-7 for step in np.eye(3) * 1e-7]
    assert pose.lever(offset) == pytest.approx(np.transpose(columns), abs=1e-5)


def test_wrap_keeps_the_direction():
    assert wrap(np.radians([190, -190, 720])) == pytest.approx(np.radians([-170, 170, 0]))
