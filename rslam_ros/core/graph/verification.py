"""Geometric verification: the pose of one place in another, if the two really overlap."""

import math
from functools import lru_cache

from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import Place, PlaceMatch, Window
from rslam_ros.core.pose import Pose, Twist

# In spacings, and in deviations of the guess.
_EXPECTED_FLOOR, _EXPECTED_SIGMAS, _EXPECTED_MOST, _EXPECTED_MOST_IF_WEAK = 0.15, 4.0, 1.0, 0.15


@lru_cache(maxsize=1)
def describe(observation: Observation, twist: Twist) -> Place:
    """Made once for the frame's keyframe and its searches."""
    return FRONT_ENDS[observation.kind].describe(observation, twist)


def window_for(uncertainty: float, spacing: float) -> Window:
    """Where to look for a pose with this variance. Past a few spacings, a search finds nothing more."""
    reach = min(1.2 + 6 * math.sqrt(uncertainty) / spacing, 4.0)
    return Window(reach * spacing, 0.12 * reach)


def is_expected(match: PlaceMatch, gap: float, uncertainty: float, spacing: float, own: float = 0.0) -> bool:
    """Whether a match that is `gap` metres from a guess of this variance needs no confirmation.

    `own` is the variance of the match itself, if that is to be allowed for.
    """
    most = _EXPECTED_MOST if match.convincing else _EXPECTED_MOST_IF_WEAK
    allowed = min(_EXPECTED_FLOOR * spacing + _EXPECTED_SIGMAS * math.sqrt(uncertainty), most * spacing)
    return gap < allowed + _EXPECTED_SIGMAS * math.sqrt(own)


def verify(reference: Place, place: Place, guess: Pose, window: Window, spacing: float) -> PlaceMatch | None:
    if reference.kind != place.kind:
        return None
    match = FRONT_ENDS[place.kind].verify(reference, place, guess, window, spacing)
    return match if match and match.strength >= 1 else None
