"""Bags as recorders, copies and power failures leave them."""

import shutil
import sqlite3
import struct
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from bag_files import STORAGES, Recorder
from rosbags import rosbag1
from test_bag_reading import FRAMES, GEOMETRY, assert_frames

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame
from rslam_ros.io.bags.files.base import zstd
from rslam_ros.io.formats import open_recording

# Of 100 kB each: they fill several chunks, and many pages of a database.
LARGE = [
    Frame(
        np.random.default_rng(index).random((5, 5000), np.float32),
        replace(GEOMETRY, columns=5000),
        10 + index,
    )
    for index in range(30)
]


def record(path, storage, compression=None, frames=FRAMES):
    """The bag, and the file with its messages."""
    with Recorder(path, storage, compression) as bag:
        bag.frames(frames)
    return bag.path, bag.path if bag.ros1 else next(bag.path.glob(f"{path.name}.*"))


def whole_frames(path, expected):
    """How many of the first frames it gives, all of them unharmed, and its notes."""
    recording = open_recording(path)
    got = list(recording)
    assert recording.count == len(got)
    for ours, theirs in zip(got, expected[: len(got)], strict=True):
        assert ours.stamp == theirs.stamp and np.array_equal(ours.values, theirs.values)
    return len(got), recording.notes


@pytest.mark.parametrize("name", ["mcap_fastwrite", "mcap_zstd", "sqlite3"])
def test_what_ros2_bag_record_wrote_is_whole_and_our_own_odometry_is_no_wheels(evaluation_data, name):
    recording = open_recording(evaluation_data / "bags" / name)
    assert [type(frame) for frame in recording] == [Frame] * 9
    assert not recording.notes and recording.wheels is None


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.parametrize("compression", ["file", "message"])
def test_a_compressed_bag_opens_as_its_file_and_without_its_metadata(tmp_path, storage, compression):
    folder, data = record(tmp_path / "drive", storage, compression)
    assert_frames(data)
    (folder / "metadata.yaml").unlink()
    assert_frames(folder)
    assert list(folder.iterdir()) == [data]


@pytest.mark.parametrize("compression", ["bz2", "lz4"])
def test_ros_1_has_two_compressions(tmp_path, compression):
    assert_frames(record(tmp_path / "drive", "ros1", compression)[0])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_the_storage_counts_whatever_the_metadata_says(tmp_path, storage):
    folder, data = record(tmp_path / "drive", storage)
    metadata = folder / "metadata.yaml"
    text = metadata.read_text()
    other_qos = text.replace("offered_qos_profiles: []", "offered_qos_profiles: [{reliability: best_effort}]")
    assert other_qos != text
    for changed in (other_qos, text.replace("- drive.", "- /old/place/drive."), text[: len(text) // 2], ""):
        metadata.write_text(changed)
        assert_frames(folder)
    metadata.write_text(text)
    data = data.rename(data.with_stem("renamed"))
    assert_frames(folder)
    data.unlink()
    with pytest.raises(InputError, match=r"drive\.\w+ is missing, though metadata.yaml lists it"):
        open_recording(folder)


def test_ros_1_messages_in_an_mcap_without_chunks_or_summary(tmp_path):
    def entry(kind, *parts):
        body = b"".join(struct.pack("<I", len(p)) + p.encode() if isinstance(p, str) else p for p in parts)
        return struct.pack("<BQ", kind, len(body)) + body

    entries = [entry(1, "ros1", "")]
    with rosbag1.Reader(record(tmp_path / "drive", "ros1")[0]) as reader:
        for each in reader.connections:
            number = struct.pack("<H", each.id + 1)
            entries.append(entry(3, number, each.msgtype.replace("/msg", ""), "ros1msg", ""))
            entries.append(entry(4, number, number, each.topic, "ros1", ""))
        for each, time, data in reader.messages():
            entries.append(entry(5, struct.pack("<HIQQ", each.id + 1, 0, time, time), data))
    mark = b"\x89MCAP0\r\n"
    (tmp_path / "a.mcap").write_bytes(
        b"".join([mark, *entries, entry(15, bytes(4)), entry(2, bytes(20)), mark])
    )
    assert_frames(tmp_path / "a.mcap")


def test_a_split_bag_is_joined_and_what_it_lacks_is_named(tmp_path):
    folder = tmp_path / "drive"
    folder.mkdir()
    names = [f"drive_{number}.mcap" for number in (2, 9, 10)]
    for index, name in enumerate(names):
        record(tmp_path / str(index), "mcap", frames=FRAMES[3 * index :][:3])[1].rename(folder / name)
    listing = "".join(f"    - {name}\n" for name in names)
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  relative_file_paths:\n{listing}")
    assert_frames(folder)
    count, (note,) = whole_frames(folder / names[0], FRAMES)
    assert count == 3 and "give its folder" in note
    for harm, said in (
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.unlink(), "is missing"),
    ):
        harm(folder / names[2])
        count, (note,) = whole_frames(folder, FRAMES)
        assert count == 6 and f"{names[2]} {said}" in note


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*((name, None) for name in STORAGES), ("mcap", "storage"), ("sqlite3", "file"), ("ros1", "lz4")],
)
def test_a_bag_that_was_cut_off_gives_its_whole_frames_with_a_warning(tmp_path, storage, compression):
    path, data = record(tmp_path / "drive", storage, compression, LARGE)
    whole = data.read_bytes()
    for share, zeros in ((0.2, False), (0.55, False), (0.55, True), (0.9, False)):
        kept = whole[: int(share * len(whole))]
        data.write_bytes(kept.ljust(len(whole), b"\0") if zeros else kept)
        count, (note,) = whole_frames(path, LARGE)
        assert share * len(LARGE) - 3 < count <= share * len(LARGE) + 1
        assert f"{data} is cut off" in note


