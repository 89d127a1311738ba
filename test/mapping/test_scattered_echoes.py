"""Maps from heat maps, whose echoes are few and scattered: nothing is free without evidence."""

import math
from dataclasses import replace

import numpy as np
import pytest
from map_score import centres
from mapped_scenes import assert_same, mapped, occupied_near, state_at

from rslam_ros.core.config import Config, MappingConfig
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, UNKNOWN
from rslam_ros.core.pose import Pose

CHIP = Geometry(49, 255, -1.2, 0.05, 0, 10.8, logarithmic=True)
ALONG = np.arange(-1, 7, 0.1)
LEFT, RIGHT, END = ALONG + 1.2j, ALONG - 1.2j, 7 + 1j * np.arange(-1.2, 1.2, 0.1)


def sighting(things, x, stamp, chance=0.15):
    """From (x, 0). Each thing answers with its chance, through a beam of 15°."""
    random = np.random.default_rng(round(stamp * 100))
    seen = things[random.random(len(things)) < chance] - x
    across = np.exp(-0.5 * ((CHIP.angles[:, None] - np.angle(seen)) / 0.11) ** 2)
    along = np.exp(-0.5 * ((CHIP.ranges - abs(seen)[:, None]) / 0.04) ** 2)
    values = (200 * (across[:, :, None] * along).max(axis=1, initial=0)).astype(np.uint8)
    return preprocess(Frame(values, CHIP, stamp), Config().preprocess), Pose(x)


def corridor(*parts, chance=0.15):
    return [sighting(np.concatenate(parts), step * 0.15, step * 0.25, chance) for step in range(30)]


def test_walls_that_answer_now_and_then_are_whole_and_nothing_behind_them_is_free():
    occupancy = mapped(corridor(LEFT, RIGHT, END)).occupancy()
    assert all(occupied_near(occupancy, x, y, 0.25) for x in np.arange(1.5, 5, 0.2) for y in (-1.2, 1.2))
    assert all(state_at(occupancy, x, y) == FREE for x in np.arange(1, 5, 0.2) for y in (-0.5, 0, 0.5))
    assert abs(centres(occupancy, FREE)[:, 1]).max() < 1.2


def test_a_side_from_which_no_echo_came_is_unknown():
    occupancy = mapped(corridor(LEFT)).occupancy()
    assert state_at(occupancy, 3, 0.6) == FREE
    assert {state_at(occupancy, x, y) for x in range(6) for y in (-0.5, -1, -2)} == {UNKNOWN}


def test_a_faint_screen_before_a_bright_wall_is_not_cleared():
    chances = np.repeat([0.04, 0.3], len(ALONG))
    occupancy = mapped(corridor(LEFT, ALONG + 2.4j, chance=chances)).occupancy()
    assert np.mean([state_at(occupancy, x, 1.2) == FREE for x in np.arange(1.5, 5, 0.1)]) < 0.2


def test_a_parked_radar_maps_what_is_close_and_forgets_what_leaves():
    room, box = np.concatenate([LEFT, RIGHT, END]), np.array([1.6 + 0j])
    sightings = [sighting(np.append(room, box[: step < 10]), 0, step / 4, 1) for step in range(30)]
    before, after = mapped(sightings[:10]).occupancy(), mapped(sightings).occupancy()
    assert occupied_near(before, 1.6, 0) and state_at(before, 0.8, 0) == FREE
    assert state_at(after, 1.6, 0) == FREE and occupied_near(after, 2, 1.2)


def test_a_saturated_shore_is_an_obstacle_and_the_water_before_it_free():
    geometry = Geometry(720, 400, 0, math.tau / 720, 0, 200, logarithmic=True)
    sightings = []
    for step in range(8):
        places = geometry.ranges * np.exp(1j * geometry.angles)[:, None] + 2 * step
        land = (abs(places.imag) > 30) & (abs(places.imag) < 70)
        frame = Frame(land * np.uint8(255), geometry, float(step))
        sightings.append((preprocess(frame, Config().preprocess), Pose(2 * step)))
    occupancy = mapped(sightings).occupancy()
    assert all(occupied_near(occupancy, x, y, 1.5) for x in range(-20, 30, 2) for y in (-30, 30))
    assert state_at(occupancy, 7, 20) == FREE
    assert abs(centres(occupancy, FREE)[:, 1]).max() < 31


def test_frames_that_have_hardly_moved_are_skipped_and_a_replica_skips_the_same():
    observation = sighting(LEFT, 0, 0)[0]
    sightings = [(replace(observation, stamp=step / 20), Pose(0.02 * step)) for step in range(60)]
    mapper = mapped(sightings[:23])
    replica = Mapper.restore(MappingConfig(), mapper.state())
    for each in sightings[23:]:
        mapper.add(*each)
        mapper.occupancy()
        replica.add(*each)
    assert mapper.state()["frames"].sum() == 12
    assert_same(mapper.occupancy(), replica.occupancy())


@pytest.mark.parametrize("resolution", [0.05, 0.2])
def test_any_resolution_puts_the_walls_in_their_place(resolution):
    occupancy = mapped(corridor(LEFT, RIGHT), resolution=resolution).occupancy()
    assert occupancy.resolution == resolution
    assert np.median(abs(centres(occupancy, OCCUPIED)[:, 1])) == pytest.approx(1.2, abs=0.15)
    assert state_at(occupancy, 3, 0) == FREE


def test_a_map_that_does_not_name_its_radar_goes_on_as_one_of_scattered_echoes():
    sightings = corridor(LEFT, RIGHT)
    state = mapped(sightings[:15]).state()
    del state["scatter_reach"]
    mapper = Mapper.restore(MappingConfig(), state)
    for each in sightings[15:]:
        mapper.add(*each)
    assert_same(mapper.occupancy(), mapped(sightings).occupancy())
