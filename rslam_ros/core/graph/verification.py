"""Geometric verification: the pose of one place in another, if the two really overlap."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimators.direct.pairwise import register
from rslam_ros.core.estimators.landmarks.matching import match_echoes
from rslam_ros.core.estimators.landmarks.model import Landmarks
from rslam_ros.core.estimators.landmarks.search import QUICK, THOROUGH, Window
from rslam_ros.core.graph.place import Place
from rslam_ros.core.pose import Pose, wrap

# What counts as a strength of 1: log odds for echoes, and a correlation for intensities.
_EVIDENCE, _SCORE = 12.0, 0.3
_SCORE_FOR_EACH_STRENGTH = 0.1
# What a match does not know about its own error, in keyframe spacings and radians. The errors of bearings
# repeat along a stretch of path, so the closures there must not outvote what their positions say.
_ECHO_FLOOR, _IMAGE_FLOOR = np.array([0.001, 0.001, 0.004]), np.array([0.1, 0.1, 0.01])
_BLIND_SPACINGS = 40.0
# In spacings, and in deviations of the guess.
_EXPECTED_FLOOR, _EXPECTED_SIGMAS, _EXPECTED_MOST, _EXPECTED_MOST_IF_WEAK = 0.15, 4.0, 1.0, 0.15
_FIRM, _STRONG = 2.0, 6.0
_SHARE, _SHARE_IF_STRONG = 0.5, 0.35


@dataclass(frozen=True, eq=False)
class Fix:
    """A place's pose in the reference's frame. The covariance is in the place's own axes."""

    pose: Pose
    covariance: Array
    # At least 1, which will do where the pose was expected. Elsewhere it takes more.
    strength: float
    # The part of the view that the reference explains, from 0 to 1.
    share: float
    # Whether one direction of travel is only the guess.
    blind: bool

    @property
    def firm(self) -> bool:
        """Whether it is more than chance would give in a wide window."""
        return not self.blind and self.strength >= _FIRM

    @property
    def alike(self) -> bool:
        """Whether more is explained than another room of the same size would explain."""
        return self.share >= (_SHARE_IF_STRONG if self.strength >= _STRONG else _SHARE)

    @property
    def convincing(self) -> bool:
        return self.firm and self.alike


def window_for(doubt: float, spacing: float) -> Window:
    """Where to look for a pose with this variance. Past a few spacings, a search finds nothing more."""
    reach = min(1.2 + 6 * math.sqrt(doubt) / spacing, 4.0)
    return Window(reach * spacing, 0.12 * reach)


def is_expected(fix: Fix, gap: float, doubt: float, spacing: float) -> bool:
    """Whether a fix that is `gap` metres from a guess of this variance can be believed on its word alone."""
    most = _EXPECTED_MOST if fix.convincing else _EXPECTED_MOST_IF_WEAK
    return gap < min(_EXPECTED_FLOOR * spacing + _EXPECTED_SIGMAS * math.sqrt(doubt), most * spacing)


def verify(reference: Place, place: Place, guess: Pose, window: Window, spacing: float) -> Fix | None:
    if reference.wideband != place.wideband:
        return None
    fix = (_by_echoes if place.wideband else _by_intensities)(reference, place, guess, window, spacing)
    return fix if fix and fix.strength >= 1 else None


def _by_echoes(reference: Place, place: Place, guess: Pose, window: Window, spacing: float) -> Fix | None:
    landmarks = Landmarks.from_echoes(reference.echoes, Pose())
    match = match_echoes(landmarks, place.echoes, guess, window, QUICK)
    if match is None or match.evidence < _FIRM * _EVIDENCE or match.blind is not None:
        match = match_echoes(landmarks, place.echoes, guess, window, THOROUGH)
    if match is None:
        return None
    axes = match.pose.rotation()
    covariance = np.linalg.inv(
        axes.T @ match.information @ axes + np.eye(3) / (_BLIND_SPACINGS * spacing) ** 2
    )
    covariance += np.diag((_ECHO_FLOOR * (spacing, spacing, 1)) ** 2)
    share = min(match.share / _in_view(reference, place.echoes, match.pose), 1)
    return Fix(match.pose, covariance, match.evidence / _EVIDENCE, share, match.blind is not None)


def _in_view(reference: Place, echoes: Array, pose: Pose) -> float:
    """The part of the echoes that the reference faced, but at least half: a sliver proves nothing."""
    points = complex(pose.x, pose.y) + echoes["range"] * np.exp(1j * (echoes["bearing"] + pose.heading))
    middle, width = reference.view
    return max(float(np.mean(np.abs(wrap(np.angle(points) - middle)) <= width / 2)), 0.5)


def _by_intensities(
    reference: Place, place: Place, guess: Pose, window: Window, spacing: float
) -> Fix | None:
    twists = reference.twist, place.twist
    found = register(reference.observation(), place.observation(), guess, window.reach, window.turn, twists)
    if found is None:
        return None
    covariance = found.covariance + np.diag((_IMAGE_FLOOR * (spacing, spacing, 1)) ** 2)
    if found.blind is not None:
        along = Pose(heading=found.blind).rotation()[:, 0]
        covariance += np.outer(along, along) * (_BLIND_SPACINGS * spacing) ** 2
    strength = 1 + (found.score - _SCORE) / _SCORE_FOR_EACH_STRENGTH
    return Fix(found.pose, covariance, strength, found.score, found.blind is not None)
