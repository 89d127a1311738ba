import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.io.bags.messages import (
    decode_frame,
    image_fields,
    info_fields,
    stamp_fields,
    stamp_seconds,
)
from rslam_ros.io.config import load_config
from rslam_ros.io.sensor_images import sensor_geometry
from rslam_ros.sim.simulation import Simulation

CONFIG = Path(__file__).parents[2] / "config"
GEOMETRY = Geometry(5, 7, -1.0, 0.5, 0.25, 1.75)
VALUES = np.arange(35).reshape(5, 7) * 7
SENSOR = SensorConfig(angle_min=-1.0, angle_max=1.0, range_min=0.25, range_step=0.25)


def image_of(values, stamp=12.5, **changes):
    header = SimpleNamespace(stamp=SimpleNamespace(**stamp_fields(stamp)))
    return SimpleNamespace(header=header, **{**image_fields(values), **changes})


def info_of(geometry, **changes):
    return SimpleNamespace(**{**info_fields(geometry), **changes})


def drivers_info(geometry=GEOMETRY, **changes):
    return info_of(geometry, intensities=[], **changes)


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", "f8", "u1", "u2", "u4", "i1", "i2", "i4", "i8"])
@pytest.mark.parametrize(
    "sensor", [SensorConfig(), SensorConfig(rows="range", clockwise=True, stamped="end")]
)
def test_a_frame_written_and_read_is_identical_whatever_the_profile(dtype, sensor):
    geometry = Geometry(5, 7, 0.3, 0.7, 0.01, 3.3, True, 0.21, -0.013)
    frame = Frame((VALUES // 2).astype(dtype), geometry, 1547131046.353776)
    read = decode_frame(image_of(frame.values, frame.stamp), info_of(geometry), sensor)
    assert (read.geometry, read.stamp) == (frame.geometry, frame.stamp)
    assert np.array_equal(read.values, frame.values)


def test_stamps_survive_a_header():
    generator = np.random.default_rng(0)
    for seconds in [
        0.0,
        -1.25,
        0.9999999999,
        *generator.uniform(0, 100, 200),
        *generator.uniform(1e9, 2e9, 200),
    ]:
        stamp = Frame(VALUES, GEOMETRY, seconds).stamp
        assert stamp_seconds(SimpleNamespace(**stamp_fields(stamp))) == stamp
    with pytest.raises(InputError, match="in seconds"):
        stamp_fields(1.5e15)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("padding", [0, 3, 8])
@pytest.mark.parametrize(
    ("encoding", "code"),
    [("32FC1", "f4"), ("mono8", "u1"), ("8UC1", "u1"), ("mono16", "u2"), ("16UC1", "u2")],
)
def test_encodings_with_padding_and_either_byte_order(encoding, code, padding, order):
    rows = [row.astype(order + code).tobytes() + b"\xff" * padding for row in VALUES]
    image = image_of(
        VALUES, encoding=encoding, is_bigendian=order == ">", step=len(rows[0]), data=b"".join(rows)
    )
    values = decode_frame(image, drivers_info(), SensorConfig()).values
    assert values.dtype == np.dtype(code) and values.flags.c_contiguous and values.flags.aligned
    assert np.array_equal(values, VALUES)


def test_conversion_copies_nothing():
    values = VALUES.astype(np.float32)
    assert np.shares_memory(decode_frame(image_of(values), info_of(GEOMETRY), SensorConfig()).values, values)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": bytes(100)}, "100 bytes"),
        ({"step": 8}, "step"),
        ({"encoding": "rgb8"}, "rgb8"),
        ({"height": 0}, "claims"),
        ({"height": 2**31, "step": 2**31}, "claims"),
        ({"height": 3}, "do not fit"),
    ],
)
def test_a_bad_image_is_skipped_with_its_cause(changes, cause):
    with pytest.raises(SkippedFrame, match=cause):
        decode_frame(image_of(VALUES, **changes), drivers_info(), SensorConfig())


@pytest.mark.parametrize("changes", [{"angle_increment": 0.0}, {"range_max": 0.0}, {"angle_min": math.nan}])
def test_a_bad_info_skips_the_frame(changes):
    with pytest.raises(SkippedFrame):
        decode_frame(image_of(VALUES), drivers_info(**changes), SensorConfig())


def test_no_geometry_is_an_error_that_names_both_sources():
    with pytest.raises(InputError, match=r"radar/info.*sensor\.range_step") as caught:
        decode_frame(image_of(VALUES), None, SensorConfig(range_step=0.1))
    assert not isinstance(caught.value, SkippedFrame)


@pytest.mark.parametrize(
    ("info", "sensor"),
    [
        (None, replace(SENSOR, rows="range")),
        (drivers_info(), SensorConfig()),
        (drivers_info(angle_max=0.0), SensorConfig(rows="range")),
    ],
)
def test_range_rows_are_transposed(info, sensor):
    frame = decode_frame(image_of(VALUES.T), info, sensor)
    assert frame.geometry == GEOMETRY and np.array_equal(frame.values, VALUES)


@pytest.mark.parametrize("angle_max", [0.0, 1.0, 1.5])
def test_drivers_may_mean_several_things_by_angle_max(angle_max):
    assert (
        decode_frame(image_of(VALUES), drivers_info(angle_max=angle_max), SensorConfig()).geometry == GEOMETRY
    )


@pytest.mark.parametrize("info", [None, drivers_info(), drivers_info(GEOMETRY.reversed())])
def test_a_clockwise_radar_is_turned_once(info):
    frame = decode_frame(image_of(VALUES), info, replace(SENSOR, clockwise=True))
    assert frame.geometry.angles.tolist() == [1.0, 0.5, 0.0, -0.5, -1.0]


@pytest.mark.parametrize(("stamped", "first"), [("start", 0.0), ("middle", -0.2), ("end", -0.4)])
@pytest.mark.parametrize("info", [None, drivers_info(), drivers_info(time_increment=0.1)])
def test_row_times_follow_the_stamped_end(info, stamped, first):
    sensor = replace(SENSOR, sweep_time=0.5, stamped=stamped, scale="log")
    geometry = decode_frame(image_of(VALUES), info, sensor).geometry
    assert (geometry.row_time_first, geometry.row_time_step) == pytest.approx((first, 0.1))
    assert geometry.logarithmic


@pytest.mark.parametrize("interpolate", [False, True])
def test_the_thz_profile_describes_the_published_radar(interpolate):
    simulated = Simulation(SimulationConfig(interpolate=interpolate)).frame(0).geometry
    described = sensor_geometry(
        load_config([CONFIG / "thz.yaml"]).sensor, (simulated.rows, simulated.columns)
    )
    assert described.angles == pytest.approx(simulated.angles, abs=1e-6)
    assert described.ranges == pytest.approx(simulated.ranges, abs=1e-5)


def test_the_navtech_profile_turns_clockwise_and_ends_at_its_stamp():
    geometry = sensor_geometry(load_config([CONFIG / "navtech.yaml"]).sensor, (400, 3768))
    assert geometry.full_circle and geometry.logarithmic
    assert geometry.angles[100] == pytest.approx(-math.pi / 2)
    assert geometry.row_time_first + 399 * geometry.row_time_step == pytest.approx(0, abs=1e-6)


def test_the_single_chip_profile_looks_ahead():
    geometry = sensor_geometry(load_config([CONFIG / "single_chip.yaml"]).sensor, (65, 256))
    assert geometry.angles[32] == pytest.approx(0, abs=1e-6)
    assert geometry.range_max == pytest.approx(10.8, abs=0.1)
