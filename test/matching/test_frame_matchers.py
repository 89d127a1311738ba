"""What FM, SFM, LSM and direct registration all have to do."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from point_frames import CHIP, SCANNER, WIDEBAND, blank, follow, inside_95, miss

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.frontends.wideband.frontend import Wideband
from rslam_ros.core.pose import Pose, Twist, wrap
from rslam_ros.sim.paths import line
from rslam_ros.sim.simulation import Simulation

pytestmark = pytest.mark.parametrize("method", ["fm", "sfm", "lsm", "direct"])

RADARS = {
    "half circle": WIDEBAND,
    "full circle": WIDEBAND.but(rows=36, angle_min=-math.pi),
    "clockwise": WIDEBAND.but(angle_min=math.pi / 2, angle_step=-math.pi / 18),
    "facing back": WIDEBAND.but(angle_min=math.pi / 2),
    "logarithmic": WIDEBAND.but(logarithmic=True),
    "coarse": replace(SCANNER.but(range_max=20.0, row_time_step=0.0), reflectors=90),
}
MOTIONS = [Pose(0.4, 0.0, 0.0), Pose(-0.3, 0.1, 0.2), Pose(0.05, -0.25, -0.3), Pose(0.0, 0.0, 0.1)]


def estimator(method):
    return Wideband().estimator(method, Config(), Pose())


@cache
def seen(radar, pose, stamp):
    return RADARS[radar].observe(pose, stamp)


@cache
def bend():
    return WIDEBAND.drive([Twist(0.25, 0.0, 0.1)] * 9, 1.0)


@cache
def corridor(roughness):
    path = line()
    path[:, 3] = 0.3
    simulation = Simulation(
        SimulationConfig(world="corridor", roughness=roughness, span=360.0), path=path[:6]
    )
    observations = [preprocess(frame, Config().preprocess) for frame in simulation]
    return observations, [Pose(*row[1:]) for row in simulation.truth]


@pytest.mark.parametrize("radar", RADARS)
def test_known_motions_of_both_signs_are_recovered(method, radar):
    for motion in MOTIONS:
        first, second = follow(estimator(method), [seen(radar, Pose(), 0.0), seen(radar, motion, 1.0)])
        assert first.pose == Pose()
        assert second.tracking and second.quality > 0.5 and second.blind_direction is None
        assert miss(second, motion) < 0.02
        # Direct registration reads an 18° beam's peak, where the others take the centre of its arc.
        assert abs(wrap(second.pose.heading - motion.heading)) < (0.02 if method == "direct" else 0.01)
        assert second.twist == pytest.approx(Twist.from_motion(motion, 1.0), abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_motion_and_its_reverse_cancel(method, seed):
    motion = Pose(*np.random.default_rng(seed).uniform(-0.3, 0.3, 3))
    here, there = WIDEBAND.observe(Pose(), 0.0, scene=seed), WIDEBAND.observe(motion, 1.0, scene=seed)
    out = follow(estimator(method), [here, there])[1]
    back = follow(estimator(method), [there, replace(here, stamp=2.0)])[1]
    assert np.abs(out.pose @ back.pose).max() < 0.015


def test_another_place_is_no_match(method):
    places = [WIDEBAND.observe(Pose(), float(scene), scene=scene) for scene in range(4)]
    assert max(each.quality for each in follow(estimator(method), places)[1:]) < 0.25


def test_empty_frames_are_predicted_and_tracking_recovers(method):
    observations, poses = bend()
    gapped = [blank(WIDEBAND, each.stamp) if each.stamp in (4, 5) else each for each in observations]
    estimates = follow(estimator(method), gapped)
    assert [each.tracking for each in estimates] == [True] * 4 + [False] * 2 + [True] * 3
    assert miss(estimates[5], poses[5]) < 0.05
    spreads = [np.trace(each.covariance) for each in estimates]
    assert spreads[3] < spreads[4] < spreads[5] > spreads[6]
    assert miss(estimates[-1], poses[-1]) < 0.04


def test_it_starts_after_empty_frames_and_goes_on_in_a_new_place(method):
    observations, poses = bend()
    elsewhere = [WIDEBAND.observe(pose, 3.0 + k, scene=5) for k, pose in enumerate(poses[3:6])]
    estimates = follow(estimator(method), [blank(WIDEBAND, -1.0), *observations[:3], *elsewhere])
    assert [each.tracking for each in estimates] == [False, False, True, True, False, True, True]
    assert miss(estimates[-1], poses[5]) < 0.05


def test_the_wheels_carry_it_over_a_gap_and_a_sudden_turn(method):
    steps = [Pose(0.2, 0.0, 0.0), Pose(1.0, 0.5, 0.6), Pose(0.3, 0.0, 0.4)]
    end = steps[0] @ steps[1] @ steps[2]
    frames = [WIDEBAND.observe(Pose(), 0.0), WIDEBAND.observe(steps[0], 1.0), blank(WIDEBAND, 2.0)]
    hints = [None, *(Pose(*np.multiply(step, 1.03)) for step in steps)]
    estimates = follow(estimator(method), [*frames, WIDEBAND.observe(end, 3.0)], hints)
    assert 0.02 < miss(estimates[2], steps[0] @ steps[1]) < 0.05
    assert estimates[3].tracking
    assert miss(estimates[3], end) < 0.04


@pytest.mark.parametrize("roughness", [0.0, 0.2])
def test_a_bare_corridor_is_a_blind_direction_that_the_wheels_fill(method, roughness):
    observations, poses = corridor(roughness)
    alone = follow(estimator(method), observations)
    for estimate, pose in zip(alone[1:], poses[1:], strict=True):
        assert estimate.blind_direction == pytest.approx(-0.3, abs=0.1)
        assert inside_95(estimate, pose)
    least, most = np.linalg.eigvalsh(alone[-1].covariance[:2, :2])
    assert most > 100 * least
    wheeled = follow(estimator(method), observations, [None] + [poses[1]] * 5)
    # The axis is known to a few degrees, and that share of the travel leaks sideways.
    assert miss(wheeled[-1], poses[-1]) < 0.06
    assert inside_95(wheeled[-1], poses[-1])
    assert np.trace(wheeled[-1].covariance) < 0.1 * np.trace(alone[-1].covariance)


@cache
def parked():
    simulation = Simulation(SimulationConfig(), path=np.array([(k / 10, *line()[0, 1:]) for k in range(40)]))
    return [preprocess(frame, Config().preprocess) for frame in simulation]


def test_it_does_not_creep_when_parked(method):
    estimates = follow(estimator(method), parked())
    assert np.hypot(*np.mean([each.pose[:2] for each in estimates[-10:]], axis=0)) < 0.002
    assert np.trace(estimates[-1].covariance) < 3 * np.trace(estimates[5].covariance)


@pytest.mark.parametrize("seed", range(6))
def test_any_frames_give_finite_poses_and_valid_covariances(method, seed):
    random, running = np.random.default_rng(seed), estimator(method)
    for stamp in range(8):
        if stamp % 2 == 0:
            rows, columns = (int(random.choice(sizes)) for sizes in ((2, 3, 8, 64), (2, 5, 90, 1500)))
            step, nearest = random.choice([-1, 0.05, 0.5, 1]) * math.tau / rows, random.choice([-0.5, 0, 3])
            geometry = Geometry(rows, columns, 1.0, step, nearest, random.choice([4, 200]), seed > 3)
        values = random.rayleigh(size=(rows, columns)) ** random.choice([0, 1, 6])
        estimate = running.step(preprocess(Frame(values, geometry, stamp), Config().preprocess))
        assert np.isfinite([*estimate.pose, *estimate.twist]).all()
        assert 0 <= estimate.quality <= 1
        for covariance in (estimate.covariance, estimate.step_covariance):
            assert np.linalg.eigvalsh(covariance).min() >= -1e-9


def test_noise_is_not_tracked(method):
    silent = replace(CHIP, reflectors=0)
    estimates = follow(estimator(method), [silent.observe(Pose(), k / 10) for k in range(12)])
    assert sum(each.tracking for each in estimates[1:]) <= 1
