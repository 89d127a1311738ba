"""Folders of polar images, and the Oxford layout."""

from dataclasses import replace

import numpy as np
import pytest
from input_files import ANGLES, RANGES, assert_frames, read, refusal
from PIL import Image

from rslam_ros.core.config.sensor import SensorConfig

PROFILE = SensorConfig(angle_min=ANGLES[0], angle_max=ANGLES[-1], range_min=0.05, range_step=0.125)
GREYS = np.random.default_rng(0).integers(0, 256, (3, len(ANGLES), len(RANGES)), np.uint8)
START = 1_547_131_046_000_000


def write_images(folder, names, pictures=GREYS):
    for name, picture in zip(names, pictures, strict=True):
        Image.fromarray(picture).save(folder / name)


@pytest.mark.parametrize(
    ("suffix", "pictures"),
    [
        ("png", GREYS),
        ("PNG", GREYS.astype(np.uint16) * 200),
        ("pgm", GREYS),
        ("tif", GREYS.astype(np.float32) / 7),
        ("bmp", np.stack([GREYS] * 3, axis=-1)),
    ],
    ids=["8 bits", "16 bits", "pgm", "float", "grey in three channels"],
)
def test_images_come_in_numeric_order(suffix, pictures, tmp_path):
    write_images(tmp_path, [f"scan_{number}.{suffix}" for number in (9, 10, 11)], pictures)
    (tmp_path / f"._scan_9.{suffix}").write_bytes(b"resource fork")
    values = pictures if pictures.ndim == 3 else GREYS
    assert_frames(read(tmp_path, sensor=PROFILE, period=0.5)[0], values, stamps=[0, 0.5, 1])


def test_stamps_come_from_the_names_or_a_list(tmp_path):
    write_images(tmp_path, [f"{START + step}.png" for step in (0, 250_000, 750_000)])
    assert_frames(read(tmp_path, sensor=PROFILE)[0], GREYS, stamps=START / 1e6 + np.array([0, 0.25, 0.75]))
    (tmp_path / "Stamps.txt").write_text("time\n0,5\n1,5\n4\n")
    assert_frames(read(tmp_path, sensor=PROFILE)[0], GREYS, stamps=[0.5, 1.5, 4])


def test_images_with_a_range_in_each_row(tmp_path):
    write_images(tmp_path, ["1.png", "2.png", "3.png"], GREYS.transpose(0, 2, 1))
    assert "sensor.rows" in refusal(tmp_path, sensor=PROFILE)
    assert_frames(read(tmp_path, sensor=replace(PROFILE, rows="range"))[0], GREYS, stamps=[0, 1, 2])


def test_images_need_a_profile_and_one_series(tmp_path):
    write_images(tmp_path, ["a1.png", "a2.png", "b1.png"])
    assert "--config" in refusal(tmp_path)
    assert "one numbered series" in refusal(tmp_path, sensor=PROFILE)


def test_a_bad_image_is_one_bad_frame(tmp_path):
    write_images(tmp_path, ["1.png", "2.png", "3.png"], [GREYS[0], GREYS[1], np.moveaxis(GREYS, 0, -1)])
    (tmp_path / "1.png").write_bytes((tmp_path / "1.png").read_bytes()[:100])
    (cut, good, coloured), _ = read(tmp_path, sensor=PROFILE)
    assert "truncated" in cut.reason
    assert "colour" in coloured.reason
    assert_frames([good], GREYS[1:2], stamps=[1])


def write_oxford(folder, valid=255):
    """Three sweeps of 40 azimuths. A cell's value is five times its row."""
    (folder / "radar").mkdir()
    stamps = START + 250_000 * np.arange(3)
    for stamp in stamps:
        rows = np.zeros(40, [("time", "<i8"), ("encoder", "<u2"), ("valid", "u1"), ("power", "u1", 30)])
        rows["time"], rows["encoder"] = stamp + 6250 * np.arange(40), 14 + 140 * np.arange(40)
        rows["valid"] = valid
        rows["power"] = (5 * np.arange(40) * (rows["valid"] > 0))[:, None]
        Image.fromarray(rows.view(np.uint8).reshape(40, -1)).save(folder / "radar" / f"{stamp}.png")
    (folder / "radar.timestamps").write_text("".join(f"{stamp} 1\n" for stamp in stamps))
    return stamps


@pytest.mark.parametrize("inside", ["", "radar"])
def test_oxford_geometry(inside, tmp_path):
    stamps = write_oxford(tmp_path)
    frames, notes = read(tmp_path / inside)
    geometry = frames[0].geometry
    assert ([frame.stamp for frame in frames], notes) == ((stamps / 1e6).tolist(), [])
    np.testing.assert_allclose(np.degrees(geometry.angles), -0.9 - 9 * np.arange(40), 0, 1e-4)
    np.testing.assert_allclose(geometry.ranges, 0.0438 * (np.arange(30) + 0.5), 1e-6)
    assert (geometry.row_time_first, geometry.row_time_step) == pytest.approx((0, 0.00625), abs=1e-8)
    assert geometry.logarithmic
    assert frames[0].values[:, 0].tolist() == list(range(0, 200, 5))


def test_oxford_rows_marked_invalid_are_interpolated(tmp_path):
    write_oxford(tmp_path, np.where(np.arange(40) == 7, 0, 255))
    assert read(tmp_path)[0][0].values[6:9, 0].tolist() == [30, 35, 40]


def test_a_lost_or_cut_oxford_sweep_keeps_its_stamp(tmp_path):
    stamps = write_oxford(tmp_path)
    (tmp_path / f"radar/{stamps[0]}.png").unlink()
    cut = tmp_path / f"radar/{stamps[1]}.png"
    cut.write_bytes(cut.read_bytes()[:80])
    frames, _ = read(tmp_path)
    assert [frame.stamp for frame in frames] == (stamps / 1e6).tolist()
    assert [getattr(frame, "kind", "") for frame in frames] == ["missing", "malformed", ""]


def test_the_measured_oxford_sweeps(evaluation_data):
    frames, notes = read(evaluation_data / "oxford")
    truth = np.loadtxt(evaluation_data / "oxford/truth.tum")
    np.testing.assert_allclose([frame.stamp for frame in frames], truth[:, 0], 0, 1e-5)
    assert ({frame.values.shape for frame in frames}, notes) == ({(400, 3768)}, [])
