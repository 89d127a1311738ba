"""Registration of two observations that need not follow each other, as for closing a loop."""

from __future__ import annotations

from rslam_ros.core.estimators.direct.alignment import Registration, climb
from rslam_ros.core.estimators.direct.blind import blind_direction
from rslam_ros.core.estimators.direct.image import polar_image
from rslam_ros.core.estimators.direct.search import search
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist

_AT_REST = Twist(), Twist()


def register(
    reference: Observation,
    current: Observation,
    guess: Pose,
    reach: float = 0.0,
    turn: float = 0.0,
    twists: tuple[Twist, Twist] = _AT_REST,
) -> Registration | None:
    """The pose of `current` in the frame of `reference`, or None if either is empty.

    The search covers `reach` metres and `turn` radians around the guess. `twists` are the radar's
    velocities during the two sweeps.
    """
    fixed, moving = polar_image(reference), polar_image(current)
    if not (fixed.usable and moving.usable):
        return None
    peaks = fixed.peaks(twists[0]).moved(twists[0].over(fixed.delay))
    to_middle = twists[1].over(moving.delay)
    score, pose = search(moving, peaks, guess @ to_middle, reach, turn, lambda _: twists[1])
    pose, fit = climb(moving, peaks, pose, lambda _: twists[1])
    blind = blind_direction(moving, peaks, pose, twists[1])
    return Registration(pose @ to_middle.inverse(), fit.covariance(), score, blind)
