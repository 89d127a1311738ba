"""Where a frame lies in the local map. It searches harder only while the match leaves room for doubt."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.local_map import LocalMap
from rslam_ros.core.frontends.wideband.matching import Match, match_echoes
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.frontends.wideband.outline import Alignment, align_outlines
from rslam_ros.core.frontends.wideband.search import QUICK, THOROUGH, Effort
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose, wrap

USUAL_WINDOW, _WIDE_WINDOW = Window(0.7, math.radians(32)), Window(1.6, math.radians(75))
_NARROW_WINDOW = Window(0.05, math.radians(2.5))
# Walls alone give evidence for a pose that has slid along them, so a sure match sees every direction.
_SURE_EVIDENCE, _SURE_VIEW = 25.0, 1.0
_FIRM_EVIDENCE, _AMPLE_SHARE = 12.0, 0.5
# The squared Mahalanobis distance within which a match agrees with the outlines.
_AGREEMENT = 16.0


def locate(
    local_map: LocalMap,
    observation: WidebandObservation,
    sweep: Sweep | None,
    guess: Pose,
    at_rest: Pose,
    vague: bool,
) -> tuple[Match | None, Alignment | None]:
    """A match of the distinct echoes, an alignment of all echoes, both in agreement, or neither.

    `at_rest` is where the radar is if it has stopped. A `vague` guess has no known velocity behind it.
    """

    def search(start: Pose, window: Window, effort: Effort = THOROUGH) -> Match | None:
        return match_echoes(local_map.landmarks, observation.distinct, start, window, effort, sweep)

    def with_rival(match: Match | None, start: Pose, window: Window) -> Match | None:
        """A blind rival adds nothing, and would lose the velocity that carries the pose along a corridor."""
        rival = search(start, window)
        return match if match and rival and rival.blind is not None else _best(match, rival)

    match = search(guess, USUAL_WINDOW, QUICK)
    if not vague and is_sure(match):
        return match, None
    match = _best(match, search(guess, USUAL_WINDOW))
    if not is_sure(match) and math.hypot(*guess.inverse() @ at_rest) > USUAL_WINDOW.reach / 3:
        match = with_rival(match, at_rest, USUAL_WINDOW)
    if vague:
        match = with_rival(match, guess, _WIDE_WINDOW)
    if _is_firm(match):
        return match, None

    echoes = _outline(observation, match.sweep if match else sweep)
    alignment = _align(local_map, echoes, guess)
    if alignment and not _agree(match, alignment):
        near = _best(search(alignment.pose, _NARROW_WINDOW))
        if _agree(near, alignment):
            match = near
    if not vague and not (alignment and alignment.blind is None and _agree(match, alignment)):
        match = with_rival(match, guess, _WIDE_WINDOW)
    if not match or not alignment or _agree(match, alignment):
        return match, alignment
    # They disagree. The outlines may have fallen into a false minimum that a start from the match avoids.
    second = _align(local_map, echoes, match.pose)
    if second and _agree(match, second) and second.overlap > alignment.overlap:
        return match, second
    return (match, None) if _is_firm(match) else (None, alignment)


def is_sure(match: Match | None) -> bool:
    return match is not None and match.evidence > _SURE_EVIDENCE and match.least_view > _SURE_VIEW


def is_ample(match: Match | None) -> bool:
    """Whether no search could find a better one."""
    return match is not None and is_sure(match) and match.share > _AMPLE_SHARE


def _is_firm(match: Match | None) -> bool:
    return match is not None and match.evidence > _FIRM_EVIDENCE and match.blind is None


def _best(*matches: Match | None) -> Match | None:
    """Of those that are likelier than chance."""
    likely = (match for match in matches if match and match.evidence > 0)
    return max(likely, key=lambda match: match.evidence, default=None)


def _outline(observation: WidebandObservation, sweep: Sweep | None) -> Array:
    return sweep.moved(observation.echoes) if sweep else observation.echoes


def _align(local_map: LocalMap, echoes: Array, guess: Pose) -> Alignment | None:
    """In the map's frame."""
    keyframe = local_map.pose
    found = align_outlines(
        _outline(local_map.observation, local_map.sweep), echoes, keyframe.inverse() @ guess
    )
    if found is None:
        return None
    turn = keyframe.rotation()
    blind = None if found.blind is None else turn[:2, :2] @ found.blind
    return replace(
        found, pose=keyframe @ found.pose, information=turn @ found.information @ turn.T, blind=blind
    )


def _agree(match: Match | None, alignment: Alignment | None) -> bool:
    if not match or not alignment:
        return False
    gap = np.subtract(match.pose, alignment.pose)
    gap[2] = wrap(gap[2])
    return bool(gap @ alignment.information @ gap < _AGREEMENT)
