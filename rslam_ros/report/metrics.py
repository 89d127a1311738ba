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
# The drift is taken over the longest of these that fits four times into the true path, in metres.
_STRETCHES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
# As in evo: by what share a stretch between two poses may miss that length.
_STRETCH_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Errors:
    """At each stamp that the truth covers: the true pose, and the errors in metres and radians."""

    truth: Array
    position: Array
    heading: Array
    # Whether poses were paired in order because the stamps disagree.
    paired_in_order: bool
    # The estimated poses at those stamps.
    estimate: Array | None = None

    @property
    def rmse(self) -> float:
        return _rms(self.position)

    def summary(self) -> dict[str, float]:
        summary = {
            "rmse_m": self.rmse,
            "max_m": float(self.position.max()),
            "final_m": float(self.position[-1]),
            "heading_rmse_deg": math.degrees(_rms(self.heading)),
            "poses": len(self.position),
        }
        if self.estimate is None:
            return summary
        return (
            summary | {"ate_m": aligned_error(self.estimate, self.truth)} | drift(self.estimate, self.truth)
        )


def aligned_error(estimate: Array, truth: Array) -> float:
    """The position RMSE after the best rigid fit in the plane, as `evo_ape --align` reports it."""
    got, want = (places - places.mean() for places in (_places(estimate), _places(truth)))
    return _rms(np.abs(got * np.exp(1j * np.angle(np.vdot(got, want))) - want))


def drift(estimate: Array, truth: Array) -> dict[str, float]:
    """The RMSE over all stretches of one length, each aligned at its start; empty for a short path.

    It is `evo_rpe --all_pairs --pairs_from_reference --delta_unit m`, divided by the length.
    """
    driven = np.r_[0, step_lengths(truth).cumsum()]
    fitting = [length for length in _STRETCHES if length <= driven[-1] / 4]
    # Poses may lie further apart than the stretch.
    for length in fitting[-1:] + [each for each in _STRETCHES if fitting and each > fitting[-1]]:
        after = np.searchsorted(driven, driven + length).clip(max=len(driven) - 1)
        before = np.searchsorted(driven, driven[after - 1])
        misses = np.abs(driven[[before, after],] - driven - length)
        starts = np.flatnonzero(misses.min(axis=0) <= _STRETCH_TOLERANCE * length)
        ends = np.where(misses[0] <= misses[1], before, after)[starts]
        if len(starts):
            (got, got_turn), (want, want_turn) = (_steps(each, starts, ends) for each in (estimate, truth))
            return {
                "drift_percent": 100 * _rms(np.abs(got - want)) / length,
                "drift_deg_per_m": math.degrees(_rms(wrap(got_turn - want_turn))) / length,
                "drift_over_m": length,
            }
    return {}


def _places(trajectory: Array) -> Array:
    return trajectory[:, 1] + 1j * trajectory[:, 2]


def _steps(trajectory: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Each end as its start sees it, and the turn between them."""
    places, headings = _places(trajectory), trajectory[:, 3]
    return (places[ends] - places[starts]) * np.exp(-1j * headings[starts]), headings[ends] - headings[starts]


def trajectory_errors(trajectory: Array, truth: Array, *, same_start: bool = True) -> Errors:
    """With `same_start`, the truth is moved to share the first pose. Without stamps it is paired in order."""
    stamps = trajectory[:, 0]
    unstamped = bool(np.isnan(truth[0, 0]))
    if unstamped and len(truth) != len(stamps):
        raise InputError(f"the truth has no stamps, and {len(truth)} poses for {len(stamps)} frames")
    in_order = len(truth) == len(stamps) and (
        unstamped or bool(np.median(np.abs(truth[:, 0] - stamps)) > max(usual_step(stamps) / 2, _SAME_STAMP))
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
    return Errors(true, np.hypot(misses[:, 0], misses[:, 1]), wrap(misses[:, 2]), in_order, covered)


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
