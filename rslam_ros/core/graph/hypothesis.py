"""One pose that the radar may have among the keyframes: carried on by odometry, and corrected by matches."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.rigid import carried
from rslam_ros.core.place import PlaceMatch
from rslam_ros.core.pose import Pose

# The least deviations that a spacing of travel adds, in spacings and radians.
_STEP_ERROR = np.array([0.02, 0.02, 0.003])
# In spacings: how far apart two frames must be for their matches to be separate evidence.
_NEW_VIEW = 1.0
_MOST_PAST_POSES = 50


def variances(errors: Array, spacing: float) -> Array:
    """The covariance of deviations in spacings and radians."""
    return np.diag((errors * (spacing, spacing, 1)) ** 2)


@dataclass
class Hypothesis:
    pose: Pose
    # In the radar's own axes.
    covariance: Array
    # The keyframe that was last matched. The pose is in the frame of its part.
    reference: int
    # The strengths of its recent matches, added up.
    support: float = 0.0
    # A convincing match counts 1. From a new place a likely one counts half, and up to 1 any other a quarter.
    hits: float = 0.0
    misses: int = 0
    # Spacings travelled since the last match, and since the last hit.
    coasted: float = 0.0
    since_hit: float = math.inf
    # Whether a person gave it, and no frame has confirmed it yet.
    hinted: bool = False
    # Whether it was claimed, and the odometry has followed the radar ever since.
    followed: bool = False
    # The stamps and poses at which it matched before it was claimed.
    past_poses: deque[tuple[float, Pose]] = field(default_factory=lambda: deque(maxlen=_MOST_PAST_POSES))

    def predict(self, motion: Pose, estimate: Estimate, spacing: float) -> None:
        axes, travel = motion.rotation(), math.hypot(motion.x, motion.y) / spacing
        added = axes.T @ estimate.step_covariance @ axes + variances(_STEP_ERROR, spacing) * travel
        self.pose, self.covariance = self.pose @ motion, carried(self.covariance, motion) + added
        self.coasted += travel
        self.since_hit += travel

    def correct(self, reference: int, measured: Pose, match: PlaceMatch, expected: bool) -> None:
        """`measured` is the pose that the match gives. Unless `expected`, it replaces the prediction."""
        surprise = np.array(self.pose.inverse() @ measured)
        # Widened by the surprise, so that odometry which was wrong and sure of itself holds nothing back.
        prior = self.covariance + np.diag(surprise**2)
        gain = prior @ np.linalg.inv(prior + match.covariance) if expected else np.eye(3)
        self.pose = self.pose @ Pose.from_array(gain @ surprise)
        # A keyframe's error is the same in every frame that matches it, so it does not average away.
        self.covariance = prior - gain @ prior if match.blind else match.covariance
        self.reference, self.misses, self.hinted, self.coasted = reference, 0, False, 0.0
        self.support += match.strength
        if match.convincing or self.since_hit >= _NEW_VIEW:
            self.hits += 1 if match.convincing else 0.5 if match.likely else 0.25 * (self.hits < 1)
            self.since_hit = 0.0
