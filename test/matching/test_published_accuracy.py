"""FM, SFM and LSM against the published errors, which were measured; ours are simulated unless said."""

from functools import cache

import numpy as np
import pytest
from point_frames import follow, inside_95, rmse

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.frontends.wideband.frontend import Wideband
from rslam_ros.core.pose import Pose
from rslam_ros.io.config import load_config
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.simulation import Simulation

PUBLISHED = {
    "fm": {"A": 0.0057, "B": 0.15, "C": 0.24},
    "sfm": {"A": 0.005, "B": 0.15, "C": 0.12},
    "lsm": {"A": 0.065, "B": 0.033, "C": 0.74},
}
pytestmark = pytest.mark.parametrize("method", PUBLISHED)


def observed(frames, truth, config):
    return [preprocess(frame, config.preprocess) for frame in frames], [Pose(*row[1:]) for row in truth]


@cache
def room(scenario, seed, config):
    simulation = Simulation(SimulationConfig(scenario=scenario, seed=seed))
    return observed(simulation, simulation.truth, config)


@cache
def runs(method, scenario):
    rooms = [room(scenario, seed, Config()) for seed in range(3 if scenario == "C" else 5)]
    return [
        (follow(Wideband().estimator(method, Config(), Pose()), observations), poses)
        for observations, poses in rooms
    ]


def recorded_rmse(method, folder, source):
    observations, poses = observed(open_recording(source), read_tum(folder / "truth.tum"), Config())
    return rmse(follow(Wideband().estimator(method, Config(), Pose()), observations), poses)


@pytest.mark.parametrize("scenario", "ABC")
def test_the_published_errors_are_reached(method, scenario):
    assert np.median([rmse(*run) for run in runs(method, scenario)]) < PUBLISHED[method][scenario]


def test_the_covariance_is_honest(method):
    pairs = [
        pair for name in "ABC" for run in runs(method, name) for pair in list(zip(*run, strict=True))[1:]
    ]
    assert np.mean([inside_95(*pair) for pair in pairs]) > 0.85
    tripled = [Pose(*np.add(each.pose, 3 * np.subtract(pose, each.pose))) for each, pose in pairs]
    # Nor is it far too wide: errors three times as large often fall outside.
    assert np.mean([inside_95(each, pose) for (each, _), pose in zip(pairs, tripled, strict=True)]) < 0.75


def test_the_paper_s_parameters_work(method):
    config = load_config(["paper"])
    kalman, masks = config.kalman, config.preprocess
    assert (masks.eta_cl, masks.eta_cf, masks.eta_sv) == (0.4, 0.01, 0.9)
    assert (kalman.w0, kalman.w_theta, kalman.sigma_xy, kalman.sigma_theta) == (1e-4, 1e-4, 0.0047, 0.0017)
    observations, poses = room("C", 0, config)
    assert rmse(follow(Wideband().estimator(method, config, Pose()), observations), poses) < 0.12


@pytest.mark.parametrize("scenario", "ABC")
def test_the_published_errors_are_reached_on_another_simulator(method, scenario, evaluation_data):
    folders = evaluation_data.glob(f"thz/*-{scenario}")
    errors = [recorded_rmse(method, folder, folder / "frames.npz") for folder in folders]
    assert np.median(errors) < PUBLISHED[method][scenario]


def test_a_measured_scanning_radar(method, evaluation_data):
    assert recorded_rmse(method, evaluation_data / "oxford", evaluation_data / "oxford") < 0.5
