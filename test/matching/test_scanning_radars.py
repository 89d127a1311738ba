"""The Doppler shift of a sweep, saturated pictures, and the path of a slow boat."""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from point_frames import SCANNER, follow, rmse

from rslam_ros.core.config import Config, DirectConfig
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.intensity.estimator import DirectEstimator
from rslam_ros.core.frontends.intensity.smoothing import PathSmoother
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.gyro import Turn
from rslam_ros.core.pose import Pose, Twist

SPEED = 14.0


@cache
def drive():
    return SCANNER.drive([Twist(SPEED)] * 12, 0.25)


def shifted(observation, seconds):
    image = observation.intensity
    rows, columns = np.indices(image.values.shape, np.float32)
    columns += seconds * SPEED * np.cos(image.geometry.angles)[:, None] / image.geometry.range_step
    values = cv2.remap(image.values, columns, rows, cv2.INTER_LINEAR)
    return replace(observation, intensity=replace(image, values=values))


@pytest.mark.parametrize("seconds", [0.049, 0.0, -0.049])
def test_the_doppler_shift_is_learnt_with_its_sign_and_taken_out_of_the_image(seconds):
    (observations, poses), estimator = drive(), DirectEstimator(DirectConfig())
    estimates = follow(estimator, [shifted(each, seconds) for each in observations])
    assert estimator.doppler_shift == pytest.approx(seconds, abs=0.012)
    assert rmse(estimates, poses) < 0.15
    pictures = (each.image.values.ravel() for each in (estimates[-1].seen, observations[-1]))
    assert np.corrcoef(*pictures)[0, 1] > 0.9


def test_a_given_doppler_shift_stays():
    estimator = DirectEstimator(DirectConfig(doppler_shift=0.03))
    follow(estimator, drive()[0][:5])
    assert estimator.doppler_shift == 0.03


def test_a_gyro_undoes_a_turn_that_changes_from_sweep_to_sweep():
    rates = [0.0, 0.0, 0.0, 0.4, -0.3, 0.4, -0.3, 0.0]
    observations, poses = SCANNER.drive([Twist(3.0, 0.0, rate) for rate in rates], 0.25)
    stamps, headings = np.arange(9) / 4, np.cumsum([0, *rates]) / 4

    class Exact:
        def turn(self, start, end):
            return Turn(float(np.diff(np.interp([start, end], stamps, headings))[0]), 0.001)

    def error(gyro):
        estimator = DirectEstimator(DirectConfig())
        found = [estimator.step(each, None, gyro).pose.heading for each in observations]
        return np.abs(np.subtract(found, [pose.heading for pose in poses])).max()

    assert error(Exact()) < min(0.005, error(None) / 4)


def test_a_saturated_picture_holds_a_moored_boat():
    random, geometry = np.random.default_rng(0), Geometry(2048, 512, 0.0, math.tau / 2048, 0.2, 200.0, True)

    def clouds(sigma):
        values = cv2.GaussianBlur(random.normal(size=(256, 128)).astype(np.float32), (0, 0), sigma)
        return cv2.resize(values / values.std(), (512, 2048))

    land = clouds(3)
    pictures = (np.clip((land + 0.1 * clouds(1) - 0.4) * 150, 0, 15).astype(np.uint8) for _ in range(8))
    frames = [
        preprocess(Frame(each, geometry, 2.5 * k), Config().preprocess) for k, each in enumerate(pictures)
    ]
    estimates = follow(DirectEstimator(DirectConfig()), frames)
    assert all(each.tracking for each in estimates)
    assert (np.abs([each.pose for each in estimates]) < (0.3, 0.3, math.radians(0.5))).all()


def smoothed(places, period, sigma):
    smoother, path, zero = PathSmoother(), {}, np.zeros((3, 3))
    for k, (x, y) in enumerate(places):
        estimate = smoother.smoothed(Estimate(k * period, Pose(x, y), zero, Twist(), zero, 1.0, True), sigma)
        path |= dict(estimate.revised) | {estimate.stamp: estimate.pose}
    return np.array(list(path.values()))[:, :2]


def test_a_slow_boat_s_jitter_is_not_counted_as_path():
    places = np.outer(np.arange(101), (0.8, 0)) + np.random.default_rng(0).normal(0, 0.8, (101, 2))
    assert np.hypot(*np.diff(smoothed(places, 2.5, 0.8), axis=0).T).sum() == pytest.approx(80, rel=0.05)


def test_a_car_s_bend_is_not_cut():
    angles = np.arange(40) * 0.1
    places = 25 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert np.abs(smoothed(places, 0.25, 0.02) - places).max() < 0.01
