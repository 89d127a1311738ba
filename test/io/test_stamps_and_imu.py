"""Lists of stamps, and an IMU's table."""

import numpy as np
import pytest
from input_files import CLEAN, STAMPS, any_encoding, changed, read, refusal, save_npz

from rslam_ros.core.errors import InputError
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions
from rslam_ros.io.text.imu import format_imu, read_imu
from rslam_ros.io.text.stamp_list import listed_stamps

DATES = 1_700_000_000 + np.array([0, 0.25, 1.5])
SAMPLES = np.array([(10 + index / 100, 0.01, -0.02, 0.5, 0.1, 0.2, 9.8) for index in range(4)])


def listed(folder, text, unit=""):
    (folder / "timestamps.txt").write_text(text.replace("|", "\n") + "\n")
    return listed_stamps(folder / "timestamps.txt", [folder / f"scan_{n}.png" for n in (8, 9, 10)], unit, [])


@pytest.mark.parametrize(
    "text",
    [
        "0,1700000000000000|1,1700000000250000|2,1700000001500000",
        "1700000000.0,|1700000000.25,|1700000001.5,",
        "1700000000|1700000000,25|1700000001,5",
        "1700000000000000 1|1700000000250000 1|1700000001500000 1",
        "2023-11-14T22:13:20Z|2023-11-14T22:13:20.25Z|2023-11-14T22:13:21.500000000Z",
        "time|2023-11-14 23:13:20+01:00|2023-11-14 23:13:20,25+01:00|2023-11-14 23:13:21,5+0100",
        "0,2023-11-14 22:13:20,|1,2023-11-14 22:13:20.25,|2,2023-11-14 22:13:21.5,",
        "Run 2|scan_10.png;1700000001,5|scan_8.png;1700000000|scan_9.png;1700000000,25",
        "sec,nsec|1700000000,0|1700000000,250000000|1700000001,500000000",
    ],
)
def test_stamps_as_people_list_them(text, tmp_path):
    np.testing.assert_allclose(listed(tmp_path, text), DATES, 0, 1e-6)


def test_a_header_settles_the_comma_and_the_unit(tmp_path):
    assert listed(tmp_path, "frame,time_ms|0,100|1,200|2,300").tolist() == [0.1, 0.2, 0.3]
    assert listed(tmp_path, "time|0,100|1,200|2,300").tolist() == [0.1, 1.2, 2.3]
    for text in ("# stamps in ms|100|200|300", "100 ms|200 ms|300 ms", "elapsed [ms]|100|200|300"):
        assert listed(tmp_path, text).tolist() == [0.1, 0.2, 0.3]
    assert listed(tmp_path, "time [min]|0.5|1|1.5").tolist() == [30, 60, 90]
    assert listed(tmp_path, "45300|45330|45360").tolist() == [45300, 45330, 45360]
    days = "|".join(map(str, 25569 + DATES / 86400))
    np.testing.assert_allclose(listed(tmp_path, days, "days"), DATES, 0, 1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,100|1,200|2,300", "one number or two"),
        ("1700000000,50000000|1700000000,300000000|1700000000,550000000", "one number or two"),
        ("1700000000 0|1700000000 250000000|1700000000 500000000", "which column"),
        ("frame,time|8,0.5 s|9,0.7 s|10,0.9 s", "line 2: time must be a number"),
        ("frame,time|8|9|10", "under a header of 2"),
        ("45302.5|45302.6|45302.7", "days"),
        ("01/02/2024 10:00|01/02/2024 10:01|01/02/2024 10:02", "line 1"),
        ("1|2|oops 3|4", "line 3"),
        ("1|2", "each of the 3 frames"),
    ],
)
def test_stamps_that_can_be_read_two_ways_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        listed(tmp_path, text)


@pytest.mark.parametrize("factor", [1, 1000, 10**9])
def test_a_first_stamp_of_0_before_dates_was_never_set(factor, tmp_path):
    frames, _ = read(save_npz(tmp_path / "a.npz", changed(stamps=np.r_[0, DATES] * factor)))
    assert frames[0].kind == "unstamped"
    assert [frame.stamp for frame in frames[1:]] == pytest.approx(DATES, abs=1e-6)


def test_nanoseconds_from_the_start_are_no_dates(tmp_path):
    path = save_npz(tmp_path / "a.npz", changed(stamps=np.arange(4) * 10**9))
    assert "--stamp-unit" in refusal(path)
    assert [frame.stamp for frame in read(path, stamp_unit="ns")[0]] == [0, 1, 2, 3]


def table(header, values):
    return "\n".join([header, *(",".join(map(str, row)) for row in values.tolist())])


@any_encoding
def test_an_imu_table_however_it_was_saved(encode, tmp_path):
    (tmp_path / "a.csv").write_bytes(encode(format_imu(SAMPLES)))
    assert np.array_equal(read_imu(tmp_path / "a.csv", []), SAMPLES)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("time_ms,gx_dps,gy_dps,gz_dps,ax_g,ay_g,az_g", (1e3, np.degrees(1), 1 / 9.80665)),
        (
            "Time (s),Gyroscope X (°/s),Gyroscope Y (°/s),Gyroscope Z (°/s),AccX,AccY,AccZ",
            (1, np.degrees(1), 1 / 9.80665),
        ),
        (
            "#timestamp [ns],"
            + ",".join(f"{a}_RS_S_{x} [{u}]" for a, u in (("w", "rad s^-1"), ("a", "m s^-2")) for x in "xyz"),
            (1e9, 1, 1),
        ),
        (
            "t,"
            + ",".join(f"field.{a}.{x}" for a in ("angular_velocity", "linear_acceleration") for x in "xyz"),
            (1, 1, 1),
        ),
    ],
    ids=["names", "brackets", "euroc", "ros"],
)
def test_an_imus_units_come_from_its_header(header, factors, tmp_path):
    (tmp_path / "a.csv").write_text(table(header, SAMPLES * np.repeat(factors, (1, 3, 3))))
    np.testing.assert_allclose(read_imu(tmp_path / "a.csv", []), SAMPLES)


@pytest.mark.parametrize(
    ("header", "cause"), [("", "needs a header"), ("t,wx,wy,wz,ax,ay,az", "rad/s or deg/s")]
)
def test_an_imu_without_units_is_refused_if_named_and_else_left_out(header, cause, tmp_path):
    path = save_npz(tmp_path / "frames.npz", CLEAN)
    (tmp_path / "imu.csv").write_text(table(header, SAMPLES))
    assert cause in refusal(path, imu=str(tmp_path / "imu.csv"))
    recording = open_recording(path)
    assert recording.imu is None and cause in recording.notes[0] and recording.count == len(STAMPS)


def test_an_imu_beside_an_array_file_is_found_unless_it_is_off(tmp_path):
    path = save_npz(tmp_path / "frames.npz", CLEAN)
    (tmp_path / "imu.csv").write_text(format_imu(2 * SAMPLES))
    (tmp_path / "frames_imu.csv").write_text(format_imu(SAMPLES))
    for given in (path, tmp_path):
        assert np.array_equal(open_recording(given).imu()[0], SAMPLES)
    for options in (InputOptions(imu="off"), InputOptions(period=1)):
        assert open_recording(path, options).imu is None
    assert "no bag" in refusal(path, imu="/imu") and "does not exist" in refusal(path, imu="other.csv")
