"""Uneven angles, images with range rows, and when each row was measured."""

from dataclasses import replace

import numpy as np
import pytest
from input_files import ANGLES, CLEAN, FRAMES, RANGES, STAMPS, changed, read, refusal, save_npz

from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.arrays.npz import write_npz
from rslam_ros.io.formats import open_recording
from rslam_ros.io.row_times import SweepTimer
from rslam_ros.io.sensor_images import SensorImages, UnsettledLayout

SINES = np.arcsin(np.arange(-32, 32) / 32)
CIRCLE = SensorConfig(full_circle=True, range_step=0.1)


def beam(angles):
    """An echo at 0.7 rad."""
    return np.exp(-(((angles[:, None] - 0.7) / 0.15) ** 2)) * np.ones(100)


def assert_beam(frame):
    assert np.abs(frame.values - beam(frame.geometry.angles)).max() < 0.03


def row_times(frame):
    return frame.geometry.row_time_first + frame.geometry.row_time_step * np.arange(frame.geometry.rows)


@pytest.mark.parametrize("angles", [SINES, SINES[::-1], np.fft.ifftshift(SINES), np.delete(SINES, 20)])
def test_uneven_angles_in_a_file_are_resampled(angles, tmp_path):
    np.savez(
        tmp_path / "a.npz", frames=beam(angles)[None], angles=angles, ranges=np.arange(100) / 10, stamps=[0]
    )
    (frame,), notes = read(tmp_path / "a.npz")
    assert_beam(frame)
    assert "resampled" in notes[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"angle_spacing": "sine", "angle_min": SINES[0], "angle_max": SINES[-1]},
        {"angles": " ".join(map(str, SINES))},
    ],
)
def test_uneven_angles_in_an_image_are_resampled(settings):
    assert_beam(SensorImages(SensorConfig(range_step=0.1, **settings)).frame(beam(SINES), 0))


def test_listed_angles_must_be_radians_and_fit():
    with pytest.raises(ConfigError, match="radians"):
        SensorConfig(angles="-30 0 20")
    with pytest.raises(UnsettledLayout, match="lists 3 angles"):
        SensorImages(SensorConfig(range_step=0.1, angles="-1, 0, 0.5")).frame(beam(SINES), 0)


def test_no_echo_is_drawn_into_a_sector_that_was_not_measured():
    grid = AngleGrid(np.r_[0:10, 30:40] / 20)
    values = np.ones((20, 2))
    values[9:11] = 50
    assert grid.rows(values)[:, 0][11:29].tolist() == [1] * 18


def test_range_rows_are_recognised_by_the_leakage_or_refused():
    noise = np.random.default_rng(0).rayleigh(size=(40, 200))
    ringed = noise + 5 * (np.arange(200) < 6)
    for pixels in (ringed, ringed.T):
        assert np.array_equal(SensorImages(CIRCLE).frame(pixels, 0).values, ringed)
    assert SensorImages(CIRCLE).frame(ringed[:, :30], 0).values.shape == (40, 30)
    for pixels in (noise.T, ringed[:, :30].T):
        with pytest.raises(UnsettledLayout, match=r"sensor\.rows"):
            SensorImages(CIRCLE).frame(pixels, 0)


def test_measured_navtech_sweeps_with_range_rows_are_recognised(evaluation_data):
    for frame in read(evaluation_data / "oxford")[0]:
        assert np.array_equal(SensorImages(CIRCLE).frame(frame.values.T, 0).values, frame.values)


@pytest.mark.parametrize("form", ["from the stamp", "on the clock", "transposed", "ms", "settings"])
def test_a_sweep_back_and_forth(form, tmp_path):
    forth = np.arange(7) * 0.05
    times = np.array([forth, forth[::-1], forth, forth])
    listed = {
        "from the stamp": {"row_times": times},
        "on the clock": {"row_times": times + STAMPS[:, None]},
        "transposed": {"row_times": times.T},
        "ms": {"row_times_ms": times * 1000},
        "settings": {},
    }
    # The frame at 11.5 s, which swept back, is lost.
    sensor = SensorConfig(sweep_time=0.35 if form == "settings" else 0.1, back_and_forth=True)
    frames, notes = read(save_npz(tmp_path / "a.npz", CLEAN | listed[form]), sensor=sensor)
    np.testing.assert_allclose([row_times(frame) for frame in frames], times, 0, 1e-6)
    assert not notes


def test_a_sweep_from_the_last_row_that_ends_at_its_stamp():
    timer = SweepTimer(SensorConfig(sweep_time=0.4, sweep_order="last_row_first", stamped="end"))
    frame = timer.timed(Frame(np.ones((4, 2)), Geometry(4, 2, 0, 0.1, 0, 1), 5))
    assert row_times(frame) == pytest.approx([0, -0.1, -0.2, -0.3], abs=1e-6)


def test_row_times_in_another_unit_are_refused(tmp_path):
    assert "row_times_ms" in refusal(save_npz(tmp_path / "a.npz", changed(row_times=np.arange(7) * 50)))


def test_an_npz_keeps_the_whole_mount_and_every_row_count(tmp_path):
    geometry = Geometry(7, 40, ANGLES[0], ANGLES[1] - ANGLES[0], RANGES[0], RANGES[-1])
    written = [
        Frame(FRAMES[k, :rows], replace(geometry, rows=rows), k) for k, rows in enumerate((5, 6, 7, 5))
    ]
    mount = MountConfig(1, 2, 0.5, True, 0.3, 0.1, -0.2)
    assert write_npz(tmp_path / "a.npz", written, mount) == 4
    recording = open_recording(tmp_path / "a.npz")
    assert recording.mount == mount
    for got, wanted in zip(recording, written, strict=True):
        assert got.geometry == wanted.geometry and np.array_equal(got.values, wanted.values)
    old = save_npz(tmp_path / "old.npz", changed(radar_mount=[1, 2, 0.5, 1]))
    assert open_recording(old).mount == MountConfig(1, 2, 0.5, True)
