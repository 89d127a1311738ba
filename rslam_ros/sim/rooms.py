"""Built-in worlds, laid out around the published paths."""

from itertools import pairwise

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose
from rslam_ros.sim.paths import OVAL_CENTRE, line, oval
from rslam_ros.sim.world import Body, Wall, World

_LENGTH, _WIDTH = 10.2, 8.6
_POLES = 8
_CLEAR_OF_PATHS, _CLEAR_OF_WALLS = 0.6, 0.9


def laboratory(seed: int = 0, roughness: float = 0.3, clutter: int = 60) -> World:
    """A 10.2 m × 8.6 m room with cabinets, poles and clutter. Its first four walls are its outline."""
    random = np.random.default_rng([seed, 1])
    room = Pose.from_array((*OVAL_CENTRE, 0) + random.uniform(-1, 1, 3) * (0.3, 0.3, 0.1))
    half = np.array([_LENGTH, _WIDTH]) / 2
    corners = room.apply(half * [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    walls = [_wall(start, end, roughness, random.uniform(0.35, 0.55)) for start, end in pairwise(corners)]
    for start, end in pairwise(corners):
        for section in (0.0, 0.5):
            reflectivity = random.uniform(0.3, 0.7)
            outline = _cabinet(start, end, section, random)
            walls += [_wall(a, b, roughness, reflectivity) for a, b in pairwise(outline)]

    driven = np.vstack([oval(), line()])[:, 1:3]
    places: list[Array] = []
    while len(places) < _POLES + clutter:
        place = room.apply(random.uniform(-1, 1, (1, 2)) * (half - _CLEAR_OF_WALLS))[0]
        if np.hypot(*(driven - place).T).min() > _CLEAR_OF_PATHS:
            places.append(place)
    poles = [Body(x, y, random.uniform(0.02, 0.12), random.uniform(0.3, 0.8)) for x, y in places[:_POLES]]
    glints = [_clutter(x, y, random) for x, y in places[_POLES:]]
    return World(tuple(walls), (*poles, *glints), seed)


def corridor(seed: int = 0, roughness: float = 0.3, width: float = 2.4) -> World:
    """Two bare walls beside scenario A's line, too long for their ends to be seen."""
    middle = float(line()[0, 2])
    sides = (middle - width / 2, middle + width / 2)
    return World(tuple(Wall((-40.0, y), (60.0, y), roughness) for y in sides), (), seed)


def _clutter(x: float, y: float, random: np.random.Generator) -> Body:
    """An edge or a fitting, seen from one side and seldom at the radar's own height."""
    return Body(
        x,
        y,
        cross_section=10 ** random.normal(-2.2, 0.5),
        height=random.normal(0, 0.2),
        facing=random.uniform(-np.pi, np.pi),
        lobe=random.uniform(0.1, 0.6),
    )


def _wall(start: Array, end: Array, roughness: float, reflectivity: float) -> Wall:
    return Wall((float(start[0]), float(start[1])), (float(end[0]), float(end[1])), roughness, reflectivity)


def _cabinet(start: Array, end: Array, section: float, random: np.random.Generator) -> Array:
    """The three open sides of a cabinet on the half of a wall that begins at the share `section`."""
    length = float(np.hypot(*(end - start)))
    along = (end - start) / length
    inward = np.array([-along[1], along[0]])
    width, depth = random.uniform(0.6, 1.4), random.uniform(0.3, 0.7)
    first = start + along * (section * length + random.uniform(0.8, length / 2 - 0.8 - width))
    return np.array(
        [first, first + depth * inward, first + depth * inward + width * along, first + width * along]
    )
