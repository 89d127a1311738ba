"""What the default mapper makes of rooms, mirrors, doors and things that move."""

import math

import numpy as np
import pytest
from map_score import centres, score_map
from mapped_scenes import ROOM, drive, laboratory, mapped, occupied_near, state_at, through_the_room, walls

from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.io.formats import open_recording
from rslam_ros.sim.world import Body, World, chair, person

LEGS = [(3.5 + dx, 0.9 + dy) for dx in (-0.2, 0.2) for dy in (-0.2, 0.2)]
POLE = Body(3.0, -1.0, 0.04)
APPROACH = [(0.3 * step, 0, 0) for step in range(6)]


def assert_on_target(score):
    assert score.precision >= 0.85
    assert score.wall_recall >= 0.75
    assert score.free_inside >= 0.90
    assert score.free_outside <= 0.05


def test_a_known_map_gets_its_known_score():
    cells = np.zeros((20, 30), np.float32)
    cells[0, :20] = cells[10, 8:13] = 1
    square = np.array([(0, 0, 2, 0), (2, 0, 2, 2), (2, 2, 0, 2), (0, 2, 0, 0)], float)
    score = score_map(OccupancyMap(cells, 0.1, (0, 0)), square, np.array([(0.85, 1.05, 0.02)]))
    assert score == pytest.approx((22 / 25, (2 + 2 * 0.137) / 8, 375 / 400, 180 / 400), abs=0.003)


@pytest.mark.parametrize(("seed", "roughness"), [(41, 0.1), (42, 0.5)])
def test_the_laboratory_is_mapped_to_target(seed, roughness):
    sightings, *truth = laboratory(seed, roughness)
    score = score_map(mapped(sightings).occupancy(), *truth)
    assert_on_target(score)
    assert score.precision > score_map(mapped(sightings, "published").occupancy(), *truth).precision + 0.2


@pytest.mark.parametrize("name", ["rough-C", "smooth-C"])
def test_rooms_of_another_simulator_are_mapped_to_target_from_estimated_poses(evaluation_data, name):
    folder, pipeline = evaluation_data / "thz" / name, Pipeline(Config())
    for frame in open_recording(folder):
        pipeline.process(frame)
    truth = (np.loadtxt(folder / file, delimiter=",", skiprows=1) for file in ("walls.csv", "objects.csv"))
    assert_on_target(score_map(pipeline.mapper.occupancy(), *truth))


def test_one_frame_already_gives_a_map():
    occupancy = mapped(through_the_room()[-1:]).occupancy()
    assert occupied_near(occupancy, 5, 0)
    assert [state_at(occupancy, x, 0.3) for x in (1.5, 4, 5.4)] == [UNKNOWN, FREE, UNKNOWN]
    assert state_at(occupancy, 2.05, 0) == FREE


def test_a_mirror_becomes_a_wall_and_its_ghosts_leave_no_mark():
    world = World(walls((2, -6), (2, 6), roughness=0), (Body(1.2, 2.2, 0.05), Body(1.0, -1.0, 0.05)))
    sightings = drive(world, [(0, 0.4 * step, 0) for step in range(6)])
    assert any(abs(sightings[0][0].echoes["range"] - math.hypot(3, 1) + 0.05) < 0.01)
    occupancy = mapped(sightings).occupancy()
    assert all(occupied_near(occupancy, 2, y) for y in np.linspace(0, 2, 21))
    assert occupied_near(occupancy, 1.2, 2.2, 0.12)
    assert state_at(occupancy, 1.5, 1) == FREE
    assert max(centres(occupancy, state)[:, 0].max() for state in (FREE, OCCUPIED)) < 2.15


def test_a_corridor_of_mirrors_puts_no_wall_into_the_room_beside_it():
    sides = [walls((-3, y), (8, y), roughness=0.05) for y in (-1, 1)] + [walls((-3, 4.5), (8, 4.5))]
    corridor, room = ([(0.3 * step, y, 0) for step in range(count)] for y, count in ((0, 12), (2, 2)))
    occupancy = mapped(drive(World(sum(sides, ())), corridor + room)).occupancy()
    assert occupied_near(occupancy, 2, 1) and occupied_near(occupancy, 2, -1)
    assert not occupied_near(occupancy, 1.5, 3, 1.3)


def test_a_radar_that_looks_all_round_maps_what_is_behind_it():
    occupancy = mapped(
        drive(World(ROOM), [(1 + 0.3 * step, 0, 0.4) for step in range(4)], span=360)
    ).occupancy()
    assert all(occupied_near(occupancy, -1, y) for y in np.linspace(-1.5, 1.5, 16))
    assert all(state_at(occupancy, -0.7, y) == FREE for y in np.linspace(-1.5, 1.5, 61))


def test_a_pole_that_is_passed_stays_a_point():
    occupancy = mapped(
        drive(World(bodies=(Body(2, 1, 0.03),)), [(0, 0.3 * step, 0) for step in range(7)])
    ).occupancy()
    assert occupied_near(occupancy, 2, 1, 0.12) == len(centres(occupancy, OCCUPIED)) > 0


