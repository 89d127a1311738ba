"""Analysers' files and their manifests, with echoes at known ranges."""

import re
import sys

import numpy as np
import pytest
from input_files import any_encoding, assert_frames, read, refusal, save_matlab_5, save_npz

from rslam_ros.core.errors import InputError
from rslam_ros.core.published.sweeps import SweepTransform, farthest_range
from rslam_ros.io.options import WINDOWS, InputOptions
from rslam_ros.io.sweeps.sweep import read_sweep

LIGHT = 299_792_458
HERTZ = 235e9 + 125e6 * np.arange(32)
RANGES = np.arange(32) * LIGHT / (2 * 32 * 125e6)
DEGREES = [-22.5, 0.0, 22.5]


def echo(column, amplitude=1e-3):
    return amplitude * np.exp(-4j * np.pi * HERTZ * RANGES[column] / LIGHT)


S21, OTHER = echo(9) + echo(20, 2e-4), echo(3, 0.2)
RESPONSES = np.array([[echo(5 + 3 * position + 7 * row) for row in range(3)] for position in range(2)])
FRAMES = np.abs(np.fft.ifft(RESPONSES * (1 - np.cos(2 * np.pi * np.arange(32) / 32))))


def ri(values):
    return values.real, values.imag


def db(values, unit=np.degrees):
    return 20 * np.log10(abs(values)), unit(np.angle(values))


def ma(values):
    return abs(values), np.degrees(np.angle(values))


def rows(*columns, between=",", end=""):
    return "".join(between.join(f"{value:.12g}" for value in row) + end + "\n" for row in np.array(columns).T)


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def assert_sweep(path, expected=S21, **flags):
    band, values = read_sweep(path, InputOptions(**flags), [])
    assert band == pytest.approx((HERTZ[0], HERTZ[-1], len(HERTZ)))
    np.testing.assert_allclose(values, expected, 0, 1e-10)


def sweep_refusal(path, **flags):
    with pytest.raises(InputError) as caught:
        read_sweep(path, InputOptions(**flags), [])
    return str(caught.value)


@pytest.mark.parametrize("window", WINDOWS)
def test_an_echo_lands_at_its_range_with_its_amplitude(window):
    magnitudes = SweepTransform(window).magnitudes(echo(9)[None])[0]
    assert (magnitudes.argmax(), magnitudes.max()) == (9, pytest.approx(1e-3))
    assert farthest_range(32, 125e6) == pytest.approx(RANGES[-1])


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman"])
def test_windows_are_the_usual_ones(window):
    weights = {"hann": np.hanning, "hamming": np.hamming, "blackman": np.blackman}[window](33)[:-1]
    expected = abs(np.fft.ifft(S21 * weights / weights.mean()))
    np.testing.assert_allclose(SweepTransform(window).magnitudes(S21), expected, 0, 1e-12)


