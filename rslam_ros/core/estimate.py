"""The interface that every pose estimator implements."""

from dataclasses import dataclass
from typing import Protocol

from rslam_ros.core.arrays import Array
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist


@dataclass(frozen=True, eq=False)
class Estimate:
    """A pose at one stamp, in the frame of the first pose. Covariances are 3 × 3 over (x, y, heading)."""

    stamp: float
    pose: Pose
    covariance: Array
    twist: Twist
    # Of the motion since the previous estimate, in that estimate's frame.
    step_covariance: Array
    # From 0 (no match) to 1 (a good one).
    quality: float
    # False when the pose is only a prediction.
    tracking: bool
    # The direction of travel that this frame cannot see, in radians from the body's forward axis.
    blind_direction: float | None = None
    # Earlier (stamp, pose) pairs that a smoother has since improved, oldest first.
    revised: tuple[tuple[float, Pose], ...] = ()
    # What the user should know of this frame and can mend. The same fault always has the same words.
    warning: str = ""
    # The observation without what moves, or otherwise corrected, if the estimator has improved on it.
    seen: Observation | None = None


class Estimator(Protocol):
    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        """The radar's pose at the observation's stamp; the first is the origin.

        Stamps rise strictly. An observation may be empty, or have another geometry than the last.
        `hint` is the radar's motion since the previous observation according to the wheels. `gyro` can be
        asked for any stretch from the previous observation's sweep to the end of this one's.
        """
