"""Trying a folder, clearing what killed writers left, and saving elsewhere."""

import errno
import shutil
import tempfile

import pytest

from rslam_ros.io.atomic import atomic_file, prepare_folder, save_somewhere, spare_folder, write_atomically


def test_only_a_dead_writers_partial_file_is_cleared(tmp_path):
    for name in (".session.npz.0badc0de.partial", ".notes.partial"):
        (tmp_path / name).write_text("half")
    with atomic_file(tmp_path / "map.pgm") as file:
        file.write(b"whole")
        prepare_folder(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".notes.partial", "map.pgm"]
    assert (tmp_path / "map.pgm").read_bytes() == b"whole"


def test_a_save_goes_to_the_first_folder_that_takes_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    out = tmp_path / "out"

    def write(folder):
        write_atomically(folder / "map.pgm", "cells")

    assert save_somewhere(out, write) == (out, "")
    for blocked, expected in ((out, spare_folder(out).name), (tmp_path / "ros", "rslam-rescued-")):
        shutil.rmtree(blocked)
        blocked.touch()
        folder, note = save_somewhere(out, write)
        assert folder.name.startswith(expected) and (folder / "map.pgm").read_text() == "cells"
        assert note == f"cannot write in {out} (a file is in the way), so saved in {folder} instead"


def test_when_no_folder_takes_a_save_each_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def full(folder):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match=r"out \(No space left on device\), nor in .*rescued.*, nor in "):
        save_somewhere(tmp_path / "out", full)