def test_a_ros_1_bag_whose_recorder_died_has_no_index_and_an_open_chunk(tmp_path):
    data = bytearray(record(tmp_path / "drive", "ros1")[0].read_bytes())
    index = data.index(b"index_pos=") + 10
    chunk = 13 + 4096 + 4
    size = chunk + int.from_bytes(data[chunk - 4 : chunk], "little")
    end = size + 4 + int.from_bytes(data[size : size + 4], "little")
    data[index : index + 8], data[size : size + 4] = bytes(8), bytes(4)
    (tmp_path / "drive.bag.active").write_bytes(data[: end - 10])
    count, (note,) = whole_frames(tmp_path / "drive.bag.active", FRAMES)
    assert count == len(FRAMES) - 1 and "cut off" in note


def test_messages_that_are_only_in_sqlites_write_ahead_log_are_read(tmp_path):
    folder, data = record(tmp_path / "drive", "sqlite3")
    with closing(sqlite3.connect(data, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 4").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 4; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    before = {each: each.read_bytes() for each in crashed.iterdir()}
    assert whole_frames(crashed, FRAMES)[0] == len(FRAMES)
    assert before == {each: each.read_bytes() for each in crashed.iterdir()}


def test_a_damaged_chunk_costs_only_its_own_frames(tmp_path):
    path, data = record(tmp_path / "drive", "mcap", "storage", LARGE)
    data.write_bytes(b"????".join(data.read_bytes().rsplit(zstd().compress(b"")[:4], 1)))
    recording = open_recording(path)
    assert 15 < len(list(recording)) < len(LARGE) and f"{data} is damaged from byte" in recording.notes[0]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("kept", [0, 4, 20, 300])
def test_a_bag_without_one_whole_frame_gets_one_line_and_no_result(tmp_path, capsys, storage, kept):
    path, data = record(tmp_path / "drive", storage)
    data.write_bytes(data.read_bytes()[:kept])
    assert rslam(["run", str(path), "--out", str(tmp_path / "out")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert str(data) in line and ("cut off" in line or "empty" in line)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"\n\n<!DOCTYPE html>", "web page"),
        (b"#ROSBAG V1.2\n", "rosbag fix"),
        (b"a shopping list", "no bag"),
    ],
)
def test_what_only_has_a_bags_name_is_told_for_what_it_is(tmp_path, content, said):
    (tmp_path / "drive.bag").write_bytes(content)
    with pytest.raises(InputError, match=rf"drive\.bag: .*{said}"):
        open_recording(tmp_path / "drive.bag")
