"""The radar model against physics that can be worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rslam_ros.core.channel.statistics import SPEED_OF_LIGHT, angular_spread, delay_spread, rms_angle
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.pose import Pose
from rslam_ros.sim.radar import Radar
from rslam_ros.sim.rooms import laboratory
from rslam_ros.sim.simulation import Simulation
from rslam_ros.sim.world import Body, Wall, World, chair, person

QUIET = SimulationConfig(noise=-250)
MIRROR = Wall((3, -9), (3, 9), roughness=0, reflectivity=0.5)


def look(*things, pose=Pose(), stamp=0.0, **settings):
    walls, bodies = (tuple(each for each in things if isinstance(each, kind)) for kind in (Wall, Body))
    return Radar(World(walls, bodies), replace(QUIET, **settings)).frame(pose, stamp)


def level(frame, distance, row=slice(None)):
    """An echo's amplitude from its energy, which does not depend on where in a bin it falls."""
    near = abs(frame.geometry.ranges - distance) < 0.008
    return np.sqrt((np.atleast_2d(frame.values[row])[:, near] ** 2).sum(axis=1) / 1.5).max()


def test_default_geometry_is_the_published_one():
    geometry = look().geometry
    assert (geometry.rows, geometry.columns) == (19, 8501)
    assert np.degrees(geometry.angles[[0, -1]]) == pytest.approx([-90, 90])
    assert geometry.range_step == pytest.approx(1.7633e-3, rel=1e-4)


@pytest.mark.parametrize("distance", [1.0, 2.5003, 7.0009])
def test_a_mirror_obeys_friis(distance):
    frame = look(MIRROR, pose=Pose(3 - distance, 0, 0))
    wavelength = SPEED_OF_LIGHT / 277.5e9
    assert level(frame, distance) == pytest.approx(
        0.5 * 100 * wavelength / (8 * math.pi * distance), rel=0.07
    )


def test_a_small_object_fades_with_the_fourth_power_of_range():
    near, far = (level(look(Body(x, 0, cross_section=0.01)), x) for x in (2, 4))
    assert near / far == pytest.approx(4, rel=0.02)


def test_the_response_is_the_sum_of_delayed_waves():
    radar = Radar(World(bodies=(Body(4.0007, 0, 0.05, reflectivity=0.02),)), QUIET)
    empty = Radar(World(), QUIET).response(Pose(), 0)
    response = (radar.response(Pose(), 0) - empty)[9]
    wave = -np.exp(-2j * np.pi * radar.frequencies * 2 * 3.9507 / SPEED_OF_LIGHT)
    error = radar.window * (response / abs(response[4250]) - wave)
    assert np.sqrt(np.mean(abs(error) ** 2)) < 2e-3


