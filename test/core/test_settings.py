import pytest

from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import describe, updated
from rslam_ros.core.errors import ConfigError


def test_every_default_obeys_its_own_rule():
    for name, value, rule in describe(Config()):
        assert rule.check(name, value) == value


def test_names_may_be_dotted_or_nested_and_values_text():
    config = updated(Config(), {"Method": "SFM", "mount": {"X": "1e-4"}, "mount.upside_down": "True"})
    assert (config.method, config.mount.x, config.mount.upside_down) == ("sfm", 1e-4, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eta_cl": 0.3}, "did you mean 'preprocess.eta_cl'"),
        ({"preprocess.eta_cl": 2}, "between 0 and 1, not 2"),
        ({"preprocess.eta_cl": True}, "must be a number"),
        ({"preprocess.eta_cl": float("nan")}, "must be a number"),
        ({"method": "icp"}, "one of auto"),
        ({"mount.x": 1, "mount": {"x": 2}}, "set twice"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(ConfigError, match=message):
        updated(Config(), changes)