PLAIN = "Freq(Hz),S21(REAL),S21(IMAG)\n" + rows(HERTZ, *ri(S21))
GHZ, ZERO = HERTZ / 1e9, 0 * HERTZ
EXPORTS = {
    "keysight": "!CSV A.01.01\n!Keysight Technologies,N5227B,MY0,A.13\n!Source: Standard\n\nBEGIN CH1_DATA\n"
    "Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n" + rows(HERTZ, *db(OTHER), *db(S21)) + "END\n\n",
    "keysight channels": "BEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n"
    + rows(HERTZ, *ri(OTHER))
    + f"END\n\nBEGIN CH2_DATA\n{PLAIN}END\n",
    "keysight displayed": "Freq(Hz),S21 Log Mag(dB),S21 Phase(°)\n" + rows(HERTZ, *db(S21)),
    "keysight receiver": 'Freq(Hz),"B/R1,1"(REAL),"B/R1,1"(IMAG)\n' + rows(HERTZ, *ri(S21)),
    "rohde": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;\n"
    + rows(HERTZ, *ri(OTHER), *ri(S21), between=";", end=";"),
    "rohde decibels": european("freq[Hz],db:Trc1_S21,ang:Trc1_S21,\n" + rows(HERTZ, *db(S21), end=",")),
    "rohde memory": "%freq[Hz] reTrc1_S21 imTrc1_S21 reMem2[Trc1]_S21 imMem2[Trc1]_S21\n"
    + rows(HERTZ, *ri(S21), *ri(OTHER), between=" "),
    "anritsu": "MS4647B\n!1/31/2024 2:05:00 PM\n!PARAMETER:,S11,S21\n"
    "PNT,FREQ1.GHZ,LOGMAG1,PHASE1.DEG,FREQ2.GHZ,REAL2,IMAG2\n"
    + rows(np.arange(1, 33), GHZ, *db(OTHER), GHZ, *ri(S21)),
    "anritsu two graphs": "!PARAMETER:\tS21\tS21\nPNT\tFREQ1.GHZ\tLOGMAG1\tFREQ2.GHZ\tPHASE2.DEG\n"
    + rows(np.arange(1, 33), GHZ, db(S21)[0], GHZ, db(S21)[1], between="\t"),
    "copper mountain": "! COPPER MOUNTAIN TECHNOLOGIES, C4220, 0, 24.1\n! Date: 31.01.2024 14:05:00\n"
    "! Stimulus(Hz), S21(Real), S21(Imag)\n" + rows(HERTZ, *ri(S21), between=", "),
    "simulator": '"Freq [GHz]","mag(S(2,1)) []","ang_deg(S(2,1)) [deg]"\n' + rows(GHZ, *ma(S21)),
    "script": "frequency_hz,magnitude_db,phase_rad\n" + rows(HERTZ, *db(S21, np.array)),
    "run together": "FreqGHz,MagdB,PhaseDeg\n" + rows(GHZ, *db(S21)),
    "free wording": "Frequency (MHz),Gain (dB),Phase shift\n" + rows(HERTZ / 1e6, *db(S21)),
    "quadrature": "f,Q,I\n" + rows(HERTZ, S21.imag, S21.real),
    "pandas": ",freq,re,im\n" + rows(np.arange(32), HERTZ, *ri(S21)),
    "falling": "freq,real,imag\n" + rows(HERTZ[::-1], *ri(S21[::-1])),
    "decimal commas": european(PLAIN),
    "remarks": "freq,re,im,remark\n" + rows(HERTZ, *ri(S21), end=",checked"),
    "anritsu rearranged": "!PARAMETER:,S11,S21\nIMAG2,REAL2,FREQ2.GHZ,IMAG1,REAL1\n"
    + rows(S21.imag, S21.real, GHZ, OTHER.imag, OTHER.real),
}
TWO_PORT = "! Saved today\n# GHz S DB R 50\n" + rows(GHZ, *db(OTHER), *db(S21), *db(OTHER) * 2, between=" ")
TOUCHSTONES = {
    "a.s2p": TWO_PORT,
    "commas.S2P": re.sub(r"(?<=\d)\.(?=\d)", ",", TWO_PORT),
    "semicolons.s2p": european(TWO_PORT.replace(" ", ",")),
    "only_s11.s2p": "# Hz S RI R 50\n" + rows(HERTZ, *ri(S21), *[ZERO] * 6, between="\t", end=" ! row"),
    "defaults.s1p": "#\n" + rows(GHZ, *ma(S21), between=" "),
    "any_order.s1p": "# RI R (50+0j) MHz S\n" + rows(HERTZ / 1e6, *ri(S21), between=" "),
    "version2.ts": "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    "[Number of Frequencies] 32\n[Network Data]\n"
    + rows(HERTZ, *ri(OTHER) * 2, *ri(S21), *ri(OTHER), between=" ")
    + "[End]\n",
    "information.ts": "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 1\n[Begin Information]\n"
    "[Operator] Ann\n1 2 3\n# GHz\n[End Information]\n[Network Data]\n" + rows(HERTZ, *ri(S21), between=" "),
    "terahertz.s1p": "# THz S RI R 50\n" + rows(HERTZ / 1e12, *ri(S21), between=" "),
    "reference.ts": "[Version] 2.1\n# THz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
    "[Number of Frequencies] 32\n[Number of Noise Frequencies] 1\n[Reference]\n50\n75\n[Matrix Format] Full\n"
    "[Network Data]\n"
    + rows(HERTZ / 1e12, *ri(OTHER), *ri(S21), *ri(OTHER) * 2, between=" ")
    + "[Noise Data]\n0.24 0.7 0.64 69 19\n[End]\n",
    "lower.s2p": "[version] 2.0\n# hz s ri\n[number of ports] 2\n"
    "[two-port data order] 12_21\n[matrix format] lower\n"
    "[network data]\n" + rows(HERTZ, *ri(OTHER), *ri(S21), *ri(OTHER), between=" "),
    "lower21.s2p": "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n"
    "[Two-Port Data Order] 21_12\n[Matrix Format] Lower\n"
    "[Network Data]\n" + rows(HERTZ, *ri(OTHER), *ri(S21), *ri(OTHER), between=" "),
    "noise.s2p": TWO_PORT + "! Noise parameters\n236 0.7 0.64 69 0.38\n",
    "fortran.s1p": "# GHz S RI R 50\n" + rows(GHZ, *ri(S21), between=" ").replace("e-", "E-0"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_analyser_exports(name, tmp_path):
    (tmp_path / "a.csv").write_text(EXPORTS[name], "utf-8")
    assert_sweep(tmp_path / "a.csv")


@pytest.mark.parametrize("name", TOUCHSTONES)
def test_touchstone_files(name, tmp_path):
    pytest.importorskip("skrf")
    (tmp_path / name).write_text(TOUCHSTONES[name])
    assert_sweep(tmp_path / name)


@any_encoding
@pytest.mark.parametrize("name", ["a.csv", "a.s2p"])
def test_sweeps_however_they_were_saved(name, encode, tmp_path):
    if name == "a.s2p":
        pytest.importorskip("skrf")
    (tmp_path / name).write_bytes(encode(TOUCHSTONES.get(name, EXPORTS["keysight displayed"])))
    assert_sweep(tmp_path / name)


OPEN = {
    "no header": (rows(HERTZ, *db(S21)), "sweep_format", "db-deg"),
    "a header that says nothing": (
        '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n' + rows(HERTZ, *ri(S21)),
        "sweep_format",
        "ri",
    ),
    "unwrapped phase": (
        "freq,db,phase\n" + rows(HERTZ, *db(S21, np.unwrap)),
        "sweep_format",
        "db-rad",
    ),
    "no unit": ("freq,re,im\n" + rows(GHZ, *ri(S21)), "frequency_unit", "ghz"),
    "two reflections": (
        "freq,S11 re,S11 im,S22 re,S22 im\n" + rows(HERTZ, *ri(OTHER), *ri(S21)),
        "parameter",
        "s22",
    ),
    "two receivers": (
        'freq,"A,1"(DB),"B,1"(DB),"A,1"(DEG),"B,1"(DEG)\n'
        + rows(HERTZ, db(OTHER)[0], db(S21)[0], db(OTHER)[1], db(S21)[1]),
        "parameter",
        "B,1",
    ),
}


@pytest.mark.parametrize("case", OPEN)
def test_an_ambiguous_sweep_names_the_flag_that_settles_it(case, tmp_path):
    text, flag, value = OPEN[case]
    (tmp_path / "a.csv").write_text(text)
    assert "--" + flag.replace("_", "-") in sweep_refusal(tmp_path / "a.csv")
    assert_sweep(tmp_path / "a.csv", **{flag: value})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("freq,S21(dB)\n" + rows(HERTZ, db(S21)[0]), "no trace with a phase"),
        ("freq,S11(dB),S21(deg)\n" + rows(HERTZ, *db(S21)), "no trace with a phase"),
        ("freq,S11 re,S11 im,S21 dB\n" + rows(HERTZ, *ri(OTHER), db(S21)[0]), "only half of S21"),
        (PLAIN.replace("235000000000", "#DIV/0!"), "line 2: '#DIV/0!' is not a number"),
        (rows(HERTZ, db(S21)[0], ZERO), "no trace with a phase"),
        (PLAIN.rpartition(",")[0], "line 33 has 2 values"),
        (PLAIN + "239000000000,overload,0\n", "line 34: 'overload' is not a number"),
        ("freq,re,im\n" + rows(HERTZ.round(-9), *ri(S21)), "evenly spaced"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_useless_sweep_is_refused(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert cause in sweep_refusal(tmp_path / "a.csv")


def test_touchstone_refusals(tmp_path, monkeypatch):
    pytest.importorskip("skrf")
    path = tmp_path / "a.s2p"
    for text, cause in ((TWO_PORT[:-40], "truncated"), (TWO_PORT.replace("#", "!"), "option line")):
        path.write_text(text)
        assert cause in sweep_refusal(path)
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    assert "pip install scikit-rf" in sweep_refusal(path)


def write_sweeps(folder, responses=RESPONSES, **others):
    named = {
        f"p{9 + position}_a{angle:g}": sweep
        for position, response in enumerate(responses)
        for angle, sweep in zip(DEGREES, response, strict=True)
    }
    (folder / "raw").mkdir(exist_ok=True)
    for name, sweep in (named | others).items():
        (folder / "raw" / f"{name}.csv").write_text("freq,re,im\n" + rows(HERTZ, *ri(sweep)))


def listed(line):
    """Backwards, so that the order must come from the values."""
    return "".join(
        line.format(file=f"raw/p{position}_a{angle:g}.csv", position=position, angle=angle, t=position - 9)
        + "\n"
        for position in (10, 9)
        for angle in DEGREES[::-1]
    )


def assert_campaign(path, stamps=(0, 1), **flags):
    assert_frames(read(path, **flags)[0], FRAMES, np.radians(DEGREES), RANGES, stamps)


TABLE = "file,position,angle\n" + listed("{file},{position},{angle}")
YAML = "sweeps:\n" + listed("  - file: {file}\n    position: {position}\n    angle: {angle}")
MANIFESTS = {
    "plain.csv": TABLE,
    "european.csv": european(TABLE).replace("a22,5", "a22.5").replace("a-22,5", "a-22.5"),
    "windows.csv": TABLE.replace("/", "\\"),
    "log.tsv": "Time (ms)\tPos\tOperator\tAngle (°)\tFile name\n"
    + listed("{t}000\tP{position}\tme\t{angle}\t{file}"),
    "plain.yaml": YAML,
    "bare_list.yaml": listed("- {{file: {file}, position: {position}, angle_deg: {angle}, stamp: {t}}}"),
    "pattern.yaml": "sweeps: raw/p{position}_a{angle}.csv\n",
    "pattern_with_unit.yml": "title: Tuesday\nsweeps: ./raw/P{position}_A{angle_deg}.csv\n",
}


@pytest.mark.parametrize("name", MANIFESTS)
def test_manifests(name, tmp_path):
    write_sweeps(tmp_path)
    (tmp_path / name).write_text(MANIFESTS[name], "utf-8")
    assert_campaign(tmp_path / name)


@any_encoding
@pytest.mark.parametrize(
    ("name", "text"), [("manifest.csv", TABLE), ("campaign.yaml", YAML)], ids=["csv", "yaml"]
)
def test_manifests_however_they_were_saved(name, text, encode, tmp_path):
    write_sweeps(tmp_path)
    (tmp_path / name).write_bytes(encode(text))
    assert_campaign(tmp_path)


def test_dates_as_stamps(tmp_path):
    write_sweeps(tmp_path)
    path = tmp_path / "m.csv"
    path.write_text("file,position,angle,time\n" + listed("{file},{position},{angle},2024-01-31 14:0{t}:00"))
    assert_campaign(path, (1706709600, 1706709660))
    path.write_text(path.read_text().replace("2024-01-31", "01/02/2024"))
    assert "--period" in refusal(path)
    assert_campaign(path, (0, 5), period=5)


def test_a_spreadsheets_days_and_an_unset_stamp_are_not_seconds(tmp_path):
    write_sweeps(tmp_path)
    path = tmp_path / "m.csv"
    path.write_text("file,position,angle,time\n" + listed("{file},{position},{angle},4530{t}.5"))
    assert "--stamp-unit" in refusal(path)
    assert_campaign(path, (1704801600, 1704888000), stamp_unit="days")
    path.write_text(path.read_text().replace("45300.5", "0").replace("45301.5", "2024-01-31 14:05:00"))
    assert "has the stamp 0" in refusal(path)


def test_positions_named_by_coordinates_keep_the_order_of_the_list(tmp_path):
    write_sweeps(tmp_path, RESPONSES[::-1])
    (tmp_path / "m.csv").write_text("file,position,angle\n" + listed("{file},x{position} y0,{angle}"))
    assert_campaign(tmp_path / "m.csv")


SYSTEM = echo(4, 0.5) * np.linspace(1, 2, 32)
LEAKS = np.array([echo(1, 0.1), echo(2, 0.1), echo(1, 0.3)])


def test_calibration_and_background(tmp_path):
    write_sweeps(tmp_path, RESPONSES * SYSTEM + LEAKS[0], thru=SYSTEM, empty=LEAKS[0])
    path = tmp_path / "m.yaml"
    path.write_text(YAML + "calibration: raw/thru.csv\nbackground: raw/empty.csv\n")
    assert_campaign(path)
    path.write_text(YAML)
    assert_campaign(path, calibration=f"{tmp_path}/raw/thru.csv", background=f"{tmp_path}/raw/empty.csv")


def test_a_background_for_each_angle(tmp_path):
    write_sweeps(tmp_path, RESPONSES + LEAKS, **{f"b{row}": leak for row, leak in enumerate(LEAKS)})
    backgrounds = "".join(f"raw/b{row}.csv,background,{angle}\n" for row, angle in enumerate(DEGREES))
    (tmp_path / "m.csv").write_text(TABLE + backgrounds)
    assert_campaign(tmp_path / "m.csv")


def test_the_flag_overrules_the_manifests_window(tmp_path):
    write_sweeps(tmp_path)
    (tmp_path / "m.yaml").write_text(YAML + "window: none\n")
    assert np.count_nonzero(read(tmp_path / "m.yaml")[0][0].values > 1e-6) == len(DEGREES)
    assert_campaign(tmp_path / "m.yaml", window="hann")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.csv", TABLE.replace("p9_a0", "p8_a0"), "line 6: it names 'raw/p8_a0.csv'"),
        ("m.csv", TABLE.replace("raw/p10_a0.csv,10,0.0\n", ""), "position 10 has no sweep at the angle 0"),
        ("m.csv", TABLE + "raw/p9_a0.csv,9,0\n", "two sweeps at the angle 0"),
        ("m.csv", TABLE.replace("angle", "bearing"), "columns file, position and angle"),
        ("m.csv", TABLE.replace("22.5\n", "2\n"), "--angle-unit"),
        ("m.yaml", YAML + "backgrund: raw/p9_a0.csv\n", "unknown key 'backgrund'"),
        ("m.yaml", YAML + "window: kaiser\n", "window must be one of"),
        ("m.yaml", "sweeps: raw/q{position}_{angle}.csv", "fits the pattern"),
        ("m.yaml", "sweeps: raw/p{position}_{angle}.csv", "the angle must be a number, not 'a-22.5'"),
        ("m.yaml", "", "a manifest needs"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_manifest_is_refused(name, text, cause, tmp_path):
    write_sweeps(tmp_path)
    (tmp_path / name).write_text(text + "\n")
    assert cause in refusal(tmp_path / name)


def test_a_sweep_that_ends_early_is_named(tmp_path):
    write_sweeps(tmp_path)
    (tmp_path / "m.csv").write_text(TABLE)
    short = tmp_path / "raw/p10_a0.csv"
    short.write_text("".join(short.read_text().splitlines(True)[:20]))
    assert refusal(tmp_path / "m.csv").startswith(f"{short}: it has 19 frequencies")


@pytest.mark.parametrize(("name", "save"), [("a.npz", save_npz), ("a.mat", save_matlab_5)])
def test_sweeps_as_one_complex_array(name, save, tmp_path):
    path = tmp_path / name
    assert_campaign(save(path, {"frames": RESPONSES, "angles": DEGREES, "frequencies": HERTZ}))
    raw = (RESPONSES * SYSTEM + LEAKS)[..., ::-1].T
    references = {"calibration": SYSTEM[::-1], "background": LEAKS[:, ::-1].T}
    save(path, {"S21": raw, "angles": DEGREES, "freq_GHz": GHZ[::-1], **references})
    assert_campaign(path)
    save(path, {"frames": abs(RESPONSES), "angles": DEGREES, "frequencies": HERTZ})
    assert "complex" in refusal(path)
