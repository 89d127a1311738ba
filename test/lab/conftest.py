import pytest

from rslam_ros.report import figures


@pytest.fixture
def unsaved_figures(monkeypatch):
    """The figures by name: built, but spared the seconds that it takes to turn them into files."""
    built = {}

    def keep(name, figure):
        built[name] = figure
        return {}

    monkeypatch.setattr(figures, "figure_files", keep)
    return built
