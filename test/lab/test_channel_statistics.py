"""Path sets with known answers: as lists, and as the frames that they would give."""

import math
from dataclasses import replace

import numpy as np
import pytest
from path_frames import ANGLES, PATHS, expected_spreads, frame_of
from scipy import stats

from rslam_ros.core.channel import statistics as channel
from rslam_ros.core.channel.paths import sound_channel
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.pose import Pose
from rslam_ros.report.spreads import spreads_of
from rslam_ros.sim.radar import Radar
from rslam_ros.sim.world import Body, World

METRES_A_NANOSECOND = channel.SPEED_OF_LIGHT / 2e9
PAPER = PreprocessConfig(eta_cf=0.01)


def found_paths(frame, config=PAPER):
    sounding = sound_channel(frame, config)
    return np.column_stack([sounding.ranges, np.degrees(sounding.bearings), 10 * np.log10(sounding.powers)])


def assert_paths(found, wanted, metres=0.0005, degrees=0.1, decibels=0.4):
    assert len(found) == len(wanted)
    assert (abs(found - wanted).max(axis=0) <= (metres, degrees, decibels)).all(), found - wanted


def test_an_exponential_profile_has_its_decay_time_as_delay_spread():
    delays = np.arange(0, 200, 0.01)
    assert channel.delay_spread((5 + delays) * METRES_A_NANOSECOND, np.exp(-delays / 7)) == pytest.approx(
        7e-9
    )


def test_unequal_paths_are_weighted_by_power():
    powers, share = np.array([3.0, 1.0]), math.sqrt(3) / 4
    assert channel.delay_spread(np.array([10, 30]) * METRES_A_NANOSECOND, powers) == pytest.approx(
        20e-9 * share
    )
    assert channel.rms_angle(np.array([0.2, 1.2]), powers) == pytest.approx(share)
    assert channel.angular_spread(np.array([0.2, 1.2]), powers) == pytest.approx(2 * math.sin(0.5) * share)


