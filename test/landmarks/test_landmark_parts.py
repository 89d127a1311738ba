"""The model, the matcher and the smoother, on echoes made from plain geometry."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from rslam_ros.core.frontends.wideband import smoother as smoothing
from rslam_ros.core.frontends.wideband.matching import match_echoes
from rslam_ros.core.frontends.wideband.model import Landmarks, predict_echoes
from rslam_ros.core.frontends.wideband.outline import align_outlines
from rslam_ros.core.frontends.wideband.search import QUICK, THOROUGH, Window
from rslam_ros.core.frontends.wideband.selection import distinct_echoes
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pose import Pose, wrap

WINDOW = Window(0.7, math.radians(32))
RANGE_SIGMA, BEARING_SIGMA = 0.0003, 0.004


def echoes_at(ranges, bearings, snr=100.0):
    echoes = np.zeros(len(ranges), ECHO)
    echoes["range"], echoes["bearing"] = ranges, bearings
    echoes["range_sigma"], echoes["bearing_sigma"] = RANGE_SIGMA, BEARING_SIGMA
    echoes["snr"] = echoes["contrast"] = snr
    return echoes


def echoes_of(points, pose, random=None):
    x, y = pose.inverse().apply(points).T
    noise = random.normal(size=(2, len(x))) if random else np.zeros((2, len(x)))
    return echoes_at(np.hypot(x, y) + RANGE_SIGMA * noise[0], np.arctan2(y, x) + BEARING_SIGMA * noise[1])


def poles(seed, count=14):
    return np.random.default_rng(seed).uniform((2.5, -4), (7, 4), (count, 2))


def test_a_point_stays_put_and_a_walls_echo_slides_along():
    point, wall = predict_echoes(
        np.array([[0, 0, 4, 0, 1 / 4], [0, 0, 4, 0, 0.0]]), np.array([1, 4, 0.1])
    ).ranges
    assert point == pytest.approx(5)
    assert wall == pytest.approx(3)
    bearings = predict_echoes(
        np.array([[0, 0, 4, 0, 1 / 4], [0, 0, 4, 0, 0.0]]), np.array([1, 4, 0.1])
    ).bearings
    assert bearings == pytest.approx([math.atan2(-4, 3) - 0.1, -0.1])


@pytest.mark.parametrize("seed", range(3))
def test_jacobians_are_the_models_derivatives(seed):
    random = np.random.default_rng(seed)
    shapes = random.uniform((-1, -1, 3, -3, 0), (1, 1, 6, 3, 0.16), (20, 5))
    pose = random.uniform(-1, 1, 3)
    seen = predict_echoes(shapes, pose)
    for axis, nudge in enumerate(1e-7 * np.eye(3)):
        for jacobian, moved in (
            (seen.by_pose, predict_echoes(shapes, pose + nudge)),
            (seen.by_shape, predict_echoes(shapes + np.append([0, 0], nudge), pose)),
        ):
            slopes = np.stack([moved.ranges - seen.ranges, moved.bearings - seen.bearings], axis=1) / 1e-7
            np.testing.assert_allclose(jacobian[:, :, axis], slopes, atol=1e-5)


def test_double_bounces_and_speckle_are_not_tracked():
    echoes = echoes_at([2.0, 4.0, 2.02, 4.0, 5.0], [0.3, 0.3, 0.35, -0.8, 0.0], [100, 20, 10, 20, 3])
    kept = distinct_echoes(echoes)
    np.testing.assert_allclose(kept["bearing"], [0.3, -0.8])


@pytest.mark.parametrize("effort", [QUICK, THOROUGH], ids=["quick", "thorough"])
@pytest.mark.parametrize("motion", [Pose(0.5, 0, 0.35), Pose(-0.3, 0.4, -0.35), Pose(0, -0.5, 0), Pose()])
def test_a_motion_is_found_with_no_prior(motion, effort):
    landmarks = Landmarks.from_echoes(echoes_of(poles(1), Pose()), Pose())
    match = match_echoes(landmarks, echoes_of(poles(1), motion), Pose(), WINDOW, effort)
    np.testing.assert_allclose(match.pose, motion, atol=0.002)
    np.testing.assert_array_equal(landmarks.owners[match.landmarks], match.echoes)
    assert match.evidence > 25
    assert match.blind is None


def test_another_room_is_little_evidence():
    landmarks = Landmarks.from_echoes(echoes_of(poles(0, 30), Pose()), Pose())
    for seed in range(1, 15):
        match = match_echoes(landmarks, echoes_of(poles(seed, 30), Pose()), Pose(), WINDOW)
        assert match is None or match.evidence < 6


def test_the_smoother_agrees_with_plain_least_squares_over_all_poses():
    """Poses leave the window on the way, so this checks the marginalisation too."""
    random, points = np.random.default_rng(3), poles(3, 8)
    truth = [Pose(0.08 * step, 0.003 * step**2, 0.02 * step) for step in range(smoothing.POSES + 8)]
    frames = [echoes_of(points, pose, random) for pose in truth]
    shapes = Landmarks.from_echoes(frames[0], Pose()).shapes[len(points) :]
    smoother, slot = smoothing.Smoother(np.zeros(3)), 0
    landmarks = smoother.add_landmarks(shapes)
    for index, (pose, echoes) in enumerate(zip(truth, frames, strict=True)):
        if index:
            start = pose + random.normal(0, 0.001, 3)
            slot = smoother.add_pose(start, smoothing.Step(np.zeros(3), np.eye(3)))
        smoother.add_sightings(slot, landmarks, echoes, np.zeros(len(points)))
        smoother.optimise()

    def misses(unknowns):
        poses = np.vstack([np.zeros(3), unknowns[points.size :].reshape(-1, 3)])
        offsets = unknowns[: points.size].reshape(-1, 2) - poses[:, None, :2]
        ranges, bearings = np.linalg.norm(offsets, axis=2), np.arctan2(offsets[..., 1], offsets[..., 0])
        measured = np.array(frames)
        range_misses = (ranges - measured["range"]) / RANGE_SIGMA
        return np.append(range_misses, wrap(bearings - poses[:, 2:] - measured["bearing"]) / BEARING_SIGMA)

    plain = least_squares(misses, np.append(points, truth[1:]))
    plain_sigmas = np.sqrt(np.diag(np.linalg.inv(plain.jac.T @ plain.jac))[-3:])
    assert (np.abs(smoother.poses[slot] - plain.x[-3:]) < 1.5 * plain_sigmas).all()
    # It knows less: the plain model is told that these are points, and takes no robust loss.
    ratios = np.sqrt(np.diag(smoother.pose_covariance([slot]))) / plain_sigmas
    assert ((ratios > 0.95) & (ratios < 3)).all()


def speckle(walls, pose, seed):
    random = np.random.default_rng(seed)
    points = np.vstack([a + random.random((150, 1)) * np.subtract(b, a) for a, b in walls])
    return echoes_of(points, pose, random)


@pytest.mark.parametrize("motion", [Pose(0.15, 0.05, 0.08), Pose(-0.1, -0.1, -0.08)])
def test_outlines_align_though_their_speckle_differs(motion):
    walls = [((0, -1), (4, -1)), ((4, -1), (4, 2)), ((4, 2), (0, 2))]
    found = align_outlines(speckle(walls, Pose(), 0), speckle(walls, motion, 1), Pose())
    np.testing.assert_allclose(found.pose, motion, atol=0.006)
    assert found.blind is None


def test_outlines_of_a_corridor_leave_its_direction_open():
    walls = [((0, -1), (5, -1)), ((0, 2), (5, 2))]
    found = align_outlines(speckle(walls, Pose(), 0), speckle(walls, Pose(0.3, 0.1), 1), Pose(0.1))
    np.testing.assert_allclose(found.pose, (0.1, 0.1, 0), atol=0.006)
    assert abs(found.blind[0]) > 0.999


def test_scattered_points_have_no_outline():
    assert align_outlines(echoes_of(poles(0, 300), Pose()), echoes_of(poles(1, 300), Pose()), Pose()) is None
