"""Maps of any size: tiles, coarser pictures, wild poses, and a published grid that grows in steps."""

import cmath
import math
import tracemalloc

import numpy as np
import pytest
from map_score import centres
from mapped_scenes import assert_same, mapped, occupied_near, state_at, through_the_room

from rslam_ros.core.config import MappingConfig
from rslam_ros.core.mapping import picture, stored
from rslam_ros.core.mapping.layout import Layout
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from rslam_ros.core.mapping.views import View, one_per_cell
from rslam_ros.core.pose import Pose
from rslam_ros.io.results.nav2 import read_map, write_map

both = pytest.mark.parametrize("method", ["auto", "published"])


def street(distances, heading, method="auto"):
    """A view at each distance along a straight street, of the house fronts 12 m to either side."""
    along = np.arange(-20, 20, 0.2)
    points = one_per_cell(np.append(along + 12j, along - 12j), np.ones(2 * len(along)), 0.4)
    places = [cmath.rect(distance, heading) for distance in distances]
    views = [
        View(float(index), Pose(place.real, place.imag, heading), (-math.pi, math.pi), points)
        for index, place in enumerate(places)
    ]
    return Mapper.restore(MappingConfig(), stored.pack(Layout(MappingConfig(method, 0.4)), views))


def cells_at(occupancy, places):
    columns, rows = np.floor((places - occupancy.origin) / occupancy.resolution).astype(int).T
    return occupancy.trinary()[rows, columns]


@both
def test_a_street_is_whole_across_the_borders_of_tiles(method):
    occupancy = street(range(0, 600, 5), 0.6, method).occupancy()
    assert (occupancy.resolution, occupancy.note) == (0.4, "")
    walls = centres(occupancy, OCCUPIED) @ np.array([1, 1j]) * cmath.rect(1, -0.6)
    for side in (-12, 12):
        assert np.diff(np.sort([0, 595, *walls.real[abs(walls.imag - side) < 0.5]])).max() < 2
    road = (np.arange(0, 595, 0.2) + 5j) * cmath.rect(1, 0.6)
    assert (cells_at(occupancy, np.column_stack([road.real, road.imag])) == FREE).mean() > 0.99


def test_memory_follows_what_was_seen_and_not_the_box_around_it(monkeypatch):
    monkeypatch.setattr(picture, "MOST_CELLS", 10**6)
    mapper = street(range(0, 150_001, 5000), math.pi / 4)
    tracemalloc.start()
    occupancy = mapper.occupancy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    for pose in mapper.state()["poses"]:
        assert occupied_near(occupancy, *pose[:2], occupancy.resolution + 12)
    assert not len(centres(occupancy, FREE))


@both
def test_a_coarser_picture_keeps_every_obstacle_and_says_what_it_is(method, monkeypatch, tmp_path):
    mapper = street(range(0, 300, 10), 2.5, method)
    fine = mapper.occupancy()
    monkeypatch.setattr(picture, "MOST_CELLS", fine.probability.size // 10)
    coarse = mapper.occupancy()
    assert coarse.resolution == 1.6
    assert "cells of 1.6 m and not 0.4 m" in coarse.note
    assert (cells_at(coarse, centres(fine, OCCUPIED)) == OCCUPIED).all()
    assert len(centres(coarse, FREE)) * 16 == (cells_at(coarse, centres(fine, FREE)) == FREE).sum() > 0
    write_map(tmp_path / "map.yaml", coarse)
    assert coarse.note in (tmp_path / "map.yaml").read_text()
    np.testing.assert_array_equal(read_map(tmp_path / "map.yaml").trinary(), coarse.trinary())


@both
@pytest.mark.parametrize(
    ("distance", "note"), [(900, "leaves out 1 "), (1e6, "leaves out 1 "), (1e300, "ignored")]
)
def test_a_wild_pose_leaves_the_picture_as_it_was(method, distance, note):
    mapper, wild = mapped(through_the_room(), method), Pose(distance, -distance)
    before = mapper.occupancy()
    mapper.add(through_the_room()[0][0], wild)
    mapper.correct(np.vstack([mapper.state()["poses"][:8], wild])[: len(mapper.stamps)])
    assert_same(mapper.occupancy(), before)
    assert note in mapper.occupancy().note
    assert_same(Mapper.restore(MappingConfig(), mapper.state()).occupancy(), before)


def test_a_correction_beyond_all_bounds_leaves_the_view_in_its_place():
    mapper = mapped(through_the_room())
    before = mapper.occupancy()
    mapper.correct(np.vstack([(1e300, 0, 0), mapper.state()["poses"][1:]]))
    assert_same(mapper.occupancy(), before)


@pytest.mark.parametrize("method", ["auto", "published"])
def test_cells_that_are_far_too_fine_are_made_coarser(method):
    occupancy = mapped(through_the_room()[-1:], method, 1e-5).occupancy()
    assert occupancy.resolution > 1e-4
    assert "1e-05 m" in occupancy.note
    assert len(centres(occupancy, OCCUPIED))


def test_drawing_on_the_way_does_not_change_a_map_of_many_blocks():
    views, mapper = street(range(0, 400, 20), 0.8).views, street([0], 0.8)
    for view in views:
        mapper.adopt(Mapper.restore(MappingConfig(), stored.pack(Layout(mapper.config), [view])))
        mapper.occupancy()
    mapper.correct(mapper.state()["poses"] + (np.arange(20) > 14)[:, None] * (150, 0, 0.3))
    assert_same(mapper.occupancy(), Mapper.restore(MappingConfig(), mapper.state()).occupancy())


def test_a_published_grid_grows_in_steps_and_stays_in_place():
    shown, frames = None, set()
    for length in range(10, 1000, 5):
        cells = np.full((20, length), 0.1, np.float32)
        cells[0, -1] = 0.9
        shown = OccupancyMap(cells, 0.05, (-0.05 * length, 1.0)).grown_from(shown)
        frames.add((shown.origin, shown.probability.shape))
        assert [state_at(shown, x, 1.02) for x in (-0.07, -0.02, 0.02)] == [FREE, OCCUPIED, UNKNOWN]
    assert len(frames) < 10
