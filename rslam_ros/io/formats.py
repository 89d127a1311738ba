"""Which reader an input needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame
from rslam_ros.io.npz import open_npz
from rslam_ros.io.options import InputOptions
from rslam_ros.io.oxford import is_oxford, open_oxford
from rslam_ros.io.recording import Recording, Unreadable


def open_recording(path: Path, options: InputOptions | None = None) -> Recording:
    """Headers are read and checked now; the frames are read as the recording is iterated."""
    options = options or InputOptions()
    if not path.exists():
        raise InputError(f"{path} does not exist")
    recording = _open_folder(path, options) if path.is_dir() else _open_file(path, options)
    return _restamped(recording, options.period) if options.period else recording


def _open_file(path: Path, options: InputOptions) -> Recording:
    return open_npz(path, options)


def _open_folder(folder: Path, options: InputOptions) -> Recording:
    if (folder / "frames.npz").is_file():
        return open_npz(folder / "frames.npz", options)
    if is_oxford(folder):
        return open_oxford(folder, options)
    raise InputError(f"{folder} holds no recording")


def _restamped(recording: Recording, period: float) -> Recording:
    def read() -> Iterator[Frame | Unreadable]:
        for index, frame in enumerate(recording):
            yield replace(frame, stamp=index * period)

    return replace(recording, read=read)
