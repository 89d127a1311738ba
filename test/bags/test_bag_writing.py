import json
import math
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_files import Recorder
from rosbags.highlevel import AnyReader

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io.bags.writer import write_bag
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions

SWEEP = Geometry(8, 30, 0.0, -math.tau / 8, 0.02, 3.0, True, -0.25, 0.03)


def sweeps(stamps, dtype=np.uint8):
    values = np.random.default_rng(0).uniform(0, 100, (len(stamps), 8, 30)).astype(dtype)
    return [Frame(each, SWEEP, stamp) for each, stamp in zip(values, stamps, strict=True)]


def test_the_trajectory_is_identical_after_each_conversion(tmp_path, frames):
    """From a robot's bag, with a mount and a bad frame, to an npz, to a bag of ours."""
    with Recorder(tmp_path / "robot", "mcap") as bag:
        bag.transform("/tf_static", "base_link", "radar", x=0.3, y=-0.1, yaw=2.0, roll=math.pi)
        for index, frame in enumerate(frames):
            bag.frames(
                [replace(frame, stamp=1.7e9 + frame.stamp)], frame_id="radar", cut=9 if index == 4 else None
            )
    inputs = [str(tmp_path / name) for name in ("robot", "copy.npz", "copy")]
    assert not rslam(["convert", *inputs[:2]]) and not rslam(["convert", *inputs[1:]])
    for path in inputs:
        assert not rslam(["run", path, "--out", f"{path}-out"])
    (trajectory,) = {Path(f"{path}-out/trajectory.tum").read_text() for path in inputs}
    assert len(trajectory.splitlines()) == len(frames)
    settings = json.loads(Path(f"{inputs[2]}-out/summary.json").read_text())["settings"]
    assert settings["mount"] == {"x": 0.3, "y": -0.1, "yaw": 2.0, "upside_down": True} | {
        "z": 0.3,
        "roll": 0,
        "pitch": 0,
    }


@pytest.mark.parametrize(
    "dtype", [np.uint8, np.uint16, np.int16, np.float16, np.float32, np.float64, np.int64]
)
def test_values_geometry_and_order_survive(tmp_path, dtype):
    written = sweeps([-2.5, 0.0, 0.0, 1547131046.353776, 3.000000001], dtype)
    assert write_bag(tmp_path / "a #1?", written, MountConfig()) == 5
    for ours, theirs in zip(open_recording(tmp_path / "a #1?"), written, strict=True):
        assert (ours.stamp, ours.geometry) == (theirs.stamp, theirs.geometry)
        np.testing.assert_array_equal(ours.values, theirs.values)
    assert [path.name for path in tmp_path.iterdir()] == ["a #1?"]
    flipped = next(iter(open_recording(tmp_path / "a #1?", InputOptions(clockwise=True))))
    assert flipped.geometry.angle_step == -SWEEP.angle_step


def test_oxford_sweeps_survive(tmp_path, evaluation_data):
    assert not rslam(["convert", str(evaluation_data / "oxford"), str(tmp_path / "bag")])
    pairs = zip(open_recording(tmp_path / "bag"), open_recording(evaluation_data / "oxford"), strict=True)
    for ours, theirs in pairs:
        assert (ours.stamp, ours.geometry) == (theirs.stamp, theirs.geometry)
        assert np.array_equal(ours.values, theirs.values)


@pytest.fixture
def written(tmp_path):
    write_bag(tmp_path / "bag", sweeps([1.0, 2.0]), MountConfig())
    return tmp_path / "bag"


def test_the_metadata_is_what_humble_and_jazzy_parse(written):
    """rosbag2 reads QoS as a string of YAML with numbered policies, from here and from the database."""
    metadata = yaml.safe_load((written / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    assert metadata["compression_format"] == metadata["compression_mode"] == ""
    assert metadata["message_count"] == 5 and metadata["relative_file_paths"] == ["bag.db3"]
    topics = [each["topic_metadata"] for each in metadata["topics_with_message_count"]]
    offered = {topic["name"]: topic["offered_qos_profiles"] for topic in topics}
    with closing(sqlite3.connect(written / "bag.db3")) as database:
        assert dict(database.execute("SELECT name, offered_qos_profiles FROM topics")) == offered
    # In rmw's numbering, 1 is keep last, reliable and transient local; 2 is volatile.
    for name, durability in (("/tf_static", 1), ("/radar/info", 2), ("/radar/frame", 2)):
        (qos,) = yaml.safe_load(offered[name])
        assert (qos["history"], qos["reliability"], qos["durability"]) == (1, 1, durability)
        assert qos["deadline"] == qos["lifespan"] == {"sec": 0, "nsec": 0}


def test_ros_itself_decodes_the_messages_and_has_the_same_type_hashes(written):
    serialization = pytest.importorskip("rclpy.serialization")
    messages = pytest.importorskip("sensor_msgs.msg")
    share = next(
        path
        for path in (Path(sys.prefix), *Path(messages.__file__).parents)
        if (path / "share/sensor_msgs").is_dir()
    )
    with AnyReader([written]) as reader:
        last = {each.msgtype: (each.digest, bytes(raw)) for each, _, raw in reader.messages()}
    image = serialization.deserialize_message(last["sensor_msgs/msg/Image"][1], messages.Image)
    info = serialization.deserialize_message(last["sensor_msgs/msg/LaserScan"][1], messages.LaserScan)
    assert (image.encoding, image.header.frame_id, image.header) == ("mono8", "radar", info.header)
    assert bytes(image.data) == sweeps([1.0, 2.0])[1].values.tobytes()
    assert (info.angle_increment, len(info.ranges)) == (SWEEP.angle_step, 0)
    # Humble has no hashes.
    for description in (share / "share/sensor_msgs/msg").glob("*.json"):
        own = json.loads(description.read_text())["type_hashes"][0]
        assert last.get(own["type_name"], [own["hash_string"]])[0] == own["hash_string"]


def test_nothing_is_overwritten_and_a_failure_leaves_nothing(written, tmp_path, capsys):
    def failing():
        yield from sweeps([1.0])
        raise InputError("the input broke off")

    before = (written / "bag.db3").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        write_bag(written, sweeps([5.0]), MountConfig())
    for frames in (failing(), [Unreadable(1.0, "malformed", "")], sweeps([1e12])):
        with pytest.raises(InputError):
            write_bag(tmp_path / "other", frames, MountConfig())
    assert rslam(["convert", str(written), str(tmp_path / "other.mcap")]) == 1
    assert "must end in .npz, or have no suffix" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [written] and (written / "bag.db3").read_bytes() == before