def test_frames_are_the_windowed_transforms_of_the_responses():
    radar, pose = Radar(laboratory(), SimulationConfig()), Pose(0.3, 0.1, 0.2)
    expected = abs(np.fft.ifft(radar.window * radar.response(pose, 2.0)))
    np.testing.assert_allclose(radar.frame(pose, 2.0).values, expected, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("width", [18, 4, 1])
def test_the_beam_has_its_width_and_side_lobes(width):
    frame = look(Body(3, 0, 0.05), beam_width=width, steering_step=width / 4, span=5 * width)
    levels = np.array([level(frame, 2.95, row) for row in range(21)])
    assert levels.argmax() == 10
    assert levels[[8, 12]].mean() / levels[10] == pytest.approx(0.5, abs=0.15)
    assert 0.005 < levels[16:].max() / levels[10] < 0.03


def test_bearings_run_counter_clockwise_all_the_way_round():
    frame = look(Body(-2, 2, 0.05), pose=Pose(heading=math.radians(-15)), span=360)
    row = frame.values[:, 200:].max(axis=1).argmax()
    assert frame.geometry.full_circle
    assert math.degrees(frame.geometry.angles[row]) == pytest.approx(150, abs=0.01)


def test_walls_and_poles_hide_what_is_behind_them():
    pole = Body(4, 0, 0.05)
    seen = level(look(pole), 3.95)
    assert level(look(pole, MIRROR), 3.95) < 1e-3 * seen
    assert level(look(pole, Body(1.5, 0, 0.05)), 3.95) < 1e-3 * seen


def test_a_wall_makes_ghosts_and_a_double_bounce():
    pole = Body(2, 1, 0.05)
    frame, direct, image = look(MIRROR, pole), math.hypot(2, 1) - 0.05, math.hypot(4, 1) - 0.05
    assert level(frame, image) == pytest.approx(0.25 * level(look(Body(4, 1, 0.05)), image), rel=0.01)
    assert level(frame, (direct + image) / 2) > 0.01 * level(frame, direct)
    assert 0.01 < level(frame, 6) / level(frame, 3) < 0.1
    screen = Wall((2.5, 0.8), (2.5, 1.1), roughness=0)
    assert level(look(MIRROR, pole, screen), image) < 0.01 * level(frame, image)


def test_a_corner_retroreflects_from_inside_only():
    walls = Wall((3, 0.5), (3, 3), 0), Wall((3, 3), (0.5, 3), 0)
    inside = level(look(*walls), math.hypot(3, 3))
    outside = level(look(*walls, pose=Pose(6, 6, math.pi)), math.hypot(3, 3))
    assert inside > 5 * outside > 0


def test_a_rough_wall_speckles_and_looks_the_same_on_each_visit():
    def oblique(roughness, pose=Pose(), stamp=0.0):
        return look(replace(MIRROR, roughness=roughness), pose=pose, stamp=stamp).values[13, 2100:2350]

    first = oblique(0.5)
    assert 0.4 < first.std() / first.mean() < 0.9
    assert oblique(0.1) == pytest.approx(first / 5, rel=0.01, abs=1e-9)
    assert np.corrcoef(first, oblique(0.5, stamp=9.0))[0, 1] > 0.99
    assert np.corrcoef(first, oblique(0.5, Pose(0, 0.5, 0)))[0, 1] < 0.5


def test_noise_is_rayleigh_at_its_level_and_new_in_each_frame():
    first, second, again = (look(noise=-120, stamp=stamp).values[:, 200:].ravel() for stamp in (0, 1, 0))
    assert np.sqrt(np.mean(first**2)) == pytest.approx(1e-6, rel=0.02)
    assert np.mean(first > 2e-6) == pytest.approx(math.exp(-4), rel=0.1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02
    assert np.array_equal(first, again)


def test_people_walk_and_chairs_leave():
    things = (person((0, 2, 0), (10, 4, 0)), *chair(0, 2, leaves=5))
    leg = math.hypot(0.2, 1.8) - 0.012
    early, late = (look(*things, stamp=stamp) for stamp in (0, 5))
    assert level(early, 1.82) > 100 * level(late, 1.82)
    assert level(late, 2.82) > 100 * level(early, 2.82)
    assert level(early, leg, 18) > 100 * level(late, leg, 18)


def test_interpolated_frames_keep_the_measured_rows():
    measured, full = (look(MIRROR, interpolate=flag).values for flag in (False, True))
    assert np.array_equal(full[::10], measured)
    np.testing.assert_allclose(full[3], 0.7 * measured[0] + 0.3 * measured[1], rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stop_frequency": 200}, "fewer than 64"),
        ({"frequency_step": 0.1}, "over the limit"),
        ({"steering_step": 1e-9}, "over the limit"),
        ({"span": 5}, "does not fit"),
    ],
)
def test_an_impossible_radar_is_refused(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        look(**settings)


def test_spreads_of_two_equal_paths():
    powers, bearings = np.ones(2), np.array([3.0, -3.0])
    assert delay_spread(np.array([1.0, 4.0]), powers) == pytest.approx(3 / SPEED_OF_LIGHT)
    assert angular_spread(bearings, powers) == pytest.approx(math.sin(3))
    assert rms_angle(bearings, powers) == pytest.approx(math.pi - 3)
    assert math.isnan(delay_spread(np.zeros(0), np.zeros(0)))


@pytest.mark.parametrize(("scenario", "published"), [("A", 8.79e-9), ("B", 5.67e-9), ("C", 10.86e-9)])
def test_the_mean_delay_spread_is_near_the_published_one(scenario, published):
    spreads = []
    for seed in range(5):
        simulation = Simulation(SimulationConfig(scenario=scenario, seed=seed))
        for index in range(0, len(simulation), 1 + len(simulation) // 10):
            frame = simulation.frame(index)
            beyond = frame.geometry.ranges > 0.25
            values = frame.values[:, beyond]
            rows, columns = np.nonzero((values >= 0.4 * values.max(axis=0)) & (values >= 0.01 * values.max()))
            spreads.append(delay_spread(frame.geometry.ranges[beyond][columns], values[rows, columns] ** 2))
    assert np.mean(spreads) == pytest.approx(published, rel=0.3)
