"""The public data sets, each laid out as its own tools read it."""

import math

import numpy as np
import pytest
from input_files import read, refusal
from PIL import Image

from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.io.results.tum import read_tum

ROWS = 40


def write_sweeps(folder, start, named_row, ticks=10**6, flags=255, bins=60):
    """Two sweeps in Oxford's layout, with an echo in bin 50 of the row that looks right."""
    folder.mkdir(parents=True)
    for name in (start * ticks, start * ticks + ticks // 4):
        rows = np.zeros(ROWS, [("time", "<i8"), ("encoder", "<u2"), ("flag", "u1"), ("power", "u1", bins)])
        rows["time"] = name + (np.arange(ROWS) - named_row) * (ticks // 4 // ROWS)
        rows["encoder"], rows["flag"] = 140 * np.arange(ROWS), flags
        rows["power"][10, 50] = 200
        Image.fromarray(rows.view(np.uint8).reshape(ROWS, -1)).save(folder / f"{name}.png")


def echo(frame):
    """The strongest cell's range, angle and time."""
    row, column = np.unravel_index(frame.values.argmax(), frame.values.shape)
    geometry = frame.geometry
    time = geometry.row_time_first + row * geometry.row_time_step
    return pytest.approx((geometry.ranges[column], geometry.angles[row], time), abs=1e-4)


@pytest.mark.parametrize("inside", ["", "radar"])
@pytest.mark.parametrize(
    ("start", "flags", "step"),
    [
        (1_630_597_331, 0, 0.0596),
        (1_640_000_000, 255, 0.04381),
        (1_733_249_256, 255 * (np.arange(ROWS) % 2), 0.04381),
    ],
    ids=["early", "late", "road trip"],
)
def test_boreas_has_its_own_bins_offset_and_flag(start, flags, step, inside, tmp_path):
    write_sweeps(tmp_path / "radar", start, ROWS // 2 - 1, flags=flags)
    frames, notes = read(tmp_path / inside)
    assert [frame.stamp for frame in frames] == [start, start + 0.25]
    assert echo(frames[0]) == (50 * step - 0.31, -math.pi / 2, -9 / 160)
    assert frames[0].values.sum() == 200 and frames[0].geometry.range_min >= 0
    assert "Boreas" in notes[0] and ("chirps" in notes[-1]) == (start > 1.7e9)


def test_boreas_brings_its_calibration_truth_and_imu(tmp_path):
    write_sweeps(tmp_path / "radar", 1_733_249_256, ROWS // 2 - 1)
    for name, text in {
        "calib/misc_calibrations.yaml": "radar_offset: -0.2",
        "imu/dmu_imu.csv": "time,wx,wy,wz,ax,ay,az\n1733249256000000000,0,0,0.5,0,0,9.8\n",
        "applanix/radar_poses.csv": "GPSTime,easting,northing,altitude,vel_east,vel_north,vel_up,roll,pitch,"
        "heading,angvel_z,angvel_y,angvel_x\n1733249256000000,623063.5,4849568.7,153.9,-2.6,14.3,0,3.1416,0,1.75,0,0,0\n",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    recording = open_recording(tmp_path)
    assert echo(next(iter(recording))) == (50 * 0.04381 - 0.2, -math.pi / 2, -9 / 160)
    np.testing.assert_allclose(read_tum(recording.truth), [(1733249256, 623063.5, 4849568.7, 1.75)], 0, 1e-5)
    assert recording.imu()[0].tolist() == [[1733249256, 0, 0, 0.5, 0, 0, 9.8]]
    assert open_recording(tmp_path, InputOptions(imu="off")).imu is None


def test_sweeps_of_no_known_data_set_are_not_silently_oxfords(tmp_path):
    write_sweeps(tmp_path / "short", 1_600_000_000, 0)
    assert "sensor.range_step" in read(tmp_path / "short")[1][0]
    write_sweeps(tmp_path / "long", 1_600_000_000, 0, bins=3360)
    assert "sensor.range_step" in refusal(tmp_path / "long")
    assert echo(read(tmp_path / "long", sensor=SensorConfig(range_step=0.06))[0][0]) == (
        3.03,
        -math.pi / 2,
        1 / 16,
    )


def test_oxfords_own_truth_is_chained_and_turned_upright(evaluation_data):
    own, shared = (
        read_tum(open_recording(evaluation_data / "oxford").truth),
        read_tum(evaluation_data / "oxford/truth.tum"),
    )
    own = own[np.abs(own[:, :1] - shared[:, 0]).argmin(axis=0)]
    places = (own[:, 1:3] - own[0, 1:3]) @ [1, 1j] * np.exp(-1j * own[0, 3])
    found = np.column_stack([own[:, 0], places.real, places.imag, own[:, 3] - own[0, 3]])
    np.testing.assert_allclose(found, shared, 0, 1e-4)


@pytest.mark.parametrize("form", ["polar", "polar_oxford_form"])
def test_mulrans_two_forms_agree(form, tmp_path):
    folder, start = tmp_path / "sensor_data/radar" / form, 1_567_410_201
    if form == "polar":
        folder.mkdir(parents=True)
        picture = np.zeros((3360, 400), np.uint8)
        picture[50, 100] = 200
        Image.fromarray(picture).save(folder / f"{start * 10**9}.png")
        assert open_recording(folder).format == "mulran"
    else:
        write_sweeps(folder, start, ROWS - 1, 10**9)
    (tmp_path / "global_pose.csv").write_text(f"{start * 10**9},0,-1,0,353050.5,1,0,0,4026791.5,0,0,1,19\n")
    for path in (tmp_path, folder):
        recording = open_recording(path)
        frame = next(iter(recording))
        time = -299 / 1600 if form == "polar" else -29 / 160
        assert (frame.stamp, echo(frame)) == (start, (50.5 * 200 / 3360, -math.pi / 2, time))
        assert recording.mount.x == 1.5 and "MulRan" in recording.notes[0]
        assert read_tum(recording.truth)[0] == pytest.approx(
            (start, 353050.5, 4026791.5, math.pi / 2), rel=1e-12
        )


def test_radiate(tmp_path):
    picture = np.zeros((576, 400), np.uint8)
    picture[50, 100] = 200
    for name in ("Navtech_Polar", "GPS_IMU_Twist"):
        (tmp_path / name).mkdir()
        (tmp_path / f"{name}.txt").write_text(
            "".join(f"Frame: 00000{n} Time: 157485977{n}.5\n" for n in (1, 2, 3))
        )
    for number in (2, 3):
        Image.fromarray(picture).save(tmp_path / f"Navtech_Polar/00000{number}.png")
        fix = f"{55 + number * 1e-4},-3.3,209\n" + "0,0,0\n" * 15 + "11,0,0\n0,0,0\n"
        (tmp_path / f"GPS_IMU_Twist/00000{number}.txt").write_text(fix)
    recording = open_recording(tmp_path)
    assert [frame.stamp for frame in recording] == [1574859772.5, 1574859773.5]
    assert echo(next(iter(recording))) == (50.5 * 100 / 576, -math.pi / 2, -299 / 1600)
    np.testing.assert_allclose(read_tum(recording.truth)[1], (1574859773.5, 0, 11.132, math.pi / 2), 0, 1e-3)


def test_a_run_of_radarhd_is_named_by_one_of_its_pictures(tmp_path):
    picture = np.zeros((256, 64), np.uint8)
    picture[100, 48] = 200
    for name in ("R_112_9", "R_112_10", "R_112_12", "R_114_0"):
        Image.fromarray(picture).save(tmp_path / f"{name}.png")
    assert "runs 112, 114" in refusal(tmp_path) and "R_112_9.png" in refusal(tmp_path)
    frames, _ = read(tmp_path / "R_112_10.png")
    assert [frame.stamp for frame in frames] == [0.45, 0.5, 0.6]
    assert echo(frames[0]) == (99.5 * 10.8 / 255, math.radians(-90 + 47.5 * 180 / 63), 0)


def test_coloradar(tmp_path):
    sequence, angles = tmp_path / "12_21_2020_ec_hallways_run0", np.arcsin(np.linspace(-0.9, 0.9, 16))
    heat = np.ones((3, 16, 20, 2), "<f4")
    # An echo in its plane, a stronger one from the ceiling, and range rates.
    heat[1, 12, 10, 0], heat[2, 3, 5, 0], heat[..., 1] = 100, 900, 5000
    (sequence / "cascade/heatmaps/data").mkdir(parents=True)
    for number in range(2):
        heat[: 3 - number].tofile(sequence / f"cascade/heatmaps/data/heatmap_{number}.bin")
    assert "calib/cascade/heatmap_cfg.txt" in refusal(sequence)
    for path, text in {
        tmp_path / "calib/cascade/heatmap_cfg.txt": "num_range_bins 20\nrange_bin_width 0.0593\n"
        f"azimuth_bins {' '.join(map(str, angles))}\nelevation_bins -0.5 0 0.5\n",
        tmp_path / "calib/transforms/base_to_cascade.txt": "0.03 0.12 -0.09\n0 0 0.70710678 0.70710678\n",
        sequence / "cascade/heatmaps/timestamps.txt": "1608590000.25\n1608590000.45\n",
        sequence / "groundtruth/timestamps.txt": "1608590000.3\n",
        sequence / "groundtruth/groundtruth_poses.txt": "1 2 0 0 0 0 1\n",
        sequence / "imu/timestamps.txt": "1608590000.5\n",
        sequence / "imu/imu_data.txt": "0 0 9.8 0 0 0.5\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    recording = open_recording(sequence)
    frame, cut = recording
    row, column = np.unravel_index(frame.values.argmax(), frame.values.shape)
    assert (frame.stamp, frame.geometry.ranges[column]) == pytest.approx((1608590000.25, 0.593), abs=1e-6)
    assert frame.geometry.angles[row] == pytest.approx(angles[12], abs=frame.geometry.angle_step / 2)
    assert cut.kind == "malformed" and recording.mount.yaw == pytest.approx(math.pi / 2)
    assert read_tum(recording.truth).tolist() == [[1608590000.3, 1, 2, 0]]
    assert recording.imu()[0].tolist() == [[1608590000.5, 0, 0, 0.5, 0, 0, 9.8]]