@pytest.mark.parametrize("roughness", [0.1, 0.4])
def test_a_door_stays_open(roughness):
    outline = (2.4, 1.2), (7, 1.2), (7, -1.2), (-2, -1.2), (-2, 1.2), (1.6, 1.2)
    beyond = (0, 1.2), (0, 4), (4, 4), (4, 1.2)
    world = World(walls(*outline, roughness=roughness) + walls(*beyond, roughness=roughness))
    occupancy = mapped(drive(world, [(0.3 * step, 0, 0.5) for step in range(-3, 14)])).occupancy()
    assert occupied_near(occupancy, 1.2, 1.2) and occupied_near(occupancy, 2.8, 1.2)
    assert not occupied_near(occupancy, 2, 1.2, 0.25)
    assert state_at(occupancy, 2, 1.2) == state_at(occupancy, 2, 2.5) == FREE


@pytest.mark.parametrize("period", [0.05, 1.0])
def test_a_chair_that_leaves_is_forgotten_while_parked(period):
    world = World(ROOM, (*chair(3.5, 0.9, leaves=11.5 * period), POLE))
    sightings = drive(world, APPROACH + APPROACH[-1:] * 18, period)
    before, after = mapped(sightings[:12]).occupancy(), mapped(sightings).occupancy()
    assert all(occupied_near(before, *leg) for leg in LEGS)
    assert not occupied_near(after, 3.5, 0.9, 0.6)
    assert state_at(after, *LEGS[0]) == FREE
    assert occupied_near(after, POLE.x, POLE.y)
    assert all(occupied_near(after, 5, y) for y in np.linspace(-2, 2, 21))


def test_a_chair_that_left_is_forgotten_from_another_path():
    world = World(ROOM, (*chair(3.5, 0.9, leaves=8), POLE))
    across, back = (
        [(x, sign * (0.3 * step - 0.6), 0) for step in range(8)] for x, sign in ((1.5, 1), (1.0, 1))
    )
    sightings = drive(world, across + back[::-1])
    assert occupied_near(mapped(sightings[:8]).occupancy(), 3.5, 0.9, 0.4)
    after = mapped(sightings).occupancy()
    assert not occupied_near(after, 3.5, 0.9, 0.6)
    assert occupied_near(after, POLE.x, POLE.y)


def test_what_a_person_hides_is_not_forgotten():
    visitor = person((6, 2.2, 1.5), (8, 2.2, -0.47))
    occupancy = mapped(drive(World(ROOM, (POLE, visitor)), APPROACH + APPROACH[-1:] * 10)).occupancy()
    assert occupied_near(occupancy, POLE.x, POLE.y)


def test_a_person_who_walks_through_leaves_no_trail():
    world = World(ROOM, (person((0, 3.8, -1.8), (7, 3.2, 1.8)),))
    occupancy = mapped(drive(world, [(0.3 * step, 0, 0) for step in range(8)])).occupancy()
    assert not occupied_near(occupancy, 3.5, -0.3, 1.2)


def test_a_coarse_radar_maps_the_room():
    band = {"start_frequency": 77, "stop_frequency": 81, "frequency_step": 16, "beam_width": 8}
    sightings = drive(World(ROOM), [(0.25 * step, 0, 0) for step in range(12)], **band)
    assert sightings[0][0].kind == "intensity"
    occupancy = mapped(sightings).occupancy()
    assert all(occupied_near(occupancy, x, y, 0.2) for x, y in [(5, 0), (5, 1), (2, 2.5), (3, -2.5)])
    assert all(state_at(occupancy, x, y) == FREE for x, y in [(1, 0), (4, 1), (3, -2)])
    assert centres(occupancy, FREE)[:, 0].max() < 5.4


def test_the_motion_during_a_sweep_is_undone():
    """A scanning radar drives at 8 m/s towards a wall at x = 60 m, which it sweeps first and last."""
    geometry = Geometry(400, 500, 0, math.tau / 400, 0.2, 100, row_time_step=0.25 / 400)
    random, sightings = np.random.default_rng(0), []
    for stamp in np.arange(8) * 0.25:
        ahead = 60 - 8 * (stamp + geometry.row_time_step * np.arange(400))
        ranges = ahead / np.maximum(np.cos(geometry.angles), 1e-3)
        wall = np.exp(-(((geometry.ranges - ranges[:, None]) / 0.25) ** 2))
        frame = Frame(random.rayleigh(1, wall.shape) * (1 + 100 * wall), geometry, stamp)
        sightings.append((preprocess(frame, Config().preprocess), Pose(8 * stamp)))
    x, y = centres(mapped(sightings).occupancy(), OCCUPIED).T
    for side in (-1, 1):
        assert np.median(x[(side * y > 0) & (side * y < 20)]) == pytest.approx(60, abs=0.45)
