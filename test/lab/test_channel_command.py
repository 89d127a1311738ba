import json

import numpy as np
import pytest
from path_frames import PATHS, expected_spreads, frame_of
from scipy import stats

from rslam_ros.cli.main import main

CAMPAIGN = [PATHS, PATHS[:2], PATHS[1:], PATHS[2:4]]


def save(path, stack, **others):
    geometry = frame_of([]).geometry
    arrays = {"angles": geometry.angles, "ranges": geometry.ranges, "stamps": np.arange(len(stack)) * 0.5}
    np.savez(path, frames=stack, **arrays | others)
    return str(path)


def table(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8"))


@pytest.fixture(scope="module")
def stack():
    return np.array([frame_of(paths).values for paths in CAMPAIGN])


@pytest.fixture(scope="module")
def out(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("channel")
    source = save(folder / "$x^ 測定.npz", stack)
    assert (
        main(
            ["channel", source, "--out", str(folder / "out"), "--config", "paper", "--position", "3", "--pdf"]
        )
        == 0
    )
    return folder / "out"


def test_tables_hold_the_known_paths_and_spreads(out):
    paths, spreads = table(out / "paths.csv"), table(out / "spreads.csv")
    wanted = np.vstack(CAMPAIGN)
    assert paths["position"].tolist() == [1] * 5 + [2] * 2 + [3] * 4 + [4] * 2
    assert paths["range_m"] == pytest.approx(wanted[:, 0], abs=5e-4)
    assert paths["delay_ns"] == pytest.approx(wanted[:, 0] / 0.149896229, abs=4e-3)
    assert paths["angle_deg"] == pytest.approx(wanted[:, 1], abs=0.1)
    assert paths["power_db"] == pytest.approx(wanted[:, 2], abs=0.4)
    assert (spreads["stamp_s"].tolist(), spreads["paths"].tolist()) == ([0, 0.5, 1, 1.5], [5, 2, 4, 2])
    found = np.column_stack(
        [spreads[name] for name in ("delay_spread_ns", "angular_spread_deg", "rms_angle_deg")]
    )
    assert found == pytest.approx(np.array([expected_spreads(each) for each in CAMPAIGN]), rel=0.03)


def test_profiles_have_the_axis_first_and_a_row_for_each_position(out):
    delays, angles = (
        np.genfromtxt(out / f"{kind}_profiles.csv", delimiter=",") for kind in ("delay", "angle")
    )
    assert delays[1:, 0].tolist() == angles[1:, 0].tolist() == [1, 2, 3, 4]
    assert angles[0, 1:].tolist() == list(range(-90, 91, 10))
    assert delays[0, 1 + delays[4, 1:].argmax()] == pytest.approx(6.01 / 0.149896229, abs=0.04)
    assert angles[0, 1 + np.nanargmax(angles[4, 1:])] == 50


def test_cdfs_and_fits_describe_the_spreads(out):
    values = np.sort(table(out / "spreads.csv")["delay_spread_ns"])
    fit, cdf = table(out / "fits.csv")[0], table(out / "cdfs.csv")[:4]
    assert (fit["spread"], fit["positions"]) == ("delay_spread_ns", 4)
    assert (fit["mu_log10"], fit["sigma_ln"]) == pytest.approx(
        (np.log10(values).mean(), np.log(values).std())
    )
    assert (cdf["value"].tolist(), cdf["empirical"].tolist()) == (values.tolist(), [0.25, 0.5, 0.75, 1])
    assert cdf["log_normal"] == pytest.approx(stats.norm.cdf(stats.zscore(np.log(values))), abs=1e-5)


def test_each_figure_comes_as_png_and_as_pdf_with_fonts_that_publishers_take(out):
    for name in ("position", "campaign", "cdfs", "gem"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (out / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert json.loads((out / "channel.json").read_text())["settings"]["eta_cf"] == 0.01


@pytest.mark.usefixtures("unsaved_figures")
def test_faulty_positions_are_counted_and_keep_their_numbers(stack, tmp_path, capsys):
    faulty = stack.copy()
    faulty[0], faulty[1, 0, 500] = 0, np.nan
    source = save(tmp_path / "in.npz", faulty, stamps=[0, 1, np.nan, 1])
    assert main(["channel", source, "--out", str(tmp_path), "--config", "paper"]) == 0
    spreads = table(tmp_path / "spreads.csv")
    assert (spreads["position"].tolist(), spreads["paths"].tolist()) == ([1, 2, 4], [0, 2, 2])
    assert np.isnan(spreads["delay_spread_ns"]).tolist() == [True, False, False]
    warnings = capsys.readouterr().err
    assert all(f"1 of 4 frames {fault}" in warnings for fault in ("have no path", "held NaN", "were skipped"))


@pytest.mark.usefixtures("unsaved_figures")
@pytest.mark.parametrize("leak", [0, 1e-4])
def test_only_a_leak_gets_a_warning(stack, tmp_path, capsys, leak):
    frames = stack[:1].copy()
    frames[:, :, 50] += leak
    assert main(["channel", save(tmp_path / "in.npz", frames), "--out", str(tmp_path)]) == 0
    assert ["leaks" in line for line in capsys.readouterr().err.splitlines()] == [True] * bool(leak)


@pytest.mark.usefixtures("unsaved_figures")
def test_one_coarse_logarithmic_frame_with_one_path_is_reported_with_its_caveats(tmp_path, capsys):
    frame = np.zeros((1, 19, 50), np.uint8)
    frame[0, 12, 20] = 200
    source = save(tmp_path / "in.npz", frame, ranges=np.arange(50) * 0.2, scale="log")
    assert main(["channel", source, "--out", str(tmp_path)]) == 0
    assert table(tmp_path / "paths.csv")[0].tolist()[2:] == pytest.approx((4, 30, 0), abs=1e-3)
    assert np.isnan(table(tmp_path / "fits.csv")["mu_ln"]).all()
    warnings = capsys.readouterr().err
    assert "unknown unit" in warnings and "coarse" in warnings


@pytest.mark.parametrize(
    ("gain", "flags", "settings", "cause"),
    [
        (0, [], "", "no frame has a path"),
        (1, ["--position", "5"], "", "--position must be between 1 and 4"),
        (1, [], "preprocess: {min_range: 50}", "min_range is 50 m"),
    ],
)
def test_a_refusal_is_one_line_and_keeps_earlier_results(
    stack, tmp_path, capsys, gain, flags, settings, cause
):
    (tmp_path / "settings.yaml").write_text(settings or "method: auto")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/paths.csv").write_text("earlier")
    source = save(tmp_path / "in.npz", stack * gain)
    flags = [*flags, "--config", str(tmp_path / "settings.yaml"), "--out", str(tmp_path / "out")]
    assert main(["channel", source, *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == {"paths.csv": "earlier"}
