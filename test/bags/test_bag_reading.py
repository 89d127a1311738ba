import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import astuple, replace

import numpy as np
import pytest
from bag_files import STORAGES, Recorder

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io.bags import storage as bag_storage
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions

GEOMETRY = Geometry(5, 40, -1.0, 0.5, 0.1, 4.0)
FRAMES = [
    Frame(np.random.default_rng(index).random((5, 40), np.float32), GEOMETRY, 10 + index / 4)
    for index in range(9)
]


def assert_frames(path, expected=FRAMES, **options):
    recording = open_recording(path, InputOptions(**options))
    got = list(recording)
    assert recording.count == len(got) == len(expected) and not recording.notes
    for ours, theirs in zip(got, expected, strict=True):
        assert (ours.stamp, ours.geometry) == (theirs.stamp, theirs.geometry)
        np.testing.assert_array_equal(ours.values, theirs.values)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*((name, None) for name in STORAGES), ("sqlite3", "file"), ("sqlite3", "message"), ("mcap", "storage")],
)
def test_every_kind_of_bag_gives_its_frames(tmp_path, storage, compression):
    with Recorder(tmp_path / "drive", storage, compression) as bag:
        bag.frames(FRAMES)
    assert_frames(bag.path)


def test_a_bag_of_humbles_has_no_message_definitions(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES)
    with closing(sqlite3.connect(bag.path / "drive.db3")) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert_frames(bag.path)


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_bag_opens_by_any_of_its_names_and_without_its_metadata(tmp_path, storage):
    with Recorder(tmp_path / "drive", storage) as bag:
        bag.frames(FRAMES)
    folder = bag.path.rename(tmp_path / "run #2 at 50%?.bag")
    (data,) = folder.glob("drive.*")
    for path in (folder, folder / "metadata.yaml", data, shutil.copy(data, tmp_path / "no_suffix")):
        assert_frames(tmp_path / path)
    (folder / "metadata.yaml").unlink()
    assert_frames(folder)


def test_a_split_recording_is_read_in_numeric_order_and_other_bags_are_not_joined(tmp_path):
    for number, start in ((9, 0), (10, 5)):
        with Recorder(tmp_path / f"drive_2024-05-01-10-00-{number:02}_{number}", "ros1") as bag:
            bag.frames(FRAMES[start : start + 5])
    assert_frames(tmp_path)
    shutil.copy(bag.path, tmp_path / "other.bag")
    with pytest.raises(InputError, match=r"several bags.*other\.bag"):
        open_recording(tmp_path)


@pytest.mark.parametrize("lag", [0, 2])
def test_an_image_gets_the_info_with_its_stamp_though_that_comes_later(tmp_path, lag):
    frames = [replace(each, geometry=replace(GEOMETRY, range_max=each.stamp)) for each in FRAMES]
    with Recorder(tmp_path / "drive") as bag:
        for index in range(len(frames) + lag):
            for frame in frames[index : index + 1]:
                bag.image(frame)
            if index >= lag:
                bag.info(frames[index - lag])
    assert_frames(bag.path, frames)


@pytest.mark.parametrize("after", [0, 8])
def test_one_info_serves_all_images(tmp_path, after):
    with Recorder(tmp_path / "drive") as bag:
        for index, frame in enumerate(FRAMES):
            bag.image(frame, "/robot/sensor/image")
            if index == after:
                bag.info(replace(frame, stamp=0), "/robot/sensor/info")
    assert_frames(bag.path)


