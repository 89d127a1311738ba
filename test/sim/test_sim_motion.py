"""The simulated robot that keeps moving: its path, its sweeps, its point clouds and its gyro."""

import numpy as np
import pytest

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.pose import Pose
from rslam_ros.sim.simulation import Simulation


def drive(**settings):
    return Simulation(SimulationConfig(scenario="drive", **settings))


@pytest.mark.parametrize("speed", [0.3, 0.5, 1.0])
def test_the_drive_is_smooth_stops_and_reverses(speed):
    path = drive(speed=speed).path
    steps = np.diff(path[:, 1] + 1j * path[:, 2]) * np.exp(-1j * path[1:, 3]) / 0.2
    assert np.allclose(np.diff(path[:, 0]), 0.2)
    assert steps.real.max() == pytest.approx(speed, rel=0.01) and steps.real.min() < -0.25
    assert np.abs(np.diff(steps.real)).max() / 0.2 < 1.1
    assert (abs(steps[10:-10]) < 1e-4).sum() >= 4
    assert np.hypot(*(path[-1, 1:3] - (0.8, 0))) < 0.02


@pytest.mark.parametrize(
    ("direction", "first_times"), [("counterclockwise", (0, 0)), ("clockwise", (1, 1)), ("alternate", (0, 1))]
)
@pytest.mark.parametrize("interpolate", [False, True])
def test_each_row_is_what_a_halted_radar_would_see_at_its_time(direction, first_times, interpolate):
    simulation = drive(sweep_direction=direction, interpolate=interpolate, speed=1.0)
    for index, late in zip((20, 21), first_times, strict=True):
        frame, sweep, between = simulation.frame(index), simulation.sweep(index), 10 if interpolate else 1
        geometry = frame.geometry
        times = geometry.row_time_first + geometry.row_time_step * np.arange(geometry.rows)
        np.testing.assert_allclose(times[::between], sweep.times, atol=1e-6)
        assert (times[0] > times[-1]) == late and times.min() == pytest.approx(0, abs=1e-6)
        for row in (0, 9, 18):
            halted = simulation.radar.frame(Pose.from_array(sweep.poses[row]), frame.stamp).values[
                row * between, 150:
            ]
            assert np.linalg.norm(frame.values[row * between, 150:] - halted) < 0.2 * np.linalg.norm(halted)


def test_the_published_scenarios_halt_unless_given_a_sweep_time():
    assert Simulation(SimulationConfig()).frame(3).geometry.row_time_step == 0
    assert Simulation(SimulationConfig(sweep_time=0.95)).frame(3).geometry.row_time_step == pytest.approx(
        0.05
    )
    with pytest.raises(ConfigError, match="does not fit frames"):
        drive(sweep_time=0.3)


def test_a_clouds_doppler_gives_the_speed():
    frame = drive(radar="points").frame(40)
    directions = frame.points[:, :2] / np.linalg.norm(frame.points, axis=1)[:, None]
    assert len(frame.points) > 10
    assert np.median(np.abs(frame.doppler + directions @ (0.5, 0))) < 0.04


def test_the_gyro_measures_the_turn_with_a_bias():
    simulation = drive(gyro=True)
    samples = simulation.imu()
    bias = samples[:90, 3].mean()
    assert 1e-4 < abs(bias) < 0.03 and drive().imu() is None
    assert (samples[:, 3] - bias).sum() * 0.01 == pytest.approx(2 * np.pi, abs=0.12)
    assert samples[:, 6].mean() == pytest.approx(9.81, abs=0.02)
