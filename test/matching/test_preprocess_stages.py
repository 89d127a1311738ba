"""Each preprocessing stage against a plain transcription of its rule."""

import math
from dataclasses import replace

import numpy as np
import pytest
from point_frames import CHIP, SCANNER, WIDEBAND

from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.masking import mask_frame, scan_vector
from rslam_ros.core.published.thinning import thinned
from rslam_ros.sim.simulation import Simulation

PAPER = PreprocessConfig(eta_cf=0.01)


def random_frame(seed, rows, degrees, columns=300):
    values = np.random.default_rng(seed).lognormal(0, 2, (rows, columns)).astype(np.float32)
    return Frame(values, Geometry(rows, columns, -1.0, math.radians(degrees), 0.0, 15.0), 0.0)


def plain_masks(values, eta_cl, eta_cf):
    after_gem = np.where(values < eta_cl * values.max(axis=0), 0, values)
    return np.where(after_gem < eta_cf * after_gem.max(), 0, after_gem) / values.max()


@pytest.mark.parametrize("seed", range(12))
def test_gem_and_nm_are_the_plain_rules(seed):
    random = np.random.default_rng(seed)
    frame, first = random_frame(seed, int(random.integers(2, 360)), 1), int(random.integers(0, 50))
    config = PreprocessConfig(eta_cl=random.uniform(), eta_cf=10 ** random.uniform(-4, 0))
    got = mask_frame(frame, first, config).dense()
    assert not got[:, :first].any()
    assert np.allclose(got[:, first:], plain_masks(frame.values[:, first:], config.eta_cl, config.eta_cf))


@pytest.mark.parametrize(("rows", "degrees", "interpolated"), [(19, 10, 181), (36, 10, 360), (5, 3, 13)])
def test_rows_are_interpolated_before_the_masks(rows, degrees, interpolated):
    frame = random_frame(1, rows, degrees)
    period = 360 if rows * degrees == 360 else None
    measured = degrees * np.arange(rows)
    plain = np.array(
        [np.interp(np.arange(interpolated), measured, each, period=period) for each in frame.values.T]
    )
    cells = mask_frame(frame, 0, PAPER)
    assert cells.geometry.angle_step == pytest.approx(math.radians(1))
    assert np.allclose(cells.dense(), plain_masks(plain.T, 0.4, 0.01), atol=1e-6)


@pytest.mark.parametrize("rate", [1e-2, 1e-3])
@pytest.mark.parametrize("gain", [1e-8, 1e6])
def test_cfar_passes_noise_at_the_false_alarm_rate(rate, gain):
    values = np.random.default_rng(0).rayleigh(gain, (100, 3000)).astype(np.float32)
    frame = Frame(values, Geometry(100, 3000, 0.0, 0.01, 0.0, 15.0), 0.0)
    cells = mask_frame(frame, 0, PreprocessConfig(eta_cl=0.0, false_alarm_rate=rate))
    assert len(cells.values) / values.size == pytest.approx(rate, rel=0.4)


@pytest.mark.parametrize("eta_sv", [0.0, 0.5, 0.9, 1.0])
def test_scan_vector_is_the_first_strong_cell_of_each_row(eta_sv):
    frame = random_frame(2, 90, 1)
    frame.values[[0, 40, 89]] = 0
    cells = mask_frame(frame, 0, PAPER)
    plain = [
        frame.geometry.ranges[np.argmax((row > 0) & (row >= eta_sv * row.max()))] if row.any() else np.inf
        for row in cells.dense()
    ]
    assert np.allclose(scan_vector(cells, eta_sv), plain)


@pytest.mark.parametrize("factor", [2, 3, 4, 5, 9])
def test_pooling_in_range_keeps_an_echo_of_one_bin(factor):
    cells = mask_frame(random_frame(3, 20, 1, columns=2125 * factor), 0, PAPER)
    pooled = thinned(cells, 10**6)
    assert np.array_equal(pooled.dense(), cells.dense().reshape(20, -1, factor).max(axis=2))
    assert np.allclose(
        pooled.geometry.ranges, cells.geometry.ranges.reshape(-1, factor).mean(axis=1), atol=1e-5
    )
    assert np.array_equal(np.sort(thinned(cells, 50).values), np.sort(pooled.values)[-50:])


@pytest.mark.parametrize("radar", [WIDEBAND, CHIP, SCANNER])
def test_the_order_of_the_rows_and_the_gain_change_nothing(radar):
    frame = radar.frame(Pose(), 0.0)
    gained = frame.values * 2 + 16 if frame.geometry.logarithmic else frame.values * 2.0**-20
    one = preprocess(frame, PreprocessConfig())
    other = preprocess(Frame(gained[::-1], frame.geometry.reversed(), 0.0), PreprocessConfig())
    assert len(one.filtered.values) > 100
    assert np.allclose(one.filtered.dense(), other.filtered.dense(), atol=1e-4)
    assert np.allclose(one.scan, other.scan)


def test_a_logarithmic_frame_gives_the_linear_one_s_scan():
    linear, logarithmic = (CHIP.but(logarithmic=each).observe(Pose(), 0.0).scan for each in (False, True))
    assert np.mean(np.abs(linear - logarithmic) < 0.05) > 0.85


def test_bytes_give_what_floats_give():
    frame = SCANNER.frame(Pose(), 0.0)
    levels = np.clip(2 * frame.values + 200, 0, 255).astype(np.uint8)
    fast, plain = (
        preprocess(replace(frame, values=each), PreprocessConfig()) for each in (levels, levels * 1.0)
    )
    assert np.array_equal(fast.filtered.dense(), plain.filtered.dense())
    assert np.array_equal(fast.intensity.values, plain.intensity.values)


def test_coupling_is_cut_and_the_frame_is_left_alone():
    frame = CHIP.frame(Pose(), 0.0)
    frame.values[:, :5] = 1e3
    before = frame.values.copy()
    observation = preprocess(frame, PreprocessConfig())
    assert observation.scan.min() >= 0.3
    assert observation.intensity.geometry.range_min >= 0.3
    assert np.array_equal(frame.values, before)
    assert np.isinf(preprocess(frame, PreprocessConfig(min_range=99.0)).scan).all()


@pytest.mark.parametrize("config", [PreprocessConfig(), PreprocessConfig(eta_cl=0.0, eta_cf=1e-9)])
def test_a_terahertz_observation_stays_under_80_kb(config):
    observation = preprocess(Simulation(SimulationConfig(roughness=0.8, interpolate=True)).frame(0), config)
    cells = observation.filtered
    arrays = cells.rows, cells.columns, cells.values, observation.scan, observation.echoes
    assert 10_000 < sum(each.nbytes for each in arrays) < 80_000
