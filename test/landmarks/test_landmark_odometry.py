"""The default method on simulated THz frames, with no loop closure."""

import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.frontends.wideband.estimator import LandmarkEstimator
from rslam_ros.core.mount import Mount
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.paths import line, oval
from rslam_ros.sim.rooms import laboratory
from rslam_ros.sim.simulation import Simulation
from rslam_ros.sim.world import Body, World, person

INSIDE_95 = 5.99


def observe(frames):
    return [preprocess(frame, Config().preprocess) for frame in frames]


def simulate(room=None, path=None, **settings):
    simulation = Simulation(SimulationConfig(**settings), room, path)
    return observe(simulation), simulation.truth


cached = cache(simulate)


def track(observations, hints=None, estimator=None):
    """The final poses, and the estimates as they were made."""
    estimator, poses, estimates = estimator or LandmarkEstimator(), {}, []
    for observation, hint in zip(observations, hints or [None] * len(observations), strict=True):
        estimates.append(estimator.step(observation, hint))
        poses.update((*estimates[-1].revised, (observation.stamp, estimates[-1].pose)))
    return np.array(list(poses.values())), estimates


def rmse(observations, truth):
    return math.sqrt(np.square(track(observations)[0][:, :2] - truth[:, 1:3]).sum(axis=1).mean())


def distances(estimates, truth):
    misses = [np.subtract(each.pose, true[1:])[:2] for each, true in zip(estimates, truth, strict=True)]
    return [
        miss @ np.linalg.solve(each.covariance[:2, :2], miss)
        for miss, each in zip(misses[1:], estimates[1:], strict=True)
    ]


def blanked(observation):
    return replace(observation, echoes=observation.echoes[:0])


def rooms(scenario):
    return [cached(scenario=scenario, seed=seed, roughness=(0.1, 0.3, 0.5)[seed % 3]) for seed in range(5)]


@pytest.mark.parametrize(("scenario", "target"), [("A", 0.002), ("B", 0.004), ("C", 0.006)])
def test_millimetres_in_the_published_scenarios(scenario, target):
    errors = [rmse(*room) for room in rooms(scenario)]
    assert np.median(errors) < target
    assert max(errors) < 0.025


@pytest.mark.parametrize(("scenario", "target"), [("A", 0.002), ("B", 0.004), ("C", 0.006)])
def test_millimetres_on_another_simulators_frames(evaluation_data, scenario, target):
    for room in ("rough", "smooth"):
        folder = evaluation_data / "thz" / f"{room}-{scenario}"
        frames = open_recording(folder / "frames.npz")
        assert rmse(observe(frames), read_tum(folder / "truth.tum")) < target


def test_the_error_is_mostly_inside_the_ellipse_and_not_far_inside():
    squared = np.concatenate(
        [distances(track(seen)[1], truth) for name in "ABC" for seen, truth in rooms(name)]
    )
    assert np.mean(squared < INSIDE_95) > 0.85
    # An exact covariance gives 1.39.
    assert 0.5 < np.median(squared) < 3


