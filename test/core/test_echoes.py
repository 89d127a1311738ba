import numpy as np
import pytest
from scipy.interpolate import CubicSpline, interp1d

from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.wideband.echoes import detect_echoes
from rslam_ros.core.frontends.wideband.selection import distinct_echoes
from rslam_ros.core.pose import wrap

BINS, BIN = 2048, 0.00176
# Range in metres, bearing in degrees, amplitude over the noise.
TARGETS = [
    (0.7012, -63.3, 400),
    (1.2345, 4.9, 200),
    (1.9001, 37.0, 900),
    (2.6543, 91.5, 300),
    (3.1, -21, 250),
]


def amplitudes(degrees, targets=TARGETS, beam=18.0, padding=1):
    """A Hann-windowed sweep through a Gaussian beam, written apart from the simulator."""
    rng = np.random.default_rng(0)
    response = rng.normal(size=(len(degrees), BINS, 2)) @ [1, 1j] * np.sqrt(BINS / 0.75)
    for distance, bearing, strength in targets:
        gain = 0.5 ** ((2 * ((degrees - bearing + 180) % 360 - 180) / beam) ** 2)
        response += (
            2 * strength * np.outer(gain, np.exp(-2j * np.pi * np.arange(BINS) * distance / BIN / BINS))
        )
    return np.abs(np.fft.ifft(response * np.hanning(BINS), BINS * padding))


def detect(values, degrees, logarithmic=False):
    first, step = np.radians([degrees[0], degrees[1] - degrees[0]])
    geometry = Geometry(*values.shape, first, step, 0, BIN * BINS * (1 - 1 / values.shape[1]), logarithmic)
    return detect_echoes(Frame(values, geometry, 0), 0.2)


def assert_found(echoes, targets=TARGETS, degrees=0.3):
    clear = echoes[echoes["contrast"] > 10]
    assert clear["range"] == pytest.approx([target[0] for target in targets], abs=1e-4)
    misses = wrap(clear["bearing"] - np.radians([target[1] for target in targets]))
    assert np.degrees(np.abs(misses)).max() < degrees
    assert (np.abs(misses) < 3 * clear["bearing_sigma"]).all()


MEASURED, FINE = np.arange(-90, 91, 10.0), np.arange(-90, 91.0)


@pytest.mark.parametrize("gain", [1e-9, 1, 1e9])
def test_measured_rows_give_a_twentieth_of_a_bin_and_a_sixtieth_of_a_beam(gain):
    assert_found(detect(amplitudes(MEASURED) * gain, MEASURED))


@pytest.mark.parametrize("interpolator", [interp1d, CubicSpline])
def test_interpolated_rows_give_the_echoes_of_the_measured_ones(interpolator):
    values = amplitudes(MEASURED)
    fine, coarse = detect(interpolator(MEASURED, values, axis=0)(FINE), FINE), detect(values, MEASURED)
    assert fine["bearing"] == pytest.approx(coarse["bearing"], abs=1e-5)


@pytest.mark.parametrize("beam", [2, 5, 18])
def test_finely_steered_rows_of_any_beam(beam):
    targets = [target for target in TARGETS if abs(target[1]) < 80]
    assert_found(detect(amplitudes(FINE, targets, beam), FINE), targets)


@pytest.mark.parametrize("unit", [1, 20 / np.log(10), 3.7])
def test_logarithms_in_any_unit(unit):
    assert_found(detect(unit * np.log(amplitudes(MEASURED)) - 80, MEASURED, logarithmic=True))


def test_an_echo_on_the_seam_of_a_full_circle_is_found_once():
    circle, targets = np.arange(-180, 180, 10.0), [*TARGETS, (3.3, 176.0, 300)]
    assert_found(detect(amplitudes(circle, targets), circle), targets)


def test_noise_and_blank_frames_have_nothing_to_track():
    assert len(distinct_echoes(detect(amplitudes(MEASURED, []), MEASURED))) == 0
    assert len(detect(np.zeros((19, BINS)), MEASURED)) == 0


def test_a_double_bounce_is_not_tracked():
    echoes = detect(amplitudes(MEASURED, [*TARGETS, (2 * 1.2345, 4.9, 60)]), MEASURED)
    assert np.abs(echoes["range"] - 2.469).min() < 1e-3
    assert_found(np.sort(distinct_echoes(echoes), order="range"))


@pytest.mark.parametrize("padding", [2, 4, 8])
def test_a_zero_padded_transform_gives_the_same_echoes(padding):
    assert_found(detect(amplitudes(MEASURED, padding=padding), MEASURED))
