"""Small recordings, and the ways in which people save them."""

import numpy as np
import pytest

from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame
from rslam_ros.io.formats import open_recording
from rslam_ros.io.options import InputOptions

ANGLES = np.radians(np.arange(-90, 91, 30.0))
RANGES = 0.05 + 0.125 * np.arange(40)
STAMPS = np.array([10.0, 10.5, 11.0, 12.0])
FRAMES = np.random.default_rng(0).rayleigh(size=(len(STAMPS), len(ANGLES), len(RANGES)))
CLEAN = {"frames": FRAMES, "angles": ANGLES, "ranges": RANGES, "stamps": STAMPS}

ENCODINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "title": lambda text: f"Measured in the Café, day 2\n\n{text}".encode(),
    "blank lines": lambda text: text.replace("\n", " \n\n").encode(),
}
any_encoding = pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)


def changed(**changes):
    """The clean variables with some replaced; None removes one."""
    return {name: value for name, value in (CLEAN | changes).items() if value is not None}


def save_npz(path, variables):
    np.savez(path, **variables)
    return path


def save_matlab_5(path, variables, **flags):
    from scipy.io import savemat

    savemat(path, variables, **flags)
    return path


def save_matlab_73(path, variables, **flags):
    """As MATLAB lays it out: its own header, reversed axes, 16-bit text and a compound for complex values."""
    h5py = pytest.importorskip("h5py")

    def add(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            for field, inner in value.items():
                add(struct, field, inner)
            return
        text = isinstance(value, str)
        value = np.atleast_2d(np.uint16([ord(letter) for letter in value]) if text else value).T
        if value.dtype.kind == "c":
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        dataset = group.create_dataset(name, data=value, **flags)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def read(path, **flags):
    """Every item of the recording, and the reader's notes."""
    recording = open_recording(path, InputOptions(**flags))
    items = list(recording)
    assert len(items) == recording.count
    return items, recording.notes


def refusal(path, **flags):
    """The message with which reading fails."""
    with pytest.raises(InputError) as caught:
        read(path, **flags)
    return str(caught.value)


def assert_frames(frames, values=FRAMES, angles=ANGLES, ranges=RANGES, stamps=STAMPS):
    assert all(isinstance(frame, Frame) for frame in frames)
    frames = [frame.rising() for frame in frames]
    np.testing.assert_allclose([frame.values for frame in frames], values, 1e-5, 1e-6 * np.max(values))
    np.testing.assert_allclose([frame.stamp for frame in frames], stamps, 0, 1e-6)
    np.testing.assert_allclose(frames[0].geometry.angles, angles, 0, 1e-6)
    np.testing.assert_allclose(frames[0].geometry.ranges, ranges, 1e-6, 1e-6)
