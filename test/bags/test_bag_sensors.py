"""Point clouds, the IMU and the wheels in bags, as drivers send them."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from bag_files import STORAGES, Recorder
from scipy.spatial.transform import Rotation
from test_bag_reading import FRAMES

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Unreadable
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.io.bags.tf_tree import mount_values, planar_mount
from rslam_ros.io.bags.writer import write_bag
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions

X, Y, Z, SPEED, LEVEL = np.random.default_rng(0).uniform(-4, 4, (5, 12)).astype(np.float32)
CLOUD = PointFrame(np.c_[X, Y, Z], SPEED, LEVEL, 10.0)
RANGE = np.linalg.norm(CLOUD.points, axis=1)
AZIMUTH, ELEVATION = np.arctan2(Y, X), np.arcsin(Z / RANGE)
IMU = np.c_[10 + np.arange(50) / 50, np.random.default_rng(1).normal(size=(50, 6))]
WHEELS = np.c_[10 + np.arange(40) / 40, np.random.default_rng(2).uniform(-3, 3, (40, 3))]


def table(kind="<f4", gap=0, **columns):
    step = np.dtype(kind).itemsize + gap
    offsets = [gap + step * index for index in range(len(columns))]
    layout = {"names": [*columns], "formats": [kind] * len(columns), "offsets": offsets}
    points = np.zeros(len(next(iter(columns.values()))), layout | {"itemsize": step * len(columns) + gap})
    for name, values in columns.items():
        points[name] = values
    return points


def opened(bag, **options):
    return open_recording(bag.path, InputOptions(**options))


def assert_cloud(got, expected=CLOUD, tolerance=1e-5):
    assert got.stamp == expected.stamp
    for ours, theirs in zip(astuple(got)[:3], astuple(expected)[:3], strict=True):
        assert (ours is None) == (theirs is None)
        if ours is not None:
            assert ours.dtype == np.float32
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.mark.parametrize("storage", STORAGES)
def test_every_layout_and_usual_name_gives_the_same_points(tmp_path, storage):
    along = dict(zip(("vx", "vy", "vz"), (CLOUD.points.T * SPEED / RANGE), strict=True))
    layouts = [
        table(x=X, y=Y, z=Z, intensity=LEVEL, velocity=SPEED),
        table(">f8", 3, v_doppler_mps=SPEED, noise_db=X, snr_db=LEVEL, z=Z, y=Y, x=X),
        table(x=X, y=Y, z=Z, v_r_compensated=X, v_r=SPEED, RCS=LEVEL),
        table(Range=RANGE, AzimuthAngle=AZIMUTH, ElevationAngle=ELEVATION, Doppler=SPEED, Power=LEVEL),
        table(
            r=RANGE,
            azimuth_deg=np.degrees(AZIMUTH),
            el_deg=np.degrees(ELEVATION),
            range_rate=SPEED,
            snr=LEVEL,
        ),
        table(x=X, y=Y, z=Z, rcs=LEVEL, **along),
        table(x=X, y=Y, z=Z, doppler_bin=X, radial_speed=SPEED, power=LEVEL),
        table(
            ground_relative_radial_velocity=X, radar_relative_radial_velocity=SPEED, x=X, y=Y, z=Z, snr=LEVEL
        ),
    ]
    with Recorder(tmp_path / "drive", storage) as bag:
        for points in layouts:
            bag.cloud(points, 10.0)
        bag.cloud(layouts[1], 10.0, height=3, padding=5)
    recording = opened(bag)
    assert recording.clouds and recording.count == len(layouts) + 1
    for frame in recording:
        assert_cloud(frame)


def test_a_cloud_may_be_flat_bare_or_empty_and_a_bad_one_costs_one_frame(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.cloud(table(x=X, y=Y), 10.0)
        bag.cloud(table(x=X, y=Y)[:0], 11.0)
        bag.cloud(table(u=X, w=Y), 12.0)
    flat, empty, bad = opened(bag)
    assert_cloud(flat, PointFrame(np.c_[X, Y, 0 * Z], None, None, 10.0))
    assert empty.points.shape == (0, 3)
    assert bad.stamp == 12 and "x and y, or range and azimuth; this one has u, w" in bad.reason


@pytest.mark.parametrize("storage", STORAGES)
def test_a_radar_scan_is_a_cloud(tmp_path, storage):
    with Recorder(tmp_path / "drive", storage) as bag:
        bag.returns(np.c_[RANGE, AZIMUTH, ELEVATION, SPEED, LEVEL], 10.0)
        bag.returns([], 11.0)
    full, empty = opened(bag)
    assert_cloud(full)
    assert empty.doppler.shape == (0,)


def other_sensors(bag):
    bag.cloud(table(x=X, y=Y, z=Z, intensity=LEVEL, ring=X), 10.0, "/front/points")
    bag.cloud(table(x=X, y=Y, z=Z, velocity=SPEED), 10.0, "/radar_robot/lidar/points")
    bag.cloud(table(x=np.zeros(30000), y=0, z=0), 10.0, "/cloud")
    bag.cloud(table(x=X, y=Y, z=Z), 10.0, "/top", frame_id="velodyne")
    bag.cloud(table(x=X, y=Y, z=Z, intensity=LEVEL), 10.0, "/radar/echoes")
    bag.image(FRAMES[0], "/camera/infra1/image_raw", encoding="mono8")


def test_lidars_cameras_and_our_own_topics_are_not_the_radar(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        other_sensors(bag)
        bag.image(FRAMES[0], "/radar/picture", encoding="mono8")
        bag.image(FRAMES[0], "/left/image", encoding="mono8")
        bag.cloud(table(x=X, y=Y, z=Z), 10.0, "/detections")
    assert_cloud(*opened(bag), replace(CLOUD, doppler=None, intensity=None))
    with Recorder(tmp_path / "none") as bag:
        other_sensors(bag)
    with pytest.raises(InputError, match=r"no radar.*--topic"):
        opened(bag)
    assert_cloud(*opened(bag, topic="radar_robot/lidar/points"), replace(CLOUD, intensity=None))


@pytest.mark.parametrize("topic", ["/heatmap", "/sonar/image"])
@pytest.mark.parametrize("described", [True, False])
def test_a_readable_image_is_the_radar_whatever_its_name(topic, described, tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.image(FRAMES[0], topic)
        bag.cloud(table(x=np.zeros(3000), y=0, z=0), 10.0, "/points_raw")
        if described:
            bag.info(FRAMES[0], f"{topic}_info")
    sensor = SensorConfig() if described else SensorConfig(full_circle=True, range_step=0.1, rows="angle")
    [frame] = opened(bag, sensor=sensor)
    np.testing.assert_allclose(frame.values, FRAMES[0].values, 1e-6)


def test_a_speed_is_read_in_its_unit_and_a_cloud_without_one_may_be_a_lidar(tmp_path):
    with Recorder(tmp_path / "kmh") as bag:
        fields = {"doppler_snr": LEVEL, "intensity": LEVEL, "doppler_velocity_kmh": 3.6 * SPEED}
        bag.cloud(table(x=X, y=Y, z=Z, **fields), 10.0, "/points")
    assert_cloud(*opened(bag))
    with Recorder(tmp_path / "bare") as bag:
        bag.cloud(table(x=X, y=Y, z=Z), 10.0, "/points")
    assert "could be a lidar" in opened(bag).notes[0]


@pytest.mark.parametrize("on_tf", [False, True])
def test_odometry_that_never_moves_is_left_out_unless_it_is_asked_for(on_tf, tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.points(CLOUD)
        for stamp in WHEELS[:, 0]:
            if on_tf:
                bag.transform("/tf", "odom", "base_link", stamp=stamp)
            else:
                bag.odometry((stamp, 0, 0, 0), "/wheel/odom")
    assert opened(bag).wheels is None and "never changes" in opened(bag).notes[0]
    assert len(opened(bag, wheels="/tf" if on_tf else "/wheel/odom").wheels()) == len(WHEELS)


def test_two_radars_are_a_doubt_but_a_heat_map_comes_before_points(tmp_path):
    for name in ("two", "three"):
        with Recorder(tmp_path / name) as bag:
            bag.points(CLOUD, topic="/front")
            bag.points(CLOUD, topic="/rear")
            bag.frames(FRAMES if name == "three" else [])
    with pytest.raises(InputError, match="/front, /rear; choose with --topic"):
        open_recording(tmp_path / "two")
    assert not opened(bag).clouds and "--topic /front" in opened(bag).notes[0]


@pytest.mark.parametrize(
    "mount",
    [
        MountConfig(0.1, -0.2, 2.5, False, 0.4, 0.3, -0.2),
        MountConfig(0.0, 0.0, -1.0, True, 1.0, -0.4, 0.6),
        MountConfig(pitch=math.pi / 2, roll=0.2),
    ],
)
def test_a_mount_is_the_same_rotation_after_tf(mount):
    turns = [
        Rotation.from_quat(mount_values(each)[3:]) for each in (mount, planar_mount(mount_values(mount))[0])
    ]
    assert (turns[0].inv() * turns[1]).magnitude() < 1e-9
    assert turns[0].apply([1, 0, 0])[2] == pytest.approx(-math.sin(mount.pitch))


@pytest.mark.parametrize(
    ("imu_clock", "notes"),
    [(lambda t: t, 1), (lambda t: t - 9000, 2), (lambda t: t + 2, 2), (lambda t: 0, 2)],
)
def test_a_driver_without_stamps_gets_the_times_of_recording_and_the_imu_follows(tmp_path, imu_clock, notes):
    times = 1e4 + IMU[:, 0]
    with Recorder(tmp_path / "drive", "ros1") as bag:
        for index, (time, row) in enumerate(zip(times, IMU, strict=True)):
            bag.at(time).imu([imu_clock(time), *row[1:]])
            if not index % 10:
                bag.at(time).points(replace(CLOUD, stamp=0), frame_id="")
    recording = opened(bag)
    assert [frame.stamp for frame in recording] == pytest.approx(times[::10], abs=1e-6)
    assert recording.imu()[0][1:, 0] == pytest.approx(times[1:], abs=1e-6)
    assert len(recording.notes) == notes and "times of recording" in recording.notes[0]
    assert (
        recording.mount is None and "frame_id" in recording.mount_note and "--config" in recording.mount_note
    )


def test_stamps_that_only_start_at_zero_or_have_one_zero_are_kept(tmp_path):
    stamps = [0.0, 0.0, 0.1, 0.0, 0.3]
    with Recorder(tmp_path / "drive") as bag:
        for stamp in stamps:
            bag.points(replace(CLOUD, stamp=stamp))
    assert [frame.stamp for frame in opened(bag)] == stamps and not opened(bag).notes


def test_a_lone_imu_is_used_with_its_rotation_and_one_of_two_must_be_chosen(tmp_path):
    for name, topics in (("two", ["/imu", "/camera/imu"]), ("one", ["/imu"])):
        with Recorder(tmp_path / name) as bag:
            bag.transform("/tf_static", "base_link", "imu", roll=math.pi / 2)
            bag.points(CLOUD)
            for row in IMU:
                for topic in topics:
                    bag.imu(row, topic, topic.lstrip("/"))
    rows, rotation = opened(bag).imu()
    np.testing.assert_allclose(rows, IMU)
    np.testing.assert_allclose(rotation @ [0, 1, 0], [0, 0, 1], atol=1e-12)
    assert opened(bag, imu="off").imu is None
    with pytest.raises(InputError, match="--imu may be /imu, off"):
        opened(bag, imu="/gyro")
    both = open_recording(tmp_path / "two")
    assert both.imu is None and "choose with --imu" in both.notes[0]
    assert open_recording(tmp_path / "two", InputOptions(imu="/camera/imu")).imu()[1] is None


@pytest.mark.parametrize(
    ("topic", "options", "mapped", "taken"),
    [
        ("/odom", {}, False, True),
        ("/odom", {}, True, True),
        ("/diff_drive_controller/odom", {}, True, True),
        ("/tf", {}, False, True),
        ("/tf", {}, True, False),
        ("/odom", {"covariance": 1e-4}, False, False),
        ("/odom", {"frames": ("world", "base_link")}, False, False),
        ("/ground_truth/odom", {}, False, False),
        ("/kiss/odometry", {}, False, False),
    ],
)
def test_wheels_are_taken_by_themselves_only_where_that_is_plain(tmp_path, topic, options, mapped, taken):
    with Recorder(tmp_path / "drive") as bag:
        bag.points(CLOUD)
        for stamp, *pose in WHEELS:
            bag.transform("/tf", *options.get("frames", ("odom", "base_link")), *pose, stamp=stamp)
            if topic != "/tf":
                bag.odometry([stamp, *pose], topic, **options)
            if mapped:
                bag.transform("/tf", "map", "odom", stamp=stamp)
    assert bool(opened(bag).wheels) == taken and opened(bag, wheels="off").wheels is None
    np.testing.assert_allclose(opened(bag, wheels="" if taken else topic).wheels(), WHEELS)


def test_wheels_that_measure_another_frame_give_the_poses_of_the_base(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.points(CLOUD)
        bag.transform("/tf_static", "axle", "base_link", x=0.5)
        bag.odometry([10.0, 1.0, 0.0, math.pi / 2], frames=("odom", "axle"))
    np.testing.assert_allclose(opened(bag).wheels(), [[10, 1, 0.5, math.pi / 2]])


def test_writing_and_converting_lose_nothing(tmp_path):
    clouds = [replace(CLOUD, stamp=10.2), PointFrame(np.zeros((0, 3), np.float32), None, None, 10.4)]
    mount = MountConfig(0.1, -0.2, 2.5, True, 0.4, 0.3, -0.2)
    samples, rotation = IMU.copy(), Rotation.from_rotvec([1, 2, 3]).as_matrix()
    samples[5, 4:], samples[9, 0] = np.nan, 1e9
    frames = [Unreadable(10.1, "malformed", ""), *clouds]
    assert write_bag(tmp_path / "a", frames, mount, (samples, rotation), WHEELS) == 2
    assert not rslam(["convert", str(tmp_path / "a"), str(tmp_path / "b")])
    recording = open_recording(tmp_path / "b")
    lost, *got = recording
    assert isinstance(lost, Unreadable) and lost.stamp == 10.1 and recording.mount == mount
    for ours, theirs in zip(got, clouds, strict=True):
        assert_cloud(ours, theirs, 0)
    for ours, theirs in zip((*recording.imu(), recording.wheels()), (samples, rotation, WHEELS), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


def test_navtechs_ros_1_images_have_range_rows(tmp_path, evaluation_data):
    sweep = next(iter(open_recording(evaluation_data / "oxford")))
    image = type("Image", (), {"values": sweep.values.T, "stamp": sweep.stamp})
    with Recorder(tmp_path / "drive", "ros1") as bag:
        bag.image(image, "/Navtech/Polar", frame_id="", encoding="mono8")
    recording = opened(bag, sensor=SensorConfig(full_circle=True, range_step=0.0438, scale="log"))
    assert np.array_equal(next(iter(recording)).values, sweep.values) and "sensor.rows" in recording.notes[0]


def test_frames_of_17_18_and_19_rows_are_all_tracked(tmp_path, frames, capsys):
    with Recorder(tmp_path / "drive") as bag:
        for index, frame in enumerate(frames[:5]):
            rows = len(frame.values) - index % 3
            bag.frames(
                [replace(frame, values=frame.values[:rows], geometry=replace(frame.geometry, rows=rows))]
            )
    assert not rslam(["run", str(bag.path), "--out", str(tmp_path / "out")])
    assert "skipped" not in capsys.readouterr().err


def test_an_npz_gets_its_imu_as_a_table_beside_it(tmp_path):
    write_bag(tmp_path / "bag", FRAMES, MountConfig(), (IMU, np.eye(3)))
    assert not rslam(["convert", str(tmp_path / "bag"), str(tmp_path / "copy.npz")])
    np.testing.assert_allclose(open_recording(tmp_path / "copy.npz").imu()[0], IMU)


def test_the_real_ti_recording_has_neither_stamps_nor_a_frame(evaluation_data):
    recording = open_recording(evaluation_data / "ti" / "handheld.bag")
    stamps, samples = np.array([frame.stamp for frame in recording]), recording.imu()[0]
    assert len(stamps) == 412 and np.diff(stamps) == pytest.approx(0.1, abs=0.01)
    assert samples[[0, -1], 0] == pytest.approx(stamps[[0, -1]], abs=0.1) and np.diff(samples[:, 0]).min() > 0
