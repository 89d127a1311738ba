"""Settings, TUM trajectories and Nav2 maps, however an editor or a spreadsheet saved them."""

import re

import cv2
import numpy as np
import pytest
import yaml
from input_files import any_encoding

from rslam_ros.core.errors import InputError, RslamError
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.io.atomic import write_together
from rslam_ros.io.config import load_config, read_settings, resource_folder
from rslam_ros.io.results.nav2 import read_map, write_map
from rslam_ros.io.results.tum import format_tum, read_tum

SETTINGS = {"method": "sfm", "kalman.w0": 1e-4, "preprocess.eta_cl": 0.35, "sensor.clockwise": True}
CONFIG = "method: sfm\nkalman:\n  w0: 1e-4\npreprocess:\n  eta_cl: 0.35\nsensor:\n  clockwise: true\n"
INDENTED = re.sub(r"(?m)^(?=.)", "    ", CONFIG)
POSES = np.array([(1547131046.353776, 0, 0, 0), (1547131047.5, 1.25, -0.5, 3), (1547131048, 1234.5, 2, -1)])
TUM = format_tum(POSES)


@any_encoding
def test_settings_however_they_were_saved(encode, tmp_path):
    (tmp_path / "a.yaml").write_bytes(encode(CONFIG))
    assert read_settings(tmp_path / "a.yaml") == SETTINGS


@pytest.mark.parametrize(
    "text",
    [
        CONFIG.replace("0.35", "0,35"),
        CONFIG.replace("  ", "\t"),
        CONFIG.replace("1e-4", '"1.0E-04"').replace("true", "Yes"),
        f"---\n{CONFIG}mount:\n  # x: 1\n...\n",
        "".join(f"{name}: {value}\n" for name, value in SETTINGS.items()),
        f"/**:\n  ros__parameters:\n    use_sim_time: true\n{INDENTED}",
        f"robot:\n pose:\n  ros__parameters:\n{INDENTED}amcl:\n  ros__parameters:\n    alpha1: 0.2\n",
    ],
    ids=["comma", "tabs", "spelling", "empty section", "dotted", "ros", "beside another node"],
)
def test_settings_however_they_were_typed(text, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    assert read_settings(tmp_path / "a.yaml") == SETTINGS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("preprocess:\n  eta_c1: 0.3", "unknown setting 'preprocess.eta_c1'; did you mean"),
        ("preprocess: {eta_cl: 4}", "between 0 and 1"),
        ("method: fm\nMethod: sfm", "line 2: not valid YAML: method is set twice"),
        ("preprocess:\n  min_range: 1,250", "1,250 is ambiguous"),
        ("method sfm\nkalman.w0: 1", "not valid YAML"),
        ("- method", "must hold `key: value` lines"),
        ("method: fm\n---\nmethod: sfm", "2 YAML documents"),
        ("method: !!python/name:math.pi", "not valid YAML"),
    ],
)
def test_wrong_settings_are_refused_with_the_file_and_the_cause(text, cause, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(RslamError, match=f"a.yaml.*{re.escape(cause)}"):
        load_config([tmp_path / "a.yaml"])


def test_shipped_profiles_load_by_name_and_later_files_win(tmp_path):
    for path in resource_folder("config").glob("*.yaml"):
        assert read_settings(path.stem) == read_settings(path) != {}
    (tmp_path / "a.yaml").write_text("sensor.range_step: 0.06")
    sensor = load_config(["navtech", tmp_path / "a.yaml"]).sensor
    assert (sensor.range_step, sensor.clockwise) == (0.06, True)


@any_encoding
def test_trajectories_however_they_were_saved(encode, tmp_path):
    (tmp_path / "a.tum").write_bytes(encode("# timestamp tx ty tz qx qy qz qw\n" + TUM))
    np.testing.assert_allclose(read_tum(tmp_path / "a.tum"), POSES, 0, 1e-8)


@pytest.mark.parametrize(
    "text",
    [
        TUM.replace(" ", ","),
        TUM.replace(" ", ", "),
        TUM.replace(".", ","),
        TUM.replace(" ", ";").replace(".", ","),
        TUM.replace(" ", "\t").replace(".", ",").replace("1234", "1.234"),
        re.sub(r"(.+)", r'"\1";;', TUM),
        "".join(TUM.splitlines(True)[::-1]),
        "time,qw,x,y,z,qx,qy,qz\n" + re.sub(r"(?m)^(\S+) (.*) (\S+)$", r"\1 \3 \2", TUM).replace(" ", ","),
    ],
    ids=[
        "commas",
        "spaced",
        "decimal commas",
        "semicolons",
        "thousands",
        "one cell",
        "backwards",
        "named columns",
    ],
)
def test_trajectories_from_spreadsheets(text, tmp_path):
    (tmp_path / "a.tum").write_text(text)
    np.testing.assert_allclose(read_tum(tmp_path / "a.tum"), POSES, 0, 1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TUM[:-30], "line 3 has"),
        ("0 1 2 0.5\n", "8 values"),
        ("0 0 0 0 0 0 0 0\n", "quaternion"),
        (TUM.replace("1234.500000000", "1,234"), "ambiguous"),
        ("nothing here\n", "no rows of numbers"),
    ],
    ids=["cut off", "four columns", "no rotation", "thousands or decimals", "words"],
)
def test_a_wrong_trajectory_is_refused(text, cause, tmp_path):
    (tmp_path / "a.tum").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_tum(tmp_path / "a.tum")


@pytest.fixture
def saved_map(tmp_path):
    probability = np.random.default_rng(0).choice(np.float32([0.02, 0.5, 0.98]), (5, 8))
    occupancy = OccupancyMap(probability, 0.05, (-1.25, 0.4))
    write_map(tmp_path / "map.yaml", occupancy)
    assert set(occupancy.trinary().ravel()) == {-1, 0, 100}
    return tmp_path / "map.yaml", occupancy


@any_encoding
def test_a_saved_map_keeps_unknown_free_and_occupied(saved_map, encode):
    path, occupancy = saved_map
    path.write_bytes(encode(path.read_text()))
    loaded = read_map(path)
    assert np.array_equal(loaded.trinary(), occupancy.trinary())
    assert (loaded.resolution, tuple(loaded.origin)) == (0.05, (-1.25, 0.4))


def test_a_saved_map_keeps_them_by_the_map_servers_rule(saved_map):
    path, occupancy = saved_map
    stated = yaml.safe_load(path.read_text())
    belief = 1 - cv2.imread(str(path.parent / stated["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    cells = np.select([belief > stated["occupied_thresh"], belief < stated["free_thresh"]], [100, 0], -1)
    assert np.array_equal(cells, occupancy.trinary())


def test_a_negated_and_turned_map(saved_map):
    path, occupancy = saved_map
    picture = str(path.with_suffix(".pgm"))
    cv2.imwrite(picture, 255 - cv2.imread(picture, cv2.IMREAD_GRAYSCALE))
    changes = {"negate": 1, "origin": [1, 2, np.pi / 2]}
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | changes))
    loaded = read_map(path)
    assert np.array_equal(loaded.trinary(), np.rot90(occupancy.trinary(), -1))
    assert loaded.origin == pytest.approx((0.75, 2))


def test_files_written_together_are_all_kept_if_one_fails(tmp_path):
    (tmp_path / "first").write_text("earlier")
    (tmp_path / "second").mkdir()
    with pytest.raises(IsADirectoryError):
        write_together({tmp_path / "first": "later", tmp_path / "second": "later"})
    assert (tmp_path / "first").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "second"]
