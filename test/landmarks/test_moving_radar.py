"""A radar that moves during its sweep, from detection to the map."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from swept_runs import frames_of, observe, observed, simulation

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS, read_observation
from rslam_ros.core.frontends.wideband.echoes import lacks_row_times
from rslam_ros.core.frontends.wideband.sweep import Sweep, carried, travel
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, Twist, wrap
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.simulation import Simulation

WIDEBAND = FRONT_ENDS["wideband"]
METHODS = ("landmarks", "fm", "sfm", "lsm")


def track(observations, method="landmarks", hints=None, gyro=None):
    """The final poses, and the estimates as they were made."""
    estimator, poses, estimates = WIDEBAND.estimator(method, Config(), Pose()), {}, []
    for observation, hint in zip(observations, hints or [None] * len(observations), strict=True):
        estimates.append(estimator.step(observation, hint, gyro))
        poses.update((*estimates[-1].revised, (observation.stamp, estimates[-1].pose)))
    return np.array(list(poses.values())), estimates


def assert_follows(poses, truth, metres=0.006, radians=0.012):
    assert math.sqrt(np.square(poses[:, :2] - truth[:, 1:3]).sum(axis=1).mean()) < metres
    assert np.median(np.abs(wrap(poses[:, 2] - truth[:, 3]))) < radians


def retimed(frames, factor):
    geometries = (
        replace(each.geometry, row_time_step=factor * each.geometry.row_time_step) for each in frames
    )
    return [replace(frame, geometry=geometry) for frame, geometry in zip(frames, geometries, strict=True)]


def test_travel_is_the_arc_of_a_steady_motion_and_its_jacobians_are_derivatives():
    offsets, _ = travel(np.array([0.5, 0.1, 0.4, 0, 0, 0]), -0.3, np.array([0.5]))
    np.testing.assert_allclose(offsets[0], Twist(0.5, 0.1, 0.4).over(0.8), atol=1e-5)

    state, ends = np.random.default_rng(0).normal(0, 0.5, 9), np.array([-0.4, 0.1, 0.45])
    poses, jacobians = carried(state[:3], *travel(state[3:], -0.45, ends))
    for axis, nudged in enumerate(state + 1e-7 * np.eye(9)):
        moved, _ = carried(nudged[:3], *travel(nudged[3:], -0.45, ends))
        np.testing.assert_allclose(jacobians[:, :, axis], (moved - poses) / 1e-7, atol=1e-5)
    sweep = replace(Sweep.unknown(0.45, 0.45), motion=state[3:])
    np.testing.assert_allclose(sweep.at_stamp, travel(state[3:], 0.0, np.array([-0.45]))[0][0], atol=1e-12)


@pytest.mark.parametrize(("name", "speed", "error"), [("slow", 0.3, 0.012), ("fast bend", 1.0, 0.03)])
def test_one_frame_gives_the_velocity(name, speed, error):
    for observation in observed(name)[0]:
        np.testing.assert_allclose(observation.sweep.motion[:2], (speed, 0), atol=error)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("slow", {}),
        ("fast bend", {}),
        ("reversing", {}),
        ("setting off", {}),
        ("on the spot", {}),
        ("on the spot", {"sweep_direction": "alternate"}),
        ("slow", {"sweep_direction": "clockwise"}),
        ("fast bend", {"sweep_direction": "alternate"}),
        ("fast bend", {"sweep_time": 0.02}),
        ("fast bend", {"interpolate": True}),
        ("fast bend", {"span": 360, "frames": 6}),
    ],
    ids=str,
)
def test_every_way_of_driving_and_sweeping(name, settings):
    observations, truth = observed(name, **settings)
    poses, estimates = track(observations)
    assert all(each.tracking and not each.warning for each in estimates)
    assert_follows(poses, truth)


def test_the_twist_is_the_sweeps():
    np.testing.assert_allclose(track(observed("fast bend")[0])[1][-1].twist, (1, 0, 0.67), atol=0.03)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", ["slow", "fast bend", "on the spot"])
def test_the_published_methods_get_a_corrected_frame(method, name):
    observations, truth = observed(name)
    assert_follows(track(observations, method)[0], truth, 0.04, 0.04)


@pytest.mark.parametrize("name", ["slow", "fast"])
def test_another_simulators_drives(evaluation_data, name):
    folder = evaluation_data / "thz" / f"moving-{name}"
    poses, _ = track(observe(open_recording(folder / "frames.npz")))
    assert_follows(poses, read_tum(folder / "truth.tum"), 0.008)


def test_an_upside_down_radar():
    frames, truth = frames_of("fast bend")
    pipeline = Pipeline(Config(), Mount(Pose(), upside_down=True))
    for frame in frames:
        pipeline.process(Frame(frame.values[::-1], frame.geometry.mirrored(), frame.stamp))
    assert_follows(pipeline.tracker.trajectory()[:, 1:], truth)


def test_a_stamp_at_the_end_of_the_sweep():
    frames, truth = frames_of("fast bend")
    late = [
        Frame(each.values, replace(each.geometry, row_time_first=-0.2), each.stamp + 0.2) for each in frames
    ]
    # The bend is steady, so the path is the same from any start.
    assert_follows(track(observe(late))[0], truth)


def test_a_sweep_time_that_is_a_twentieth_short():
    frames, truth = frames_of("slow")
    assert_follows(track(observe(retimed(frames, 0.95)))[0], truth, 0.015)


@pytest.mark.parametrize("method", METHODS[:2])
def test_frames_whose_row_count_varies(method):
    frames, truth = frames_of("fast bend")
    cut = [
        Frame(each.values[: 19 - index % 3], replace(each.geometry, rows=19 - index % 3), each.stamp)
        for index, each in enumerate(frames)
    ]
    poses, estimates = track(observe(cut), method)
    assert all(each.tracking for each in estimates)
    assert_follows(poses, truth, *((0.006,) if method == "landmarks" else (0.04, 0.04)))


@pytest.mark.parametrize("degrees", [22, 30])
def test_a_halting_radar_whose_rows_lie_further_apart_than_its_beam_does_not_seem_to_walk(degrees):
    assert not any(lacks_row_times(each, 0.3) for each in Simulation(SimulationConfig(steering_step=degrees)))


@pytest.mark.parametrize("method", [*METHODS, "direct"])
def test_without_row_times_no_pose_is_claimed_once_the_echoes_walk(method):
    frames, truth = frames_of("setting off")
    untimed = retimed(frames, 0)
    _, estimates = track(observe(untimed), method)
    assert [lacks_row_times(untimed[index], 0.3) for index in (0, -1)] == [False, True]
    assert not any(each.warning for each in estimates[:3])
    assert all("sensor.sweep_time" in each.warning and not each.tracking for each in estimates[4:])
    miss = np.subtract(estimates[-1].pose[:2], truth[-1, 1:3])
    assert miss @ np.linalg.solve(estimates[-1].covariance[:2, :2], miss) < 9


@pytest.mark.parametrize("sign", [1, -1], ids=["sound", "reversed"])
def test_a_gyro_helps_at_once_and_a_wrong_one_is_overruled(sign):
    observations, truth = observed("fast bend")
    samples, gyro = simulation("fast bend").imu(), Gyro()
    samples[:, 3] *= sign
    gyro.add(samples, np.eye(3))
    poses, estimates = track(observations, gyro=gyro)
    assert_follows(poses, truth)
    if sign > 0:
        assert estimates[0].twist.turn == pytest.approx(0.67, abs=0.05)


def test_wheels_carry_the_pose_through_blank_frames():
    observations, truth = observed("reversing")
    true = [Pose.from_array(row[1:]) for row in truth]
    hints = [None, *(a.inverse() @ b for a, b in pairwise(true))]
    seen = [
        replace(each, echoes=each.echoes[:0]) if 3 <= i < 8 else each for i, each in enumerate(observations)
    ]
    poses, estimates = track(seen, hints=hints)
    assert [each.tracking for each in estimates[7:]] == [False, True, True]
    assert_follows(poses, truth)


@pytest.mark.parametrize("method", METHODS[:2])
def test_on_frames_of_noise_the_speed_dies_away(method):
    frames, _ = frames_of("fast bend")
    noise = np.random.default_rng(0).rayleigh(size=(3, 19, 8501)).astype(np.float32)
    covered = observe([replace(frames[0], values=values) for values in noise])
    later = [replace(covered[index % 3], stamp=2 + 0.2 * index) for index in range(30)]
    _, estimates = track(observed("fast bend")[0] + later, method)
    assert not any(each.tracking for each in estimates[10:])
    assert abs(estimates[-1].twist.forward) < 0.02


@pytest.mark.parametrize("method", METHODS[:2])
def test_any_timed_frames_give_finite_poses(method):
    random, frames = np.random.default_rng(1), []
    for index in range(40):
        rows, columns = int(random.choice([5, 19, 36, 90])), int(random.choice([64, 70, 900]))
        values = random.rayleigh(size=(rows, columns)) ** random.choice([0, 1, 6])
        step, row_time = random.choice([math.tau, -2.0]) / rows, random.choice([0, 1e-7, -0.01, 2.0])
        geometry = Geometry(rows, columns, -1.0, step, 0.0, 0.01 * columns, index % 5 == 0, 0.0, row_time)
        frames.append(Frame(values.clip(0, 255).astype(random.choice(["u1", "f4", "f8"])), geometry, index))
    poses, estimates = track(observe(frames), method)
    assert np.isfinite(poses).all()
    assert all(np.isfinite(each.covariance).all() for each in estimates)


def test_timed_and_untimed_frames_may_follow_each_other():
    frames, truth = frames_of("setting off")
    assert_follows(track(observe([*retimed(frames[:3], 0), *frames[3:]]))[0], truth)


def test_an_observation_is_the_same_after_a_message():
    raw = observed("slow")[0][0]
    for sent in (raw, raw.corrected(raw.sweep), observe(retimed(frames_of("slow")[0][:1], 0))[0]):
        got = read_observation(sent.stamp, sent.arrays())
        assert got.lacks_times == sent.lacks_times
        assert got.distinct.tobytes() == sent.distinct.tobytes()
        assert got.arrays().keys() == sent.arrays().keys()


def test_places_match_across_sweeps_of_either_direction():
    observations, truth = observed("fast bend", sweep_direction="alternate")
    _, estimates = track(observations)
    first, second = (WIDEBAND.describe(estimates[index].seen, Twist()) for index in (5, 6))
    true = Pose.from_array(truth[5, 1:]).inverse() @ Pose.from_array(truth[6, 1:])
    match = WIDEBAND.verify(first, second, Pose(), Window(0.7, 0.5), 0.25)
    assert match.convincing
    np.testing.assert_allclose(match.pose, true, atol=0.006)
    assert WIDEBAND.is_intact(first)
    for damaged in (first.data[:-8], bytes(len(first.data)), b"\xff" * len(first.data)):
        assert not WIDEBAND.is_intact(replace(first, data=damaged))
