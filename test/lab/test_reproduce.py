import csv

import numpy as np
import pytest

from rslam_ros.cli.main import main
from rslam_ros.report import figures
from rslam_ros.report.metrics import Errors
from rslam_ros.report.study import Study, Trial, accuracy_table, beam_table


def rows_by_name(text):
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if "|" in line]
    return [(row[0], row[1:]) for row in cells]


def test_the_quick_study_shows_its_own_runs_beside_the_published_figures(tmp_path, capsys, unsaved_figures):
    assert main(["reproduce", "--quick", "--out", str(tmp_path)]) == 0
    page, printed = (tmp_path / "study.md").read_text("utf-8"), capsys.readouterr().out
    assert all("Ours are simulated; the published figures were measured" in text for text in (page, printed))
    with (tmp_path / "runs.csv").open() as file:
        runs = list(csv.DictReader(file))
    rmse = {(run["method"], run["scenario"], run["beam_width_deg"]): float(run["rmse_m"]) for run in runs}
    assert len(rmse) == len(set(rmse.values())) == 4 * (3 + 1)
    assert max(rmse["auto", scenario, "18"] for scenario in "ABC") < 0.025 and rmse["auto", "A", "1"] < 0.025

    accuracy, beams = (cells for name, cells in rows_by_name(page) if name == "SFM")
    assert accuracy[1::2] == ["5.0 mm", "150 mm", "120 mm"]
    wanted = [rmse[("sfm", *key)] for key in (("A", "18"), ("B", "18"), ("C", "18"), ("A", "18"), ("A", "1"))]
    assert [float(cell.split()[0]) / 1000 for cell in accuracy[::2] + beams] == pytest.approx(
        wanted, abs=5e-4
    )

    with (tmp_path / "fits.csv").open() as file:
        fits = [fit for fit in csv.DictReader(file) if fit["spread"] == "delay_spread_ns"]
    assert [(fit["scenario"], fit["positions"]) for fit in fits] == [("A", "9"), ("B", "9"), ("C", "46")]
    assert dict(rows_by_name(page))["RMS delay spread, simulated"] == [
        f"{float(f['mean']):.2f} ns" for f in fits
    ]

    assert set(unsaved_figures) == {"maps", "gem", "cdfs", "beams"}
    for name, figure in unsaved_figures.items():
        assert f"({name}.png)" in page and figure.texts[1].get_text().startswith("Simulated")
    assert figures.png(unsaved_figures["beams"]).startswith(b"\x89PNG")


def test_tables_take_the_median_and_the_maps_its_room():
    study = Study(3, (18.0,), "C")
    for seed, miss in enumerate((0.001, 0.9, 0.02)):
        errors = Errors(np.zeros((1, 4)), np.array([miss]), np.zeros(1), False)
        for method in ("fm", "sfm", "lsm", "auto"):
            study.trials.extend(Trial(18.0, name, seed, method, None, errors, None, None) for name in "ABC")
    assert dict(rows_by_name(accuracy_table(study)))["auto"] == ["20 mm", "-"] * 3
    assert dict(rows_by_name(beam_table(study)))["FM"] == ["20 mm"]
    assert study.typical_room() == 2


def test_no_rooms_is_refused_at_once(tmp_path, capsys):
    assert main(["reproduce", "--seeds", "0", "--out", str(tmp_path / "out")]) == 1
    assert "--seeds must be between 1" in capsys.readouterr().err and not (tmp_path / "out").exists()
