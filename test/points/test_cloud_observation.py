"""What preprocessing and the mount make of a cloud."""

import math

import numpy as np
import pytest
from cloud_scenes import Drive, tilted

from rslam_ros.core.config import Config, MountConfig, PointsConfig, PreprocessConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.points.observation import echo_places
from rslam_ros.core.frontends.registry import preprocess, read_observation
from rslam_ros.core.mount import Mount
from rslam_ros.core.odometry import Odometry
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose

# From a radar 0.5 m up: a wall, a table, the floor and the ceiling.
ROOM = PointFrame(np.array([[2, 1, 0], [3, -1, -0.2], [1, 0, -0.5], [4, 0, 2.2]]), None, None, 0)
IMAGE = Frame(
    np.random.default_rng(0).random((16, 64), np.float32), Geometry(16, 64, -1, 0.125, 0, 8), 1000.25
)


def obstacles(frame, heights=None, **mount):
    observation = preprocess(frame, PreprocessConfig())
    upright = Mount.from_config(MountConfig(**mount)).upright(observation, heights or PointsConfig())
    return echo_places(upright.echoes)


@pytest.mark.parametrize(("roll", "pitch"), [(0, 0), (0.3, -0.4), (math.pi, 0.2)])
def test_floor_and_ceiling_are_cut_however_the_radar_is_mounted(roll, pitch):
    frame = tilted(ROOM, roll, pitch)
    assert obstacles(frame, z=0.5, roll=roll, pitch=pitch) == pytest.approx([2 + 1j, 3 - 1j])
    flipped = obstacles(frame, z=0.5, roll=roll - math.pi, pitch=pitch, upside_down=True)
    assert flipped == pytest.approx([2 + 1j, 3 - 1j])


def test_an_unknown_height_cuts_no_floor_unless_the_limit_says_where_it_is():
    assert obstacles(ROOM) == pytest.approx([2 + 1j, 3 - 1j, 1])
    assert obstacles(ROOM, PointsConfig(min_height=-0.4)) == pytest.approx([2 + 1j, 3 - 1j])


@pytest.mark.parametrize("mount", [{}, {"z": 0.05}, {"z": 2.5}, {"z": 0.3, "pitch": 0.3}])
def test_a_radar_without_elevation_keeps_every_point_at_its_range(mount):
    flat = PointFrame(ROOM.points * (1, 1, 0), None, None, 0)
    assert abs(obstacles(flat, **mount)) == pytest.approx(np.hypot(*ROOM.points[:, :2].T))


def test_bad_points_are_dropped_and_the_scan_shows_the_nearest():
    bad = [[math.nan, 1, 0], [math.inf, 0, 0], [1e300, 0, 0], [0, 0, 0], [0, 0, 3], [0.1, 0, 0]]
    points = np.array([*bad, [0, 2, 0], [0, 3, 0], [4, 0, 0]])
    frame = PointFrame(points, np.full(9, math.nan), np.full(9, math.nan), 0)
    seen = Pipeline(Config()).process(frame).observation
    assert (len(seen.echoes), seen.scan[90], seen.scan[180], np.isfinite(seen.scan).sum()) == (3, 4, 2, 2)
    assert seen.filtered.dense().sum() == 3


def test_a_far_ghost_leaves_the_geometry_as_it_is():
    ghostly = PointFrame(np.vstack([ROOM.points, [60, 0, 0]]), None, None, 0)
    plain, other = (preprocess(each, PreprocessConfig()).filtered.geometry for each in (ROOM, ghostly))
    assert plain == other


def test_an_observation_survives_a_message():
    seen = Drive(0.5).run()[1][-1].observation
    arrays = seen.arrays()
    again = read_observation(seen.stamp, {name: values.ravel() for name, values in arrays.items()})
    assert len(again.surroundings) > 100
    assert all(np.array_equal(values, arrays[name]) for name, values in again.arrays().items())


@pytest.mark.parametrize(("method", "frame"), [("direct", ROOM), ("fm", ROOM), ("points", IMAGE)])
def test_a_method_for_another_kind_of_radar_is_refused(method, frame):
    with pytest.raises(ConfigError, match=f"method {method} needs .*use auto"):
        Pipeline(Config(method=method)).process(frame)


def test_odometry_goes_on_from_its_pose_when_the_kind_of_radar_changes():
    odometry, clouds = Odometry(Config(), Pose()), Drive(0.5).frames
    steps = [
        (odometry.step(preprocess(frame, PreprocessConfig())).pose.x, odometry.method)
        for frame in (*clouds[:3], IMAGE, clouds[4])
    ]
    assert steps[2][0] == pytest.approx(0.12, abs=0.02)
    assert steps[3:] == [(steps[2][0], "direct"), (steps[2][0], "points")]
