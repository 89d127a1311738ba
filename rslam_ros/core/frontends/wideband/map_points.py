"""A wideband radar's echoes as points of a view: speckle, lone echoes and the tracks of mirror echoes."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.mapping.views import POINT, View, Viewpoint, joined, one_per_cell
from rslam_ros.core.pose import Pose, wrap

_LONE_CONTRAST = 6.0
# Speckle this near, in metres and radians, comes from one patch of surface.
_PATCH_RANGE, _PATCH_BEARING = 0.03, 0.06
_NEIGHBOURS = 12
# Noise has no company within this; a rough wall's speckle has.
_COMPANY_RANGE, _COMPANY_BEARING = 0.12, 0.1
_STRONG_SNR = 30.0
# An echo of what lies just outside the view is drawn to its edge.
_EDGE = 0.12

# Narrower than a door, so that the walls to either side of one are not joined.
_LONGEST_SLIDE = 0.65
# Radians: the turn that a point's echo must have made for a wall's to be told from it, and a wall's own.
_LEAST_TURN, _SAME_BEARING = 0.04, 0.026
_SAME_PLANE, _SAME_STRENGTH = 0.012, 2.5
# Below 1, which marks a surface that the view saw for itself.
_SLIDE_WEIGHT = 0.8


def map_points(observation: WidebandObservation, viewpoint: Viewpoint) -> Array:
    echoes, sweep, cell = observation.echoes, observation.sweep, viewpoint.cell
    lone = observation.distinct.compress(observation.distinct["contrast"] > _LONE_CONTRAST)
    x, y, turns = sweep.viewpoints(lone["bearing"]).T if sweep else np.zeros((3, len(lone)))
    heard, origins = lone.copy(), x + 1j * y
    heard["bearing"] += turns
    places = origins + heard["range"] * np.exp(1j * heard["bearing"])
    points = np.zeros(len(lone), POINT)
    points["range"], points["bearing"], points["snr"] = np.abs(places), np.angle(places), lone["snr"]
    speckle = _speckle(echoes.compress(echoes["contrast"] <= _LONE_CONTRAST), viewpoint.span, cell)
    return joined([points, speckle, _slides(heard, origins, viewpoint.pose, viewpoint.earlier, cell)])


def _speckle(echoes: Array, span: tuple[float, float], cell: float) -> Array:
    """Each grain's bearing is poor, so it takes the mean of its patch."""
    order = np.argsort(echoes["range"], kind="stable")
    ranges, bearings = echoes["range"][order], echoes["bearing"][order]
    further, aside = _neighbours(ranges, -1) - ranges, _neighbours(bearings, 0) - bearings
    further, aside = abs(further), aside - np.rint(aside / math.tau) * math.tau
    distance = np.minimum((further / _PATCH_RANGE) ** 2 + (aside / _PATCH_BEARING) ** 2, 50)
    weights = np.exp(-0.5 * distance) * _neighbours(echoes["snr"][order].clip(1, _STRONG_SNR) ** 2, 0)
    bearings = bearings + (weights * aside).sum(axis=0) / weights.sum(axis=0)
    company = ((further < _COMPANY_RANGE) & (abs(aside) < _COMPANY_BEARING)).sum(axis=0, dtype=np.uint8) - 1
    surface = np.clip(company / 3, 0.1, 1)
    if span[1] - span[0] < math.tau - _EDGE:
        inside = (span[1] - span[0]) / 2 - abs(wrap(bearings - (span[0] + span[1]) / 2))
        surface *= np.clip(inside / _EDGE, 0, 1)
    return one_per_cell(ranges * np.exp(1j * bearings), surface, cell)


def _neighbours(values: Array, padding: float) -> Array:
    """Column i holds the values around `values[i]`."""
    ends = np.full(_NEIGHBOURS, padding, values.dtype)
    padded = np.concatenate([ends, values, ends])
    return np.ndarray((2 * _NEIGHBOURS + 1, len(values)), padded.dtype, padded, strides=padded.strides * 2)


def _slides(echoes: Array, origins: Array, pose: Pose, earlier: list[View], cell: float) -> Array:
    """The stretches of smooth wall that these lone echoes have slid along since `earlier`.

    A point's echo turns as the radar passes. A wall's keeps its bearing, and moves along with the radar.
    `origins` are where in this sweep each was heard from; in the earlier ones it is taken to be the same.
    """
    strong = echoes["snr"] > _STRONG_SNR
    lone, origins = echoes.compress(strong), origins[strong]
    # Between two mirrors the echo comes again and again, each time from right behind the first.
    in_line = abs(wrap(lone["bearing"][:, None] - lone["bearing"])) < _SAME_BEARING
    behind = (lone["range"][:, None] > lone["range"] + cell) & (lone["snr"][:, None] < lone["snr"])
    first = ~(in_line & behind).any(axis=1)
    lone, origins = lone.compress(first), origins[first]
    if not earlier or not len(lone):
        return np.zeros(0, POINT)
    origin, back = complex(pose.x, pose.y), np.exp(-1j * pose.heading)
    before = (np.concatenate([view.lone_places for view in earlier]) - origin) * back
    radars = np.repeat([view.origin for view in earlier], [len(view.lone_places) for view in earlier])
    radar = (radars - origin) * back
    turns = wrap(np.angle(before - radar - origins[:, None]) - lone["bearing"][:, None])
    ends, starts = (abs(turns) < _SAME_BEARING).nonzero()
    lone, turn, before = lone.take(ends), turns[ends, starts], before[starts]
    now = origins[ends] + lone["range"] * np.exp(1j * lone["bearing"])
    normal = np.exp(1j * (lone["bearing"] + turn / 2))
    step = abs((radar[starts] / normal).imag)
    parallax = step / lone["range"]
    sliding = (parallax > np.maximum(_LEAST_TURN, 3 * abs(turn))) & (step < _LONGEST_SLIDE)
    sliding &= abs(((before - now) / normal).real) < _SAME_PLANE * (1 + step)
    fading = np.concatenate([view.lone_snr for view in earlier])[starts] / lone["snr"]
    sliding &= (fading < _SAME_STRENGTH) & (fading > 1 / _SAME_STRENGTH)
    if not sliding.any():
        return np.zeros(0, POINT)
    shares = np.linspace(0, 1, int(2 * _LONGEST_SLIDE / cell) + 2)[:, None]
    track = (now[sliding] + shares * (before - now)[sliding]).ravel()
    slides = one_per_cell(track, np.ones(len(track)), cell)
    slides["surface"] = _SLIDE_WEIGHT
    return slides
