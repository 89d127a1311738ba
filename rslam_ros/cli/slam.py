"""A recording through the pipeline, with an account of every frame."""

from __future__ import annotations

import time
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame
from rslam_ros.core.observation import Observation
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.tracker import Track
from rslam_ros.io.recording import Unreadable

# A jump is this many rising stamps that start this far back; anything less is a late frame.
_JUMP_FRAMES, _JUMP_SECONDS = 3, 1.0
# A stamp this many steps ahead of both its neighbours is wrong, and would make all that follow late.
_STRAY_STEPS = 10


class Run:
    """Keeps a few numbers for each frame, and never a frame."""

    def __init__(self, pipeline: Pipeline, count: int) -> None:
        self.pipeline = pipeline
        self._count = count
        self._skipped: Counter[str] = Counter()
        self._first_reasons: dict[str, str] = {}
        self._lost = 0
        self._jump = ""
        self._late: list[float] = []
        self._last: Track | None = None
        self._statuses: Counter[str] = Counter()
        # Stamp, quality and CPU seconds of each frame that was used.
        self._used = array("d")
        # The stamps of frames that were not, with the pose predicted for each, if one was claimed.
        self._predicted: dict[float, Pose | None] = {}
        # Those of frames that came after a later one.
        self._overtaken: list[float] = []

    def steps(self, frames: Iterable[Frame | Unreadable]) -> Iterator[tuple[Observation, Track]]:
        """Each frame's outcome, up to a jump back in time. An InputError at the end if none was of use."""
        for frame in _without_stray_stamps(frames):
            if isinstance(frame, Unreadable):
                self._skip(frame.stamp, frame.kind, frame.reason)
                continue
            started = time.process_time()
            try:
                observation, track = self.pipeline.process(frame)
            except SkippedFrame as skipped:
                self._skip(frame.stamp, skipped.kind, str(skipped))
                if skipped.kind == "late" and self._has_jumped(frame.stamp):
                    break
                continue
            self._keep(track, time.process_time() - started)
            yield observation, track
        self._check_usable()

    @property
    def used(self) -> Array:
        return np.array(self._used).reshape(-1, 3)

    def online(self) -> Array:
        """What was known at each frame."""
        predicted = [(stamp, *pose) for stamp, pose in self._predicted.items() if pose is not None]
        return self._filled(_merged(self.pipeline.tracker.online(), predicted), self._overtaken)

    def trajectory(self) -> Array:
        """The final estimate. A skipped frame lies on the arc between its neighbours."""
        return self._filled(self.pipeline.tracker.trajectory(), [*self._predicted, *self._overtaken])

    def statuses(self) -> dict[str, int]:
        """How many frames had each of `Track.status`."""
        return dict(self._statuses)

    def frame_counts(self) -> dict[str, Any]:
        intake = self.pipeline.intake.counts
        return {
            "total": self._count,
            "used": len(self.used),
            "skipped": dict(self._skipped),
            "masked": intake["masked"],
            "blank": intake["blank"],
            "lost": self._lost,
        }

    def warnings(self) -> list[str]:
        counts = self.frame_counts()
        lines = [self._jump] if self._jump else []
        for kind, reason in self._first_reasons.items():
            lines.append(
                f"{self._skipped[kind]} of {self._count} frames skipped as {kind}; the first: {reason}"
            )
        for key, text in (
            ("masked", "held NaN or infinity, which were masked"),
            ("blank", "were blank"),
            ("lost", "could not be matched, so their poses are predictions"),
        ):
            if counts[key]:
                lines.append(f"{counts[key]} of {self._count} frames {text}")
        return lines

    def _filled(self, poses: Array, stamps: list[float]) -> Array:
        """With a pose at each of the stamps that has none, if the frames on both sides of it have."""
        used = self.used[:, 0]
        missing = np.setdiff1d(stamps, poses[:, 0])
        sides = np.clip(np.searchsorted(used, missing)[:, None] + (-1, 0), 0, len(used) - 1)
        flanked = np.isin(used[sides], poses[:, 0]).all(axis=1)
        return _merged(poses, [(stamp, *_pose_at(poses, stamp)) for stamp in missing[flanked].tolist()])

    def _keep(self, track: Track, seconds: float) -> None:
        self._used.extend((track.stamp, track.odometry.quality, seconds))
        self._statuses[track.status] += 1
        self._lost += not track.odometry.tracking
        self._last, self._late = track, []
        while self._predicted and next(reversed(self._predicted)) >= track.stamp:
            self._predicted.popitem()

    def _skip(self, stamp: float | None, kind: str, reason: str) -> None:
        self._skipped[kind] += 1
        self._first_reasons.setdefault(kind, reason)
        last = self._last
        if stamp is not None and last is not None and self._used[0] < stamp < last.stamp:
            self._overtaken.append(stamp)
        if stamp is None or stamp <= next(reversed(self._predicted), -np.inf):
            return
        if last is None:
            self._predicted[stamp] = None if len(self.pipeline.tracker.keyframes()) else Pose()
        elif stamp > last.stamp:
            motion = last.odometry.twist.over(stamp - last.stamp)
            self._predicted[stamp] = last.pose @ motion if last.placed else None

    def _has_jumped(self, stamp: float) -> bool:
        self._late = [*self._late, stamp] if self._late and stamp > self._late[-1] else [stamp]
        first, last = self._used[0], self._used[-3]
        if len(self._late) < _JUMP_FRAMES or self._late[0] > max(last - _JUMP_SECONDS, first):
            return False
        self._overtaken = [stamp for stamp in self._overtaken if stamp not in self._late]
        self._skipped -= Counter(late=len(self._late))
        if not self._skipped["late"]:
            del self._first_reasons["late"]
        left = self._skipped["after_time_jump"] = self._count - len(self.used) - self._skipped.total()
        self._jump = (
            f"time jumps back from {last:.3f} to {self._late[0]:.3f} s, so the last {left} of "
            f"{self._count} frames are left out; split the recording there, "
            "or give --period to replace its stamps"
        )
        return True

    def _check_usable(self) -> None:
        counts = self.frame_counts()
        usable = counts["used"] - counts["blank"]
        if usable < min(2, max(self._count, 1)):
            causes = [line for line in self.warnings() if "could not be matched" not in line]
            if self._skipped["duplicate"] or self._skipped["late"]:
                causes.append("--period replaces the stamps")
            verdict = "only one frame is usable" if usable else "no frame is usable"
            raise InputError(f"{verdict}: {'; '.join(causes) or 'the recording is empty'}")


