"""Phase correlation, branch and bound and the Kalman filter, each against its plain version."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag

from rslam_ros.core.phase_correlation import (
    circular_peaks,
    draw,
    highest,
    refine_peak,
    shape_at,
    surface,
    whitened,
)
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.core.published.branch_and_bound import GridSearch
from rslam_ros.core.published.kalman import KalmanFilter
from rslam_ros.core.published.lsm import probability_grid

SHAPE = (64, 128)


def scattered(seed, count=40):
    random = np.random.default_rng(seed)
    return random.uniform(-200, 200, count) + 1j * random.uniform(-200, 200, count), random.uniform(
        1, 2, count
    )


def test_drawing_shares_each_point_between_four_pixels_and_wraps():
    places, weights = scattered(0, 400)
    plain = np.zeros(SHAPE)
    for place, weight in zip(places, weights, strict=True):
        for row in (math.floor(place.imag), math.floor(place.imag) + 1):
            for column in (math.floor(place.real), math.floor(place.real) + 1):
                share = (1 - abs(row - place.imag)) * (1 - abs(column - place.real))
                plain[row % SHAPE[0], column % SHAPE[1]] += weight * share
    assert np.allclose(draw(places, weights, SHAPE), plain, atol=1e-5)


def test_phase_correlation_is_the_inverse_of_the_normalised_cross_power():
    places, weights = scattered(1)
    images = [draw(places + shift, weights, SHAPE) for shift in (5 - 3j, 0)]
    first, second = np.fft.fft2(images)
    frequency = np.hypot(np.fft.fftfreq(SHAPE[0])[:, None], np.fft.fftfreq(SHAPE[1]))
    cross_power = first * second.conj()
    plain = np.fft.ifft2(cross_power / np.abs(cross_power) ** 0.5 * np.exp(-2 * (frequency / 0.35) ** 4)).real
    plain -= plain.mean()
    fast = whitened(images[0]) * whitened(images[1]).conj()
    assert np.allclose(surface(fast), plain / plain.max(), atol=1e-3)
    assert shape_at(fast, 6 - 2j)[0] == pytest.approx(surface(fast)[-2, 6], abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_peak_is_found_to_a_twentieth_of_a_pixel(seed):
    places, weights = scattered(seed)
    shift = complex(*np.random.default_rng(seed).uniform(-25, 25, 2))
    moved, still = (whitened(draw(places + each, weights, SHAPE)) for each in (shift, 0))
    found, height = refine_peak(moved * still.conj(), highest(surface(moved * still.conj())))
    assert abs(found - shift) < 0.05
    assert 0.9 < height <= 1.001


def test_peaks_of_a_periodic_curve_lie_between_its_samples():
    shares = np.arange(200) / 200
    curve = sum(
        tall * np.exp(40 * np.cos(math.tau * (shares - at)) - 40) for tall, at in ((1, 0.2013), (2, -0.0021))
    )
    assert circular_peaks(curve, 2) == pytest.approx([-0.0021, 0.2013], abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_branch_and_bound_finds_what_trying_everything_finds(seed):
    random = np.random.default_rng(seed)
    grid = (random.integers(0, 256, (30, 40)) * (random.random((30, 40)) < 0.2)).astype(np.uint8)
    rows, columns = random.integers(-40, 60, (2, 7, 50))
    padded = np.pad(grid, 100).astype(int)
    sums = np.array(
        [
            [padded[rows + 100 + down, columns + 100 + across].sum(axis=1) for across in range(16)]
            for down in range(16)
        ]
    )
    score, rotation, down, across = GridSearch(grid, 4).best(rows, columns)
    assert score == sums.max() == sums[down, across, rotation]


def test_branch_and_bound_scores_few_of_the_poses():
    places = scattered(3)[0] / 4
    grid, corner = probability_grid(places)
    cells = np.round(np.outer(np.exp(0.02j * np.arange(-20, 21)), places) - corner - (9 + 21j))
    search, scored = GridSearch(grid, 5), []

    class Counted(np.ndarray):
        def take(self, indices):
            scored.append(len(indices))
            return np.asarray(self).take(indices)

    search._levels = [level.view(Counted) for level in search._levels]
    assert search.best(cells.imag.astype(int), cells.real.astype(int))[1:] == (20, 21, 9)
    assert 0 < sum(scored) < 0.05 * 41 * 32 * 32


def test_the_kalman_filter_follows_the_published_equations():
    random, fast = np.random.default_rng(0), KalmanFilter()
    state, covariance = np.zeros(6), fast.covariance.copy()
    observed, sigmas, w0, w_theta = np.eye(6)[[0, 1, 4]], np.array([0.0047, 0.0047, 0.0017]), 1e-4, 3e-4
    for step in range(20):
        period, quality = random.uniform(0.3, 2), random.uniform(0.2, 1)
        raw = np.array([0.2, -0.1, 0.05]) * step + random.normal(0, 0.01, 3)
        move = np.array([[1, period], [0, 1]])
        noise = np.array([[period**3 / 3, period**2 / 2], [period**2 / 2, period]])
        transition = block_diag(np.kron(move, np.eye(2)), move)
        state = transition @ state
        covariance = transition @ covariance @ transition.T + block_diag(
            w0 * np.kron(noise, np.eye(2)), w_theta * noise
        )
        gain = (
            covariance
            @ observed.T
            @ np.linalg.inv(observed @ covariance @ observed.T + np.diag(sigmas**2) / quality**2)
        )
        state, covariance = (
            state + gain @ (raw - observed @ state),
            (np.eye(6) - gain @ observed) @ covariance,
        )
        fast.predict(period, np.array([w0, w0, w_theta]))
        fast.update(Pose(*raw), sigmas, quality)
        assert np.allclose(fast.state, state)
        assert np.allclose(fast.covariance, covariance, atol=1e-9)


def test_the_filter_starts_in_motion_turns_past_180_degrees_and_ignores_a_match_of_no_quality():
    kalman, densities, sigmas = KalmanFilter(), np.full(3, 1e-4), np.full(3, 0.005)
    for step in range(1, 12):
        kalman.predict(1.0, densities)
        kalman.update(Pose(0.4 * step, 0.0, wrap(0.5 * step)), sigmas, 1.0)
        assert kalman.pose == pytest.approx((0.4 * step, 0.0, wrap(0.5 * step)), abs=1e-4)
    kalman.predict(1.0, densities)
    kalman.update(Pose(9.0, 9.0, 0.0), sigmas, 0.0)
    assert kalman.pose == pytest.approx((4.8, 0.0, wrap(6.0)), abs=1e-3)
