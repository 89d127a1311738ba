"""Direct registration on coarse and scanning radars."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from point_frames import CHIP, SCANNER, blank, follow, inside_95, miss, rmse
from scipy import ndimage

from rslam_ros.core.config import Config, DirectConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.intensity.estimator import DirectEstimator
from rslam_ros.core.frontends.intensity.frontend import Intensity, register_places
from rslam_ros.core.frontends.intensity.image import PolarImage
from rslam_ros.core.frontends.registry import FRONT_ENDS, preprocess
from rslam_ros.core.mount import Mount
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, Twist, wrap
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum

PLAIN = DirectConfig(align_boresight=False)


def direct(observations, hints=None, config=None):
    return follow(DirectEstimator(config or DirectConfig()), observations, hints)


@cache
def straight(course=0.0, offset=0.0):
    return CHIP.drive([Twist(math.cos(course), math.sin(course))] * 30, 0.1, offset=offset)


def register(reference, current, guess, reach=0.0, turn=0.0):
    places = (Intensity().describe(each, Twist()) for each in (reference, current))
    return register_places(*places, guess, Window(reach, turn))


def test_auto_chooses_it_for_coarse_radars():
    for radar in (CHIP, SCANNER):
        observation = radar.observe(Pose(), 0.0)
        method, reason = FRONT_ENDS[observation.kind].choose_method("auto", observation, "")
        assert method == "direct" and "coarse" in reason


def test_the_sampled_shape_is_that_of_the_smoothed_image():
    observation = CHIP.observe(Pose(), 0.0)
    frame, rows, columns = observation.intensity, *np.mgrid[5:40, 10:200].reshape(2, -1)
    plain = frame.values / 255
    for axis in (0, 1):
        plain = ndimage.convolve1d(plain, np.array([1, 4, 6, 4, 1]) / 16, axis)
    around, outward = np.gradient(plain)
    layers = plain, outward, around, *(ndimage.convolve1d(plain, [1, -2, 1], axis) for axis in (1, 0))
    shape = PolarImage(frame).shape(frame.geometry.ranges[columns], frame.geometry.angles[rows])
    assert np.allclose(shape[:5], [layer[rows, columns] for layer in layers], atol=1e-3)


@pytest.mark.parametrize("twist", [Twist(15.0, 0.0, 0.4), Twist(-8.0, 0.0, -0.3), Twist(0.0, 0.0, 0.7)])
def test_a_scanner_starts_at_speed_and_its_sweep_is_undone(twist):
    observations, poses = SCANNER.drive([twist] * 6, 0.25)
    estimates = direct(observations)
    assert all(each.tracking for each in estimates)
    assert rmse(estimates, poses) < 0.06
    assert abs(wrap(estimates[-1].pose.heading - poses[-1].heading)) < 0.004
    assert estimates[-1].twist == pytest.approx(twist, abs=0.2)


def test_row_times_matter_and_the_pose_is_that_of_the_stamp():
    observations, poses = SCANNER.drive([Twist(14.0 - k, 0.0, 0.06 * k) for k in range(10)], 0.25)
    timeless = []
    for each in observations:
        geometry = replace(each.intensity.geometry, row_time_first=0.0, row_time_step=0.0)
        timeless.append(replace(each, intensity=replace(each.intensity, geometry=geometry)))
    assert rmse(direct(observations), poses) < min(0.2, 0.5 * rmse(direct(timeless), poses))


@pytest.mark.parametrize("speed", [0.8, -0.8])
def test_a_wide_beam_drives_a_bend_forwards_and_backwards(speed):
    observations, poses = CHIP.drive([Twist(speed, 0.0, 0.5 * (k > 15)) for k in range(45)], 0.1)
    estimates = direct(observations)
    assert rmse(estimates, poses) < 0.05
    assert all(inside_95(*pair) for pair in zip(estimates[1:], poses[1:], strict=True))


def test_a_dead_row_does_no_harm():
    frame = CHIP.frame(Pose(0.1, 0.0, 0.05), 0.1)
    frame.values[[12, 30]] = 0
    found = register(CHIP.observe(Pose(), 0.0), preprocess(frame, Config().preprocess), Pose(0.08, 0.0, 0.0))
    assert found.pose == pytest.approx((0.1, 0.0, 0.05), abs=0.01)


@pytest.mark.parametrize("offset", [0.06, -0.06])
def test_a_bearing_offset_is_learnt_from_the_direction_of_travel(offset):
    observations, poses = straight(offset=offset)
    assert miss(direct(observations, config=PLAIN)[-1], poses[-1]) > 0.14
    assert miss(direct(observations)[-1], poses[-1]) < 0.07


def test_a_true_sidestep_is_not_taken_for_an_offset():
    observations, poses = straight(course=0.6)
    assert miss(direct(observations)[-1], poses[-1]) < 0.04
    observations, poses = straight(course=0.1)
    assert miss(direct(observations, config=PLAIN)[-1], poses[-1]) < 0.04
    assert miss(direct(observations, [None] + [poses[1]] * 29)[-1], poses[-1]) < 0.04


def test_a_known_mount_is_not_taken_for_an_offset():
    mount = Mount(Pose(0.2, 0.0, -0.1))
    observations, _ = straight(course=0.1)
    end = mount.base_estimate(follow(Odometry(Config(), mount.pose), observations)[-1])
    assert miss(end, Pose(2.9, 0.0, 0.0)) < 0.04


@pytest.mark.parametrize(("radar", "pose"), [(CHIP, Pose(0.5, -0.3, 0.3)), (SCANNER, Pose(-6.0, 4.0, 2.8))])
def test_a_pair_is_registered_from_a_poor_guess_and_another_place_scores_nothing(radar, pose):
    reference, reach, turn = radar.observe(Pose(), 0.0), radar.geometry.range_max / 10, 1.2 * pose.heading
    found = register(reference, radar.observe(pose, 1.0), Pose(), reach, turn)
    error = np.array(pose.inverse() @ found.pose)
    assert found.score > 0.4 and found.blind is None
    assert np.hypot(*error[:2]) < radar.geometry.range_step
    assert error @ found.information @ error < 16
    assert register(reference, radar.observe(pose, 1.0, scene=1), Pose(), reach, turn).score < 0.1
    assert register(reference, reference, Pose()).score == pytest.approx(1, abs=0.1)
    assert register(reference, blank(radar, 1.0), Pose()) is None


def test_a_parked_coarse_radar_stays_where_it_is():
    frame, random = CHIP.frame(Pose(), 0.0), np.random.default_rng(0)
    flickering = (frame.values * random.uniform(0.5, 1.5, frame.values.shape) for _ in range(200))
    frames = (Frame(values, frame.geometry, k / 20) for k, values in enumerate(flickering))
    estimates = direct([preprocess(each, Config().preprocess) for each in frames])
    early, late = (
        np.mean([each.pose for each in part], axis=0) for part in (estimates[:50], estimates[-50:])
    )
    assert late == pytest.approx(early, abs=0.003)


@pytest.mark.parametrize("source", ["radarhd/112/frames.npz", "radarhd/124/frames.npz", "oxford/radar"])
def test_measured_radars(source, evaluation_data):
    folder = (evaluation_data / source).parent
    frames = open_recording(folder if folder.name == "oxford" else evaluation_data / source)
    estimates = direct([preprocess(frame, Config().preprocess) for frame in frames])
    assert all(each.tracking for each in estimates)
    assert rmse(estimates, [Pose(*row[1:]) for row in read_tum(folder / "truth.tum")]) < 0.35