def test_an_even_ring_reaches_the_bound_of_fleurys_spread():
    ring = np.linspace(-math.pi, math.pi, 3600, endpoint=False)
    assert channel.angular_spread(ring, np.ones(3600)) == pytest.approx(1)
    assert channel.rms_angle(ring, np.ones(3600)) == pytest.approx(math.pi / math.sqrt(3), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_spreads_ignore_gain_a_common_delay_and_a_turn(seed):
    random = np.random.default_rng(seed)
    ranges, bearings, powers = random.uniform((1, -1.5, 0), (9, 1.5, 1), (20, 3)).T
    assert channel.delay_spread(ranges + 4, 1e-12 * powers) == pytest.approx(
        channel.delay_spread(ranges, powers), rel=1e-9, abs=0
    )
    for spread in (channel.angular_spread, channel.rms_angle):
        assert spread(bearings + random.uniform(-9, 9), 7 * powers) == pytest.approx(spread(bearings, powers))


def test_the_log_normal_fit_is_scipys():
    values = np.random.default_rng(0).lognormal(2, 0.3, 200)
    fit = channel.fit_log_normal(np.r_[values, 0, np.nan])
    sigma, _, median = stats.lognorm.fit(values, floc=0)
    assert fit == pytest.approx((math.log(median), sigma), rel=1e-4)
    at = np.array([0, 5.0, 9.0])
    assert fit.cdf(at) == pytest.approx(stats.lognorm.cdf(at, sigma, 0, median), abs=1e-4)


@pytest.mark.parametrize("values", [[], [3.0], [2.0, 2.0], [0.0, 0.0, np.nan, 1.0]])
def test_too_few_distinct_values_get_no_fit(values):
    assert channel.fit_log_normal(np.array(values)) is None


def test_the_empirical_cdf_counts_ties_and_leaves_out_unknowns():
    values, shares = channel.empirical_cdf(np.array([3, np.nan, 1, 3, 0]))
    assert (values.tolist(), shares.tolist()) == ([0, 1, 3, 3], [0.25, 0.5, 1, 1])


def test_paths_between_the_cells_are_found_and_give_their_spreads():
    frame = frame_of(PATHS)
    assert_paths(found_paths(frame), PATHS)
    assert spreads_of(sound_channel(frame, PAPER)) == pytest.approx(expected_spreads(PATHS), rel=0.02)


def test_a_lone_path_has_no_spread_however_wide_the_beam():
    assert spreads_of(sound_channel(frame_of([(3.3, 14, -70)], beam=40), PAPER)) == (0, 0, 0)


def test_paths_in_single_cells_are_exact():
    geometry = Geometry(19, 500, -math.pi / 2, math.pi / 18, 0, 4.99)
    values = np.zeros((19, 500), np.uint16)
    values[[0, 9, 18], [100, 200, 300]] = 100, 1000, 10_000
    found = found_paths(Frame(values, geometry, 0), PreprocessConfig())
    assert_paths(found, [(1, -90, 40), (2, 0, 60), (3, 90, 80)], 1e-6, 1e-4, 1e-6)


def test_interpolated_rows_give_the_paths_of_the_measured_ones():
    frame = frame_of(PATHS)
    fine = np.linspace(0, 18, 181)
    values = np.array([np.interp(fine, np.arange(19), column) for column in frame.values.T], np.float32).T
    geometry = replace(frame.geometry, rows=181, angle_step=math.radians(1))
    assert_paths(found_paths(Frame(values, geometry, 0)), PATHS)


def test_ripple_on_a_finely_steered_beam_is_one_path():
    frame = frame_of(PATHS, np.arange(-90.0, 91))
    ripple = np.random.default_rng(1).normal(1, 0.02, (181, 1))
    assert_paths(found_paths(replace(frame, values=frame.values * ripple)), PATHS, degrees=1, decibels=0.8)


def test_two_paths_at_one_delay_stay_two_unless_gem_takes_the_weaker():
    pair = np.array([(3, -41, -70), (3, 33, -75)])
    found = found_paths(frame_of(pair))
    assert_paths(found[np.argsort(found[:, 1])], pair)
    assert_paths(found_paths(frame_of([(3, -41, -70), (3, 33, -82)])), pair[:1])


def test_nm_and_the_coupling_range_remove_paths():
    frame = frame_of([(0.1, 0, -50), (2, 20, -70), (4, -20, -115)], noise=-160)
    assert_paths(found_paths(frame), [(2, 20, -70)])
    assert_paths(
        found_paths(frame, PreprocessConfig(eta_cf=0.003)), [(2, 20, -70), (4, -20, -115)], degrees=0.3
    )


def test_noise_adds_no_path_by_default():
    geometry = Geometry(19, 8501, -math.pi / 2, math.pi / 18, 0, 15)
    for seed in range(10):
        values = np.random.default_rng(seed).rayleigh(math.sqrt(0.5), (19, 8501))
        values[7, 1000] = 10
        assert len(sound_channel(Frame(values, geometry, 0), PreprocessConfig()).powers) == 1


def test_a_full_circle_has_no_seam():
    paths = np.array([(2, -2, -70), (3, 177, -72), (4, -176, -74)])
    sounding = sound_channel(frame := frame_of(paths, np.arange(0.0, 360, 10)), PAPER)
    assert_paths(found_paths(frame), paths)
    assert np.degrees(sounding.profile_angles) == pytest.approx(np.arange(-180, 180, 10), abs=1e-3)
    assert sounding.angle_profile.argmax() == 18


def test_profiles_peak_at_the_path_with_its_power():
    frame = frame_of([(0, 30, -70)])
    frame = replace(frame, values=np.roll(frame.values, 200, axis=1))
    sounding = sound_channel(frame, PAPER)
    assert sounding.profile_ranges[sounding.delay_profile.argmax()] == frame.geometry.ranges[200]
    assert 10 * np.log10(sounding.delay_profile.max()) == pytest.approx(-70, abs=0.05)
    assert ANGLES[sounding.angle_profile.argmax()] == 30
    # The Hann window spreads a path's power over 1.5 bins.
    assert sounding.angle_profile.max() == pytest.approx(1.5e-7, rel=0.01)


def test_a_logarithmic_frame_gives_the_places_of_its_paths():
    frame = frame_of(PATHS, noise=-130)
    counts = (40 * np.log10(frame.values) + 330).clip(0).astype(np.uint8)
    found = found_paths(Frame(counts, replace(frame.geometry, logarithmic=True), 0))
    assert_paths(found, PATHS - (0, 0, PATHS[:, 2].max()), 0.002, 0.7, 3)


def test_the_simulated_radar_shows_poles_where_they_stand():
    places = np.array([(1.5, -52.0), (2.7, 3.0), (4.1, 66.0)])
    poles = tuple(Body(r * math.cos(a), r * math.sin(a), 0.05) for r, a in places * (1, math.pi / 180))
    found = found_paths(Radar(World((), poles), SimulationConfig(noise=-150)).frame(Pose(), 0))
    # Each pole's near side, and the nearest one's double bounce.
    wanted = [(1.45, -52, 0), (2.65, 3, 0), (2.9, -52, 0), (4.05, 66, 0)]
    assert_paths(found * (1, 1, 0), wanted, 0.001, 0.5)
