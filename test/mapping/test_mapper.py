"""The mapper's bookkeeping: the published rule, corrections, stored state and limits."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest
from mapped_scenes import assert_same, later, mapped, occupied_near, state_at, through_the_room

from rslam_ros.core.config import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.frontends.wideband.frontend import WidebandObservation
from rslam_ros.core.mapping.layout import derived_resolution
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import FREE, UNKNOWN
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pose import Pose

both = pytest.mark.parametrize("method", ["auto", "published"])


def scan(stamp, *ranges):
    """Three rays: right, ahead and left."""
    cells = SparseFrame(*np.zeros((3, 0)), Geometry(3, 100, -math.pi / 2, math.pi / 2, 0, 10))
    return WidebandObservation(stamp, cells, np.array(ranges, np.float32), np.zeros(0, ECHO))


def test_the_published_mapper_adds_its_log_odds_along_rays_only():
    pose = Pose(0.05, 0.05, math.pi / 2)
    sightings = [(scan(0, 1, 2, math.inf), pose), (scan(1, 1, 2, math.inf), pose)]
    occupancy = mapped(
        [*sightings, (scan(2, math.inf, 2, math.inf), Pose(0.05, 0.55, math.pi / 2))], "published", 0.1
    ).occupancy()

    def odds(x, y):
        column, row = ((np.array([x, y]) - occupancy.origin) / 0.1).astype(int)
        return occupancy.probability[row, column] / (1 - occupancy.probability[row, column])

    places = [(1.05, 0.05), (0.55, 0.05), (0.05, 1.05), (0.05, 2.05), (0.05, 2.55), (0.55, 0.55)]
    assert [odds(*place) for place in places] == pytest.approx([81, 1 / 81, 1 / 729, 9, 9, 1], rel=1e-4)


@pytest.mark.parametrize(("columns", "reach", "side"), [(8501, 15, 0.05), (255, 10.8, 0.1), (3768, 165, 0.4)])
def test_the_resolution_follows_the_radar(columns, reach, side):
    assert derived_resolution(Geometry(19, columns, 0, 0.1, 0, reach)) == side


@both
@pytest.mark.parametrize("resolution", [0.02, 0.03, 0.2])
def test_any_resolution_puts_the_wall_in_its_place(method, resolution):
    occupancy = mapped(through_the_room(), method, resolution).occupancy()
    assert occupancy.resolution == resolution
    assert occupied_near(occupancy, 5, 0, 0.06 + resolution)
    assert state_at(occupancy, 1, 0) == FREE


@both
def test_an_empty_map_is_unknown_and_can_be_stored_and_corrected(method):
    mapper = mapped([(scan(0, *[math.inf] * 3), Pose())], method)
    mapper.correct(np.zeros((0, 3)))
    assert Mapper.restore(MappingConfig(), mapper.state()).occupancy().trinary().tolist() == [[UNKNOWN]]


@both
def test_drawing_on_the_way_does_not_change_the_map(method):
    sightings = through_the_room() + later(through_the_room()[2:4], 10)
    mapper = Mapper(MappingConfig(method))
    for sighting in sightings:
        mapper.add(*sighting)
        mapper.occupancy()
    assert_same(mapper.occupancy(), mapped(sightings, method).occupancy())


@both
@pytest.mark.parametrize("first_wrong", [1, 6])
def test_a_correction_leaves_no_second_wall(method, first_wrong):
    true = through_the_room()
    drifted = true[:first_wrong] + [(each, Pose(0.6, 0.3, 0) @ pose) for each, pose in true[first_wrong:]]
    mapper = mapped(drifted, method)
    assert not np.array_equal(mapper.occupancy().probability, mapped(true, method).occupancy().probability)
    mapper.correct([true[int(stamp)][1] for stamp in mapper.stamps])
    assert_same(mapper.occupancy(), Mapper.restore(MappingConfig(), mapper.state()).occupancy())
    assert occupied_near(mapper.occupancy(), 5, 0)
    assert not occupied_near(mapper.occupancy(), 5.6, 0.3, 0.3)


def test_a_correction_moves_only_the_views_that_moved_enough():
    mapper = mapped(through_the_room())
    expected = mapper.state()["poses"]
    expected[2] = 0.7, 0.1, 0.2
    mapper.correct(expected + 1e-4 * (np.arange(len(expected)) == 3)[:, None])
    np.testing.assert_allclose(mapper.state()["poses"], expected, atol=1e-12)


@both
def test_a_restored_map_is_the_same_and_goes_on(method):
    sightings, file = through_the_room(), io.BytesIO()
    np.savez(file, **mapped(sightings[:5], method).state())
    file.seek(0)
    mapper = Mapper.restore(MappingConfig(resolution=1), dict(np.load(file, allow_pickle=False)))
    assert_same(mapper.occupancy(), mapped(sightings[:5], method).occupancy())
    for sighting in sightings[5:]:
        mapper.add(*sighting)
    assert_same(mapper.occupancy(), mapped(sightings, method).occupancy())


def version_1():
    """Ten frames of a wall 2 m ahead. Never edit this: it stands for the files that users have."""
    aside = np.linspace(-1, 1, 41)
    return {
        "version": np.array([1]),
        "method": np.array([0]),
        "resolution": np.array([0.05]),
        "stamps": np.array([7.0]),
        "poses": np.array([(1.02, 0, 0)]),
        "spans": np.array([(-1.5, 1.5)]),
        "frames": np.array([10]),
        "counts": np.array([41]),
        "points": np.column_stack([np.hypot(2, aside), np.arctan2(aside, 2), np.ones(41), np.zeros(41)]),
    }


def test_version_1_opens():
    mapper = Mapper.restore(MappingConfig(), version_1())
    assert mapper.stamps.tolist() == [7]
    assert occupied_near(mapper.occupancy(), 3.02, 0.52, 0.04)
    assert state_at(mapper.occupancy(), 2.5, 0) == FREE


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("version", [2], "has version 2"),
        ("method", [2], "`method` has a value outside"),
        ("resolution", [0], "`resolution` has a value outside"),
        ("poses", [(0, 1e8, 0)], "over the limit"),
        ("stamps", ["now"], "`stamps` must be numbers"),
        ("poses", [(0, math.nan, 0)], "`poses` has a value outside"),
        ("poses", [(0, 0)], "`poses` must be numbers of shape"),
        ("spans", [(1, 1)], "`spans` must each cover"),
        ("frames", [1.5], "`frames` must be whole"),
        ("counts", [40], "`points` must be numbers of shape"),
        ("points", [(1, 0, 2, 0)] * 41, "`points` has a negative range"),
        ("points", [(1e7, 0, 1, 0)] * 41, "over the limit"),
        ("points", None, "`points` is missing"),
    ],
)
def test_a_damaged_state_is_refused_with_its_cause(name, value, cause):
    state = version_1() | {name: np.array(value)}
    if value is None:
        del state[name]
    with pytest.raises(InputError, match=cause):
        Mapper.restore(MappingConfig(), state)


@both
def test_parking_and_going_round_again_take_no_more_memory(method):
    mapper = mapped(through_the_room(), method)
    size = sum(values.nbytes for values in mapper.state().values())
    observation, pose = through_the_room()[-1]
    for sighting in later(through_the_room(), 10):
        mapper.add(*sighting)
    for step, jitter in enumerate(np.random.default_rng(0).normal(0, 1e-3, (200, 3))):
        mapper.add(replace(observation, stamp=20 + step / 10), Pose.from_array(jitter + pose))
    assert len(mapper.stamps) == 8
    assert sum(values.nbytes for values in mapper.state().values()) < 1.2 * size


@both
def test_a_pose_that_is_no_number_is_refused_and_the_map_kept(method):
    mapper, pose = mapped(through_the_room(), method), Pose(math.nan)
    before = mapper.occupancy()
    with pytest.raises(InputError, match="pose"):
        mapper.add(through_the_room()[0][0], pose)
    with pytest.raises(InputError, match="pose"):
        mapper.correct(np.vstack([pose, mapper.state()["poses"][1:]]))
    assert_same(mapper.occupancy(), before)
