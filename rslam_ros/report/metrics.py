"""Figures of merit for a trajectory: rows of stamp, x, y and heading, in order of time."""

import math
from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.pose import Pose, wrap

_SAME_STAMP = 1e-3
# A step this many times the usual one has room for a lost frame.
_GAP = 1.75
# After this many, the way from one pose to the next is anyone's guess.
_INTERRUPTION = 4.5


@dataclass(frozen=True, eq=False)
class Errors:
    """At each stamp that the truth covers: the true pose, and the errors in metres and radians."""

    truth: Array
    position: Array
    heading: Array
    # Whether poses were paired in order because the stamps disagree.
    paired_in_order: bool

    @property
    def rmse(self) -> float:
        return _rms(self.position)

    def summary(self) -> dict[str, float]:
        return {
            "rmse_m": self.rmse,
            "max_m": float(self.position.max()),
            "final_m": float(self.position[-1]),
            "heading_rmse_deg": math.degrees(_rms(self.heading)),
            "poses": len(self.position),
        }


def trajectory_errors(trajectory: Array, truth: Array, *, same_start: bool = True) -> Errors:
    """With `same_start`, the truth is moved to share the first pose. Nothing else is ever aligned."""
    stamps = trajectory[:, 0]
    in_order = len(truth) == len(stamps) and bool(
        np.median(np.abs(truth[:, 0] - stamps)) > max(usual_step(stamps) / 2, _SAME_STAMP)
    )
    if in_order:
        truth = np.column_stack([stamps, truth[:, 1:]])
    covered = trajectory[(stamps > truth[0, 0] - _SAME_STAMP) & (stamps < truth[-1, 0] + _SAME_STAMP)]
    if len(covered) < min(2, len(stamps)):
        raise InputError(
            f"the truth runs from {truth[0, 0]:.3f} to {truth[-1, 0]:.3f} s, "
            f"but the frames from {stamps[0]:.3f} to {stamps[-1]:.3f} s"
        )
    columns = (truth[:, 1], truth[:, 2], np.unwrap(truth[:, 3]))
    true = np.column_stack(
        [covered[:, 0], *(np.interp(covered[:, 0], truth[:, 0], each) for each in columns)]
    )
    if same_start:
        move = Pose.from_array(covered[0, 1:]) @ Pose.from_array(true[0, 1:]).inverse()
        true[:, 1:3], true[:, 3] = move.apply(true[:, 1:3]), true[:, 3] + move.heading
    true[:, 3] = wrap(true[:, 3])
    misses = covered[:, 1:] - true[:, 1:]
    return Errors(true, np.hypot(misses[:, 0], misses[:, 1]), wrap(misses[:, 2]), in_order)


def step_lengths(trajectory: Array) -> Array:
    lengths: Array = np.linalg.norm(np.diff(trajectory[:, 1:3], axis=0), axis=1)
    return lengths


def usual_step(stamps: Array) -> float:
    """Seconds from one frame to the next; 0 if time never advances."""
    steps = np.diff(stamps)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def gaps(stamps: Array) -> Array:
    """The length in seconds of each step in which frames are missing."""
    steps = np.diff(stamps)
    long: Array = steps[steps > _GAP * usual_step(stamps)]
    return long


def interruptions(stamps: Array) -> Array:
    """The index of each pose that follows a long stretch without any."""
    return np.flatnonzero(np.diff(stamps) > _INTERRUPTION * usual_step(stamps)) + 1


def frame_times(seconds: Array) -> dict[str, float]:
    """From the CPU time that each frame took."""
    return {
        "cpu_s": float(seconds.sum()),
        "frame_mean_ms": 1000 * float(seconds.mean()),
        "frame_p99_ms": 1000 * float(np.percentile(seconds, 99)),
    }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
