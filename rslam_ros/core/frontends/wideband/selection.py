"""Which of a frame's echoes are worth tracking."""

import math

import numpy as np

from rslam_ros.core.arrays import Array

_MOST = 48
_MIN_CONTRAST = 4.0
# An echo with a stronger one this near, in metres and radians, is likely to be the same wall's speckle.
_NEAR_RANGE, _NEAR_BEARING = 0.04, 0.15
# Echoes this near in bearing come through the same beams, and share their pointing errors.
_SAME_BEAM = 0.12


def distinct_echoes(echoes: Array) -> Array:
    """The echoes that stand clear of their surroundings and are no double bounce, clearest first."""
    echoes = echoes.compress(echoes["contrast"] > _MIN_CONTRAST)
    echoes = echoes.take(np.argsort(-echoes["contrast"], kind="stable")[: 2 * _MOST])
    ranges, snr = echoes["range"], echoes["snr"]
    apart = _angles_apart(echoes)
    # Only the few pairs in about one direction can be either.
    widest = max(_NEAR_BEARING, 6 * float(echoes["bearing_sigma"].max(initial=0)))
    pairs = np.flatnonzero((snr[:, None] < snr) & (apart < widest))
    (weak, strong), apart = np.divmod(pairs, max(len(echoes), 1)), apart.take(pairs)
    own, other = ranges[weak], ranges[strong]
    crowded = (apart < _NEAR_BEARING) & (np.abs(own - other) < _NEAR_RANGE)
    range_gate = 8 * np.hypot(echoes["range_sigma"][weak], echoes["range_sigma"][strong])
    bearing_gate = 4 * np.hypot(echoes["bearing_sigma"][weak], echoes["bearing_sigma"][strong])
    bounced = (apart < bearing_gate) & (np.abs(own - 2 * other) < range_gate)
    keep = np.ones(len(echoes), bool)
    keep[weak[crowded | bounced]] = False
    chosen: Array = echoes.compress(keep)[:_MOST]
    return chosen


def _angles_apart(echoes: Array) -> Array:
    differences = np.abs(echoes["bearing"][:, None] - echoes["bearing"])
    apart: Array = np.minimum(differences, math.tau - differences)
    return apart


def shared_bearing_sigmas(echoes: Array) -> Array:
    """Bearing deviations widened so that many echoes of one beam count for little more than its best."""
    weights = echoes["bearing_sigma"].astype(float) ** -2
    together = _angles_apart(echoes) < _SAME_BEAM
    crowd = (together * np.minimum(weights / weights[:, None], 1)).sum(axis=1)
    floor = 1 / weights.max(initial=1)
    sigmas: Array = np.sqrt(1 / weights + floor * (crowd - 1))
    return sigmas
