import pytest

from rslam_ros.report import figures


@pytest.fixture
def unsaved_figures(monkeypatch):
    """The figures by name: built, but spared the seconds that it takes to turn them into files."""
    built = {}

    def keep(files, pdf):
        built.update({name: content for name, content in files.items() if not isinstance(content, str)})
        return {name: content for name, content in files.items() if name not in built}

    monkeypatch.setattr(figures, "rendered", keep)
    return built
