"""npz and MATLAB files as people save them give the clean file's frames, or a refusal that names the cure."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import input_files as files
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_files import ANGLES, CLEAN, FRAMES, RANGES, STAMPS, assert_frames, changed, read, refusal

from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.io.arrays import regroup
from rslam_ros.io.arrays.npz import write_npz

DELAYS = 2 * RANGES / 299_792_458
PHASES = np.exp(1j * np.random.default_rng(1).uniform(0, 7, FRAMES.shape))
PROFILE = SensorConfig(angle_min=ANGLES[0], angle_max=ANGLES[-1], range_min=0.05, range_step=0.125)
SAVERS = {
    "npz": ("in.npz", files.save_npz, {}),
    "v6": ("in.mat", files.save_matlab_5, {}),
    "v7": ("in.mat", files.save_matlab_5, {"do_compression": True}),
    "v7.3": ("in.mat", files.save_matlab_73, {"compression": "gzip"}),
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    name, saver, flags = SAVERS[request.param]
    return lambda variables: saver(tmp_path / name, variables, **flags)


SAME = {
    "clean": CLEAN,
    "columns": changed(angles=ANGLES[:, None], ranges=RANGES[:, None], stamps=STAMPS[:, None]),
    "rows": changed(angles=ANGLES[None], ranges=RANGES[None], stamps=STAMPS[None]),
    "degrees": changed(angles=np.degrees(ANGLES)),
    "whole degrees": changed(angles=np.arange(-90, 91, 30, dtype=np.int16)),
    "falling angles": changed(angles=np.degrees(ANGLES[::-1]), frames=FRAMES[:, ::-1]),
    "falling ranges": changed(ranges=RANGES[::-1], frames=FRAMES[..., ::-1]),
    "complex": changed(frames=FRAMES * PHASES),
    "single complex": changed(frames=(FRAMES * PHASES).astype(np.complex64)),
    "big-endian": changed(frames=FRAMES.astype(">f4")),
    "column-major": changed(frames=np.asfortranarray(FRAMES)),
    "a fourth axis of one": changed(frames=FRAMES[:, None]),
    "delays": changed(ranges=None, delays=DELAYS),
    "units in names": changed(ranges=None, delays_ns=DELAYS * 1e9, stamps=None, stamps_ms=STAMPS * 1e3),
    "capitals": {name.capitalize(): value for name, value in CLEAN.items()},
    "decibels": changed(frames=20 * np.log10(FRAMES), scale="dB"),
    "power": changed(frames=FRAMES**2, scale="power"),
    "a carrier frequency": changed(frames=None, s21=FRAMES * PHASES, freq=np.array([3e11])),
    "other variables": changed(operator="A. N. Other", temperature=np.array([21.5])),
}


@pytest.mark.parametrize("variables", SAME.values(), ids=SAME)
def test_gives_the_clean_frames_without_a_word(save, variables):
    frames, notes = read(save(variables))
    assert_frames(frames)
    assert not notes


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("block", [64, 4000, 1 << 20])
def test_axes_in_any_order_in_any_amount_of_memory(save, order, block, monkeypatch):
    monkeypatch.setattr(regroup, "_BLOCK_BYTES", block)
    assert_frames(read(save(changed(frames=(FRAMES * PHASES).transpose(order))))[0])


@pytest.mark.parametrize("gain", [1e-200, 1e-12, 1e15, 1e200])
def test_any_gain_fits_single_precision(save, gain):
    values = np.array([frame.values for frame in read(save(changed(frames=FRAMES * gain)))[0]], np.float32)
    np.testing.assert_allclose(values / values.max(), FRAMES / FRAMES.max(), 1e-5)
    assert 0.1 < values.max() < 10


NEEDS_A_FLAG = {
    "--frames-var": (changed(frames=None, H=FRAMES), {"frames_var": "H"}),
    "--angles-var": (changed(angles=None, theta=ANGLES), {"angles_var": "theta"}),
    "--delays-var": (changed(ranges=None, tau=DELAYS), {"delays_var": "tau"}),
    "--range-unit ns": (changed(ranges=None, delays=DELAYS * 1e9), {"range_unit": "ns"}),
    "--range-unit": (changed(ranges=RANGES * 1e3), {"range_unit": "mm"}),
    "--stamp-unit": (changed(stamps=STAMPS * 1e6), {"stamp_unit": "us"}),
    "--scale": (changed(frames=20 * np.log10(FRAMES) - 80), {"scale": "db"}),
}


@pytest.mark.parametrize("flag", NEEDS_A_FLAG)
def test_what_is_ambiguous_names_the_flag_that_settles_it(save, flag):
    variables, flags = NEEDS_A_FLAG[flag]
    path = save(variables)
    assert flag in refusal(path)
    assert_frames(read(path, **flags)[0], FRAMES * (1e-4 if flag == "--scale" else 1))


def test_delays_passed_off_as_ranges(save):
    frames, notes = read(save(changed(ranges=DELAYS)))
    assert_frames(frames)
    assert "round-trip delays" in notes[0]
    assert "--range-unit ns" in refusal(save(changed(tau=DELAYS * 1e9)), ranges_var="tau")
    assert "--range-unit ns" in read(save(changed(ranges=99 + RANGES / 10)))[1][0]


def test_days_are_not_taken_for_seconds(save):
    for start in (0, 739_000):
        path = save(changed(stamps=start + STAMPS / 86400))
        assert "--stamp-unit" in refusal(path)
        stamps = [frame.stamp for frame in read(path, stamp_unit="days")[0]]
        assert np.diff(stamps) == pytest.approx(np.diff(STAMPS), abs=1e-4)


def test_a_few_degrees_could_be_radians(save):
    path = save(changed(angles=np.arange(-3.0, 4)))
    assert "--angle-unit" in refusal(path)
    assert_frames(read(path, angle_unit="deg")[0], angles=np.radians(np.arange(-3, 4)))


def test_angles_through_north_and_clockwise(save):
    path = save(changed(angles=np.degrees(ANGLES) % 360))
    assert_frames(read(path)[0], angles=ANGLES + 2 * np.pi)
    assert_frames(read(save(CLEAN), clockwise=True)[0], FRAMES[:, ::-1])


def test_equal_lengths_leave_the_axes_open(save):
    square, expected = changed(angles=ANGLES[:4]), {"values": FRAMES[:, :4], "angles": ANGLES[:4]}
    frames, notes = read(save(square | {"frames": FRAMES[:, :4]}))
    assert_frames(frames, **expected)
    assert "--axes" in notes[0]

    path = save(square | {"frames": FRAMES[:, :4].transpose(1, 2, 0)})
    assert "--axes" in refusal(path)
    assert_frames(read(path, axes="angle,range,frame")[0], **expected)


def test_a_profile_stands_in_for_the_vectors_but_not_for_the_axis_order(save):
    path = save({"frames": FRAMES, "stamps": STAMPS})
    assert_frames(read(path, sensor=PROFILE)[0])
    assert_frames(read(path, sensor=PROFILE, clockwise=True)[0], FRAMES[:, ::-1])

    path = save({"frames": FRAMES.transpose(1, 2, 0), "stamps": STAMPS})
    assert "--axes" in refusal(path, sensor=PROFILE)
    assert_frames(read(path, sensor=PROFILE, axes="angle,range,frame")[0])


def test_without_stamps_the_period_is_assumed_aloud(save):
    path = save(changed(stamps=None))
    frames, notes = read(path)
    assert_frames(frames, stamps=[0, 1, 2, 3])
    assert "--period" in notes[0]
    frames, notes = read(path, period=0.25)
    assert_frames(frames, stamps=[0, 0.25, 0.5, 0.75])
    assert not notes


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_stamps_since_1970_show_their_unit(save, per_second):
    seconds = 1_700_000_000 + np.arange(4)
    assert_frames(read(save(changed(stamps=seconds * per_second)))[0], stamps=seconds)


def test_logarithms_stay_as_they_are(save):
    frames, _ = read(save(changed(frames=np.log(FRAMES), scale="log")))
    assert_frames(frames, np.log(FRAMES))
    assert frames[0].geometry.logarithmic
    assert "--scale" in read(save(changed(frames=60 + 20 * np.log10(FRAMES))))[1][0]


def test_a_frame_without_a_stamp_is_one_bad_frame(save):
    frames, _ = read(save(changed(stamps=[10, np.nan, 11, 12])))
    assert frames.pop(1).kind == "unstamped"
    assert_frames(frames, FRAMES[[0, 2, 3]], stamps=[10, 11, 12])


MISSHAPEN = {
    "do not fit 6 angles": changed(angles=ANGLES[:-1]),
    "3 stamps for 4 frames": changed(stamps=STAMPS[:-1]),
    "three axes": changed(frames=FRAMES.ravel()),
    "angles must rise or fall": changed(angles=ANGLES[[0, 1, 3, 2, 4, 5, 6]]),
    "ranges must be evenly spaced": changed(ranges=RANGES**2),
    "ranges must rise or fall": changed(ranges=RANGES * 0),
    "finite": changed(ranges=RANGES * np.nan),
    "a row or a column": changed(angles=np.tile(ANGLES, (4, 1))),
    "not text": changed(frames="frames"),
    "scale must be one of": changed(scale="loud"),
    "no 'ranges'": changed(ranges=None),
}


@pytest.mark.parametrize("cause", MISSHAPEN)
def test_a_misshapen_file_is_refused_with_the_cause(save, cause):
    path = save(MISSHAPEN[cause])
    assert refusal(path).startswith(str(path))
    assert cause in refusal(path)


def test_a_flag_for_sweeps_is_not_silently_ignored(save):
    assert "--background is for sweeps" in refusal(save(CLEAN), background="empty.s2p")


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.99])
def test_a_truncated_file_is_refused(save, share):
    path = save(CLEAN)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    assert str(path) in refusal(path)


@pytest.mark.parametrize("kind", ["npz", "v6", "v7"])
def test_damage_anywhere_never_escapes_as_another_exception(kind, tmp_path):
    name, saver, flags = SAVERS[kind]
    path = saver(tmp_path / name, changed(frames=FRAMES[..., :3], ranges=RANGES[:3], scale="linear"), **flags)
    whole = path.read_bytes()

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, len(whole) - 1), st.integers(1, 255))
    def check(place, bits):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ bits]) + whole[place + 1 :])
        try:
            assert len(read(path)[0]) == len(STAMPS)
        except InputError as error:
            assert str(path) in str(error)

    check()


@pytest.mark.parametrize("saver", [files.save_matlab_5, files.save_matlab_73])
def test_matlab_structs(saver, tmp_path):
    assert_frames(read(saver(tmp_path / "a.mat", {"frames": CLEAN}))[0])
    path = saver(tmp_path / "b.mat", changed(frames=None, a={"frames": FRAMES}, b={"frames": FRAMES * 2}))
    assert "--frames-var" in refusal(path)
    assert_frames(read(path, frames_var="b.frames")[0], FRAMES * 2)


def test_cells_and_pickles_are_never_read(tmp_path):
    cells = np.empty(4, object)
    cells[:] = list(FRAMES)
    for path in (tmp_path / "in.npz", tmp_path / "in.mat"):
        saver = files.save_npz if path.suffix == ".npz" else files.save_matlab_5
        assert "not cells, structs or objects" in refusal(saver(path, changed(frames=cells)))
        assert_frames(read(saver(path, changed(spare=cells)))[0])


def test_plain_hdf5_keeps_its_axis_order(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.update(changed(frames=FRAMES**2, scale="power"))
    assert_frames(read(tmp_path / "in.h5", axes="frame,angle,range")[0])


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    path = files.save_matlab_73(tmp_path / "in.mat", CLEAN)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "pip install h5py" in refusal(path)


def test_a_written_npz_reads_back_exactly(tmp_path):
    geometry = Geometry(5, 5, 0.5, -0.5, 0.1, 3000.0, True, -0.01, 0.002)
    turned = replace(geometry, angle_min=0.51)
    values = np.arange(25, dtype=np.uint8).reshape(5, 5)
    written = [Frame(values, geometry, 1e4), Unreadable(5e4, "malformed", ""), Frame(values.T, turned, 9e4)]
    assert write_npz(tmp_path / "frames.npz", written) == 2

    (first, skipped, last), notes = read(tmp_path)
    assert (first.geometry, last.geometry, notes) == (geometry, turned, [])
    assert (first.stamp, skipped.stamp, last.stamp) == (1e4, 5e4, 9e4)
    assert last.values.dtype == np.uint8
    assert np.array_equal(np.load(tmp_path / "frames.npz")["frames"], [first.values, last.values])
    assert np.array_equal(last.values, values.T)


@pytest.mark.parametrize("form", ["text", "v6", "v7", "hdf5"])
def test_what_octave_writes(form):
    if form == "hdf5":
        pytest.importorskip("h5py")
    frames, notes = read(Path(__file__).parent / f"data/octave-{form}.mat")
    values = np.arange(1, 25).reshape((2, 3, 4), order="F")[:, ::-1]
    assert_frames(frames, values, np.radians([-30, 0, 30]), [0.5, 1, 1.5, 2], [7, 8])
    assert not notes


@pytest.mark.parametrize(("head", "cause"), [(b"Octave-1-L", "binary format"), (b"\x1f\x8b\x08", "gzip")])
def test_octaves_other_formats_are_named(head, cause, tmp_path):
    (tmp_path / "a.mat").write_bytes(head + bytes(200))
    assert cause in refusal(tmp_path / "a.mat") and "-v7" in refusal(tmp_path / "a.mat")
