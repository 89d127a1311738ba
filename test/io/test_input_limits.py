"""Past a limit an input is refused before memory is taken, and within them it streams."""

import io
import struct
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from input_files import ANGLES, CLEAN, changed, refusal, save_matlab_5, save_matlab_73, save_npz
from numpy.lib import format as npy

from rslam_ros.core.errors import InputError
from rslam_ros.io import limits
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.tum import read_tum
from rslam_ros.io.text.decoding import load_yaml


@contextmanager
def little_memory(most=16 * limits.MIB):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


def test_an_npz_that_claims_more_than_it_holds(tmp_path):
    path = save_npz(tmp_path / "a.npz", changed(frames=None))
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 7, 40)})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("frames.npy", header.getvalue() + bytes(100))
    with little_memory():
        assert "claims the shape (1000000000, 7, 40)" in refusal(path)


def test_an_npz_with_a_huge_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("frames.npy", b"\x93NUMPY\x02\x00" + struct.pack("<I", 2**31) + bytes(100))
    with little_memory():
        assert "header over the limit" in refusal(tmp_path / "a.npz")


def test_a_matlab_file_that_claims_more_than_it_holds(tmp_path):
    path = save_matlab_5(tmp_path / "a.mat", CLEAN)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<3i", 4, 7, 40), struct.pack("<3i", 10**9, 7, 40))
    )
    with little_memory():
        assert "claims the shape" in refusal(path)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((4, 9000, 9000), "over the limit"), ((10**9, 7, 40), "over the limit"), ((4, 7, 40), "holds none")],
)
def test_an_hdf5_array_that_was_never_written(shape, cause, tmp_path):
    h5py = pytest.importorskip("h5py")
    vectors = {"angles": np.linspace(-1.1, 1.1, shape[1]), "ranges": np.linspace(0, 10, shape[2])}
    path = save_matlab_73(tmp_path / "a.mat", vectors)
    with h5py.File(path, "a") as file:
        file.create_dataset("frames", shape[::-1], "f8", chunks=(8, 4, 2))
    with little_memory():
        assert cause in refusal(path)


def test_a_map_that_is_too_large(tmp_path):
    (tmp_path / "map.pgm").write_bytes(b"P5\n10000 10000\n255\n" + bytes(100))
    (tmp_path / "map.yaml").write_text("image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n")
    with little_memory(), pytest.raises(InputError, match="over the limit"):
        read_map(tmp_path / "map.yaml")


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 20_000,
        "".join(" " * depth + "a:\n" for depth in range(200)),
        "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
        "a: &a [*a]",
    ],
    ids=["brackets", "indentation", "aliases", "a circle"],
)
def test_yaml_that_would_never_end(text, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    with little_memory(), pytest.raises(InputError, match=r"over the limit|refers to itself"):
        load_yaml(tmp_path / "a.yaml")


def test_yaml_just_past_its_limit_is_refused_before_it_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", 30_000)
    (tmp_path / "a.yaml").write_text("a: [" + "1," * 29_997 + "]")
    assert len(load_yaml(tmp_path / "a.yaml")["a"]) == 29_997
    (tmp_path / "a.yaml").write_text("a: [" + "1," * 30_000 + "]")
    with little_memory(limits.MIB), pytest.raises(InputError, match="over the limit of 30,000"):
        load_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize("reader", [load_yaml, read_tum])
def test_text_that_is_too_long(reader, tmp_path):
    with (tmp_path / "a").open("wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with little_memory(), pytest.raises(InputError, match="over the limit"):
        reader(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_frames_stream_in_less_memory_than_the_recording(name, tmp_path):
    frames = np.zeros((200, len(ANGLES), 2000))
    variables = {"angles": ANGLES, "ranges": np.linspace(0, 10, 2000)}
    if name == "a.npz":
        np.savez_compressed(tmp_path / name, frames=frames, **variables)
    else:
        save_matlab_5(tmp_path / name, {"frames": frames.T, **variables}, do_compression=True)
    with little_memory(frames.nbytes / 10):
        assert sum(frame.values.size for frame in open_recording(tmp_path / name)) == frames.size
