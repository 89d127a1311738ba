"""Small simulated scenes, mapped from their true poses."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from map_score import centres

from rslam_ros.core.config import Config, MappingConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import OCCUPIED
from rslam_ros.core.pose import Pose
from rslam_ros.sim.radar import Radar
from rslam_ros.sim.simulation import Simulation
from rslam_ros.sim.world import Wall, World


def walls(*points, roughness=0.3):
    return tuple(Wall(start, end, roughness) for start, end in pairwise(points))


ROOM = walls((-1, -2.5), (5, -2.5), (5, 2.5), (-1, 2.5), (-1, -2.5))


def drive(world, poses, period=1.0, **settings):
    """Pairs of observation and pose, by a radar that reaches 7.5 m unless told otherwise."""
    radar = Radar(world, SimulationConfig(**{"frequency_step": 20, **settings}))
    return [
        (preprocess(radar.frame(Pose(*pose), index * period), Config().preprocess), Pose(*pose))
        for index, pose in enumerate(poses)
    ]


@cache
def laboratory(seed, roughness):
    simulation = Simulation(SimulationConfig(seed=seed, roughness=roughness))
    poses = [Pose.from_array(row[1:]) for row in simulation.truth]
    seen = [preprocess(frame, Config().preprocess) for frame in simulation]
    return list(zip(seen, poses, strict=True)), simulation.walls, simulation.objects


@cache
def through_the_room():
    return drive(World(ROOM), [(0.3 * step, 0, 0) for step in range(8)])


def mapped(sightings, method="auto", resolution=0.0):
    mapper = Mapper(MappingConfig(method, resolution))
    for observation, pose in sightings:
        mapper.add(observation, pose)
    return mapper


def later(sightings, seconds):
    return [
        (replace(observation, stamp=observation.stamp + seconds), pose) for observation, pose in sightings
    ]


def state_at(occupancy, x, y):
    column, row = np.floor((np.array([x, y]) - occupancy.origin) / occupancy.resolution).astype(int)
    cells = occupancy.trinary()
    return cells[row, column] if 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1] else -1


def occupied_near(occupancy, x, y, radius=0.1):
    return int((np.hypot(*(centres(occupancy, OCCUPIED) - (x, y)).T) < radius).sum())


def assert_same(first, second):
    assert (first.origin, first.resolution) == (second.origin, second.resolution)
    np.testing.assert_array_equal(first.probability, second.probability)