@pytest.mark.parametrize(
    "settings",
    [
        {"interpolate": True},
        {"span": 360},
        {"beam_width": 6},
        {"noise": -110},
        {"start_frequency": 280, "stop_frequency": 300},
        {"clutter": 0, "roughness": 0.05},
    ],
    ids=str,
)
def test_other_radars_and_rooms(settings):
    assert rmse(*simulate(path=oval()[2:14], seed=1, **settings)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_erratic_steps_of_half_a_metre_and_twenty_degrees(seed):
    random, path = np.random.default_rng(seed), [np.array([0, 1.0, 1.5, 0])]
    while len(path) < 12:
        direction, turn = random.uniform(0, math.tau), random.choice([-1, 1]) * math.radians(20)
        pose = path[-1] + (1, 0.5 * math.cos(direction), 0.5 * math.sin(direction), turn)
        if math.hypot(pose[1] - 1, pose[2] - 1.5) < 0.7:
            path.append(pose)
    assert rmse(*simulate(path=np.array(path), seed=seed)) < 0.006


def test_a_start_at_high_speed_does_not_slide_along_the_walls():
    for observations, truth in rooms("C"):
        assert rmse(observations[:12:2], truth[:12:2]) < 0.01


def test_a_person_walks_through():
    world = laboratory(2).including(person((0, 3.0, -1.0), (8, 2.6, 3.5)))
    assert rmse(*simulate(world, line(), seed=2)) < 0.003


@pytest.mark.parametrize(("scenario", "along"), [("A", 0.0), ("B", math.pi / 2)])
def test_a_bare_corridor_is_reported_and_wheels_carry_the_pose_along_it(scenario, along):
    observations, truth = simulate(world="corridor", scenario=scenario)
    _, estimates = track(observations)
    for estimate in estimates[1:]:
        assert abs(math.sin(estimate.blind_direction - along)) < 0.05
    assert max(distances(estimates, truth)) < INSIDE_95
    across = 1 if scenario == "A" else 0
    assert abs(estimates[-1].pose[across]) < 0.01

    poses, _ = track(observations, [Pose.from_array(truth[1, 1:] * 1.02)] * len(truth))
    assert np.hypot(*(poses[-1, :2] - truth[-1, 1:3])) < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_blank_and_a_lost_frame_on_the_oval(seed):
    observations, truth = rooms("C")[seed]
    seen = [*observations[:5], blanked(observations[5]), *observations[6:25], *observations[26:]]
    poses, estimates = track(seen)
    assert [index for index, each in enumerate(estimates) if not each.tracking] == [5]
    assert np.hypot(*(poses[-1, :2] - truth[-1, 1:3])) < 0.02


def test_with_nothing_in_view_it_predicts_and_then_finds_the_map_again():
    observations, truth = rooms("A")[1]
    _, estimates = track([blanked(each) if 3 <= each.stamp <= 6 else each for each in observations])
    blind = estimates[3:7]
    assert not any(each.tracking or each.quality for each in blind)
    assert np.all(np.diff([np.trace(each.covariance) for each in estimates[2:7]]) > 0)
    # Three frames at full speed, and then it begins to die away.
    assert [each.pose.x for each in blind] == pytest.approx([0.75, 1.0, 1.25, 1.34], abs=0.02)
    assert estimates[7].tracking
    np.testing.assert_allclose(estimates[-1].pose, truth[-1, 1:], atol=0.006)


def test_on_blank_frames_the_speed_dies_away():
    observations, _ = rooms("A")[1]
    covered = [replace(blanked(observations[4]), stamp=5.0 + second) for second in range(30)]
    _, estimates = track([*observations[:5], *covered])
    assert estimates[-1].pose.x < 2
    assert abs(estimates[12].twist.forward) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_after_a_silence_a_pose_is_right_or_is_not_claimed(seed):
    observations, truth = rooms("C")[seed]
    for start, skipped in ((6, 12), (14, 9), (28, 12)):
        kept = [*range(start - 5, start), *range(start + skipped, start + skipped + 3)]
        _, estimates = track([replace(observations[index], stamp=0.4 * index) for index in kept])
        true = Pose.from_array(truth[kept[0], 1:]).inverse() @ Pose.from_array(truth[kept[5], 1:])
        assert not estimates[5].tracking or np.allclose(estimates[5].pose, true, atol=0.03)
        assert estimates[-1].tracking


def test_wheels_bridge_a_silence_in_a_bare_corridor():
    observations, truth = cached(world="corridor", scenario="A")
    kept = [0, 1, 2, 3, 7, 8]
    _, estimates = track(
        [observations[index] for index in kept], [Pose(0.25 * n) for n in (0, 1, 1, 1, 4, 1)]
    )
    assert all(each.tracking for each in estimates)
    np.testing.assert_allclose(estimates[-1].pose, truth[-1, 1:], atol=0.02)


def test_a_robot_that_stopped_while_covered_is_found_where_it_stood():
    observations, truth = rooms("A")[1]
    covered = [replace(blanked(observations[4]), stamp=5.0 + second) for second in range(20)]
    _, estimates = track([*observations[:5], *covered, replace(observations[4], stamp=25.0)])
    assert estimates[-1].tracking
    np.testing.assert_allclose(estimates[-1].pose, truth[4, 1:], atol=0.006)


def test_in_an_unknown_room_it_says_so_and_starts_again():
    here, _ = rooms("A")[0]
    poles = np.random.default_rng(0).uniform((3, -3), (8, 5), (15, 2))
    there, _ = simulate(World(bodies=tuple(Body(x, y, 0.04) for x, y in poles)), line())
    _, estimates = track([*here[:4], *there[4:]])
    assert [each.tracking for each in estimates[3:]] == [True, False, True, True, True, True]
    assert (estimates[5].pose.inverse() @ estimates[8].pose).x == pytest.approx(0.75, abs=0.01)
    assert estimates[8].covariance[0, 0] > 0.1**2


def test_parked_it_neither_creeps_nor_grows():
    path = np.array([(0.1 * index, 1.0, 1.2, 0.3) for index in range(25)])
    noisy, _ = simulate(path=path, seed=4)
    estimator, sizes, farthest = LandmarkEstimator(), [], 0.0
    for index in range(600):
        estimate = estimator.step(replace(noisy[index % len(noisy)], stamp=0.1 * index))
        farthest = max(farthest, math.hypot(*estimate.pose[:2]))
        # With no keyframe after the first, an hour can give nothing that these frames do not.
        assert not estimate.revised
        if index in (299, 599):
            sizes.append(len(pickle.dumps(estimator)))
    assert farthest < 0.001
    assert sizes[1] <= sizes[0] + 100


@pytest.mark.parametrize(
    "mount",
    [Mount(Pose(0.3, -0.2, 0.5)), Mount(Pose(-0.2, 0, math.pi)), Mount(Pose(0.1, 0.1, -0.4), True)],
    ids=str,
)
def test_pose_and_twist_are_base_links_whatever_the_mount(mount):
    twist = Twist(0.2, 0.0, 0.12)
    bases = [twist.over(second) for second in range(6)]
    path = np.array([(second, *(Pose(0.5, 1.2) @ base @ mount.pose)) for second, base in enumerate(bases)])
    frames = Simulation(SimulationConfig(seed=1), path=path)
    if mount.upside_down:
        frames = [Frame(frame.values[::-1], frame.geometry, frame.stamp) for frame in frames]
    odometry = Odometry(Config(), mount.pose)
    estimates = [mount.base_estimate(odometry.step(mount.upright(each))) for each in observe(frames)]
    np.testing.assert_allclose(estimates[-1].pose, bases[-1], atol=0.008)
    np.testing.assert_allclose(estimates[-1].twist, twist, atol=0.008)


def test_a_change_of_method_loses_no_motion():
    observations, truth = rooms("A")[1]
    odometry, methods = Odometry(Config(), Pose()), []
    for index, observation in enumerate(observations):
        odometry.config = Config(method="sfm" if 3 <= index < 6 else "auto")
        estimate = odometry.step(observation)
        methods.append(odometry.method)
    assert methods == ["landmarks"] * 3 + ["sfm"] * 3 + ["landmarks"] * 3
    np.testing.assert_allclose(estimate.pose, truth[-1, 1:], atol=0.05)


def test_leaks_beyond_the_coupling_range_do_not_hold_the_pose_still():
    simulation = Simulation(SimulationConfig("A", seed=1))
    frames = list(simulation)
    for frame in frames:
        for column in (400, 500, 620):
            frame.values[:, column - 1 : column + 2] += np.float32([1e-3, 2e-3, 1e-3])
    assert rmse(observe(frames), simulation.truth) < 0.002