def test_without_info_the_settings_give_the_geometry(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        for frame in FRAMES:
            bag.image(frame)
            bag.info(frame, "/scan", ranges=[1.0] * 5)
    with pytest.raises(InputError, match=r"geometry is unknown.*--config"):
        open_recording(bag.path)
    assert_frames(bag.path, sensor=SensorConfig(angle_min=-1, angle_max=1, range_min=0.1, range_step=0.1))


def test_the_radar_is_found_among_cameras_and_the_nodes_own_images(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES)
        bag.image(FRAMES[0], "/camera/image_raw", encoding="rgb8")
        bag.image(FRAMES[0], "/radar/picture", encoding="mono8")
        bag.image(FRAMES[0], "/radar/filtered")
        bag.info(FRAMES[0], "/radar/filtered_info")
    assert_frames(bag.path)


def test_of_two_radars_one_must_be_chosen_and_gets_only_its_own_info(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES)
        bag.image(FRAMES[0], "/rear/frame")
    with pytest.raises(InputError, match="/radar/frame, /rear/frame; choose with --topic"):
        open_recording(bag.path)
    with pytest.raises(
        InputError, match="no images or clouds on /front; --topic may be /radar/frame, /rear/frame"
    ):
        open_recording(bag.path, InputOptions(topic="front"))
    with pytest.raises(InputError, match="geometry is unknown"):
        open_recording(bag.path, InputOptions(topic="/rear/frame"))
    assert_frames(bag.path, topic="radar/frame")


def test_a_bag_without_images_says_what_it_holds(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.info(FRAMES[0], "/scan")
    with pytest.raises(InputError, match=r"no Image, PointCloud2 or RadarScan; it holds /scan \(sensor_msgs"):
        open_recording(bag.path)


def test_a_bad_message_costs_one_frame(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.raw("/radar/frame", "sensor_msgs/msg/Image", b"\0\1\0\0rubbish")
        bag.frames(FRAMES[:1], cut=100)
        bag.frames(FRAMES[1:])
    undecodable, short, *rest = open_recording(bag.path)
    assert isinstance(undecodable, Unreadable) and undecodable.stamp is None
    assert (short.stamp, short.kind) == (FRAMES[0].stamp, "malformed")
    assert [frame.stamp for frame in rest] == [frame.stamp for frame in FRAMES[1:]]


def test_flags_say_what_the_values_are(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES)
    first = next(iter(open_recording(bag.path, InputOptions(scale="power", clockwise=True))))
    np.testing.assert_allclose(first.values**2, FRAMES[0].values, rtol=1e-6)
    np.testing.assert_allclose(first.geometry.angles, -GEOMETRY.angles)
    assert next(iter(open_recording(bag.path, InputOptions(scale="log")))).geometry.logarithmic


def test_decibels_are_not_taken_for_magnitudes(tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(replace(frame, values=frame.values - 90) for frame in FRAMES)
    with pytest.raises(InputError, match="--scale db"):
        list(open_recording(bag.path))


@pytest.mark.parametrize(("storage", "topic"), [("mcap", "/tf_static"), ("ros1", "/tf")])
def test_the_mount_comes_through_a_chain_of_transforms(tmp_path, storage, topic):
    with Recorder(tmp_path / "drive", storage) as bag:
        bag.frames(FRAMES, frame_id="/radar")
        bag.transform(topic, "base_link", "mast", x=0.5, yaw=math.pi / 2)
        bag.transform(topic, "/mast", "radar", x=0.2, roll=math.pi)
    recording = open_recording(bag.path)
    assert astuple(recording.mount) == pytest.approx((0.5, 0.2, math.pi / 2, True, 0.6, 0, 0))
    assert not recording.mount_note


def test_a_missing_mount_is_named_until_the_settings_give_it(tmp_path, capsys):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES, frame_id="radar")
    (tmp_path / "robot.yaml").write_text("mount: {x: 0}")
    assert not rslam(["convert", str(bag.path), str(tmp_path / "a.npz")])
    assert "no transform base_link → radar" in capsys.readouterr().err
    assert not rslam(["convert", str(bag.path), str(tmp_path / "a.npz"), f"--config={tmp_path}/robot.yaml"])
    assert not capsys.readouterr().err


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    with Recorder(tmp_path / "drive") as bag:
        bag.frames(FRAMES)
    monkeypatch.setattr(bag_storage, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install rosbags"):
        open_recording(bag.path)