def _without_stray_stamps(frames: Iterable[Frame | Unreadable]) -> Iterator[Frame | Unreadable]:
    before, held = None, None
    for frame in frames:
        if isinstance(held, Frame) and before is not None and frame.stamp is not None:
            step = frame.stamp - before
            if step > 0 and held.stamp - frame.stamp > max(_STRAY_STEPS * step, _JUMP_SECONDS):
                reason = f"the stamp {held.stamp:.6f} stands between {before:.6f} and {frame.stamp:.6f}"
                held = Unreadable(None, "misdated", reason)
        if held is not None:
            yield held
            if isinstance(held, Frame) and (before is None or held.stamp > before):
                before = held.stamp
        held = frame
    if held is not None:
        yield held


def _pose_at(poses: Array, stamp: float) -> Pose:
    if stamp <= poses[0, 0] or len(poses) < 2:
        return Pose.from_array(poses[0, 1:])
    after = min(int(np.searchsorted(poses[:, 0], stamp)), len(poses) - 1)
    start, end = (Pose.from_array(poses[index, 1:]) for index in (after - 1, after))
    twist = Twist.from_motion(start.inverse() @ end, poses[after, 0] - poses[after - 1, 0])
    return start @ twist.over(stamp - poses[after - 1, 0])


def _merged(poses: Array, others: list[tuple[float, float, float, float]]) -> Array:
    merged = np.vstack([poses, np.reshape(others, (-1, 4))])
    in_order: Array = merged[np.argsort(merged[:, 0], kind="stable")]
    return in_order
