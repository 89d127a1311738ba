"""What a keyframe keeps of a wideband frame, and the match between two such places.

A place has its distinct echoes as they were heard. If its rows had times, its `data` are the sweep's numbers.
"""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.algebra import inverse
from rslam_ros.core.frontends.wideband.locate import is_ample
from rslam_ros.core.frontends.wideband.matching import match_echoes, refine_match
from rslam_ros.core.frontends.wideband.model import Landmarks
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.frontends.wideband.search import QUICK, THOROUGH
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.place import BLIND_SPACINGS, FIRM_STRENGTH, Place, PlaceMatch, Window, outline_of
from rslam_ros.core.pose import Pose, Twist, wrap

SPACING = 0.25
# The log odds that count as a strength of 1.
_EVIDENCE = 12.0
# What a match does not know about its own error, in keyframe spacings and radians. The errors of bearings
# repeat along a stretch of path, so the closures there must not outvote what their positions say.
_LEAST_ERROR = np.array([0.001, 0.001, 0.004])
# Radians by the end of a sweep. With its turn further off than this, a reference would not have matched.
_MATCHED_TURN = 0.01
# Within this many spacings a guess is mostly good to millimetres, and needs no search.
_NEAR = 2.0
_NUMBER = np.dtype("<f8")


def describe(observation: WidebandObservation, twist: Twist) -> Place:
    echoes = observation.echoes.take(np.argsort(-observation.echoes["snr"], kind="stable"))
    x, y = echoes["range"] * np.cos(echoes["bearing"]), echoes["range"] * np.sin(echoes["bearing"])
    side = SPACING / 2
    cells = (np.rint(x / side).astype(np.int64) << 32) + np.rint(y / side).astype(np.int64)
    points = (x + 1j * y)[np.sort(np.unique(cells, return_index=True)[1])]
    outline, geometry = outline_of(points, np.ones(len(points))), observation.filtered.geometry
    data = observation.sweep.numbers().astype(_NUMBER).tobytes() if observation.sweep else b""
    return Place(observation.kind, geometry, outline, observation.distinct, data, twist)


def is_intact(place: Place) -> bool:
    if len(place.data) != Sweep.unknown().numbers().nbytes:
        return not place.data
    numbers = np.frombuffer(place.data, _NUMBER)
    sweep = Sweep.from_numbers(numbers)
    if not ((np.abs(numbers) < 1e6).all() and sweep.half > 0):
        return False
    symmetric = np.allclose(sweep.covariance, sweep.covariance.T)
    return bool(symmetric and np.linalg.eigvalsh(sweep.covariance)[0] > 0)


def verify(reference: Place, place: Place, guess: Pose, window: Window, spacing: float) -> PlaceMatch | None:
    before, sweep = _sweep(reference), _sweep(place)
    viewpoints = before.viewpoints(reference.echoes["bearing"]) if before else Pose()
    landmarks = Landmarks.from_echoes(reference.echoes, viewpoints)
    match = refine_match(landmarks, place.echoes, guess, sweep) if window.reach < _NEAR * spacing else None
    if not is_ample(match):
        match = match_echoes(landmarks, place.echoes, guess, window, QUICK, sweep)
    if match is None or match.evidence < FIRM_STRENGTH * _EVIDENCE or match.blind is not None:
        match = match_echoes(landmarks, place.echoes, guess, window, THOROUGH, sweep)
    if match is None:
        return None
    axes, least_information = match.pose.rotation(), np.eye(3) / (BLIND_SPACINGS * spacing) ** 2
    covariance = inverse(axes.T @ match.information @ axes + least_information)
    covariance += np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2)
    if before:
        # The echoes fix the middle of the reference's sweep, and its pose is that at the stamp.
        slopes = axes.T @ Pose().lever(match.pose) @ before.stamp_by_motion
        covariance += slopes @ before.sure_of_turn(_MATCHED_TURN).covariance @ slopes.T
    covariance[:2, :2] += sum(each.stamp_error**2 for each in (before, sweep) if each) * np.eye(2)
    share = min(match.share / _in_view(reference, place.echoes, match.pose), 1)
    return PlaceMatch(match.pose, covariance, match.evidence / _EVIDENCE, share, match.blind is not None)


def _sweep(place: Place) -> Sweep | None:
    return Sweep.from_numbers(np.frombuffer(place.data, _NUMBER)) if place.data else None


def _in_view(reference: Place, echoes: Array, pose: Pose) -> float:
    """The part of the echoes that the reference faced, but at least half: a sliver proves nothing."""
    points = complex(pose.x, pose.y) + echoes["range"] * np.exp(1j * (echoes["bearing"] + pose.heading))
    middle, width = reference.view
    return max(float(np.mean(np.abs(wrap(np.angle(points) - middle)) <= width / 2)), 0.5)
