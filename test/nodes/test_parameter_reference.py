from pathlib import Path

from rslam_ros.nodes.reference import renewed


def test_the_parameter_tables_are_current():
    page = (Path(__file__).parents[2] / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert page == renewed(page), "run: python -m rslam_ros.nodes.reference docs/parameters.md"
    assert "| `preprocess.eta_cl` |" in page
