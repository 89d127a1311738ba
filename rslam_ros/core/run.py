"""The run loop of the command line and the Python API, with an account of every frame."""

import time
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Unreadable
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.stream import StampFilter, Verdict, refusal
from rslam_ros.core.tracker import Track
from rslam_ros.core.validation import FrameValidator
from rslam_ros.core.wheels import wheels_at

_Input = tuple[AnyFrame, Pose | None]
_AFTER_A_JUMP = "split the recording there, or give --period to replace its stamps"


class Run:
    """Makes one map, so a jump in time ends it. Keeps a few numbers for each frame."""

    def __init__(self, start: Callable[[], Pipeline], on_track: Callable[[Track], None]) -> None:
        self._start, self._on_track = start, on_track
        self._stamps: StampFilter[_Input] = StampFilter()
        self._count = 0
        self.skipped: Counter[str] = Counter()
        self._first_reasons: dict[str, str] = {}
        self._ended = ""
        # Kept while the first frame may yet turn out misdated, and the pipeline be started again.
        self._early_imu: list[tuple[Array, Array | None]] = []
        self._unwheeled = 0
        self._begin()

    def _begin(self) -> None:
        self.pipeline = self._start()
        for samples in self._early_imu:
            self.pipeline.tracker.odometry.gyro.add(*samples)
        # How many frames had each of `Estimate.warning`.
        self.faults: Counter[str] = Counter()
        # The stamps of the frames that matched nothing.
        self.unmatched = array("d")
        self._last: Track | None = None
        # How many frames had each of `Track.status`.
        self.statuses: Counter[str] = Counter()
        # Stamp, quality and CPU seconds of each frame that was used.
        self._used = array("d")
        # The stamps of frames that were not, with the pose predicted for each, if one was claimed.
        self._predicted: dict[float, Pose | None] = {}
        # Those of frames that came after a later one.
        self._overtaken: list[float] = []

    def add(self, frame: AnyFrame, wheels: Pose | None = None) -> Track:
        """The frame's track at once, or a SkippedFrame. While its stamp is in doubt, that is a preview."""
        outcomes = dict(self._put(frame, wheels))
        if frame not in outcomes and (self._ended or frame.stamp < self._stamps.last):
            raise (
                SkippedFrame("late", self._ended) if self._ended else refusal(frame.stamp, self._stamps.last)
            )
        outcome = outcomes.get(frame) or self.preview()
        if isinstance(outcome, SkippedFrame):
            raise outcome
        return outcome

    def add_imu(self, samples: Array, rotation: Array | None = None) -> None:
        """As `Gyro.add`. They count for the frames that come afterwards."""
        self._early_imu = [*self._early_imu[-1000:], (samples, rotation)] if len(self._used) <= 3 else []
        self.pipeline.tracker.odometry.gyro.add(samples, rotation)

    def steps(self, frames: Iterable[AnyFrame | Unreadable], wheels: Array | None = None) -> Iterator[Track]:
        """The tracks of a whole recording. `wheels` has rows of stamp, x, y and heading."""
        for frame in frames:
            if isinstance(frame, Unreadable):
                self._count += 1
                self._skip(frame.stamp, SkippedFrame(frame.kind, frame.reason))
            else:
                pose = None if wheels is None else wheels_at(wheels, frame.stamp)
                self._unwheeled += wheels is not None and pose is None
                yield from (each for _, each in self._put(frame, pose) if isinstance(each, Track))
        yield from self.flush()

    def flush(self) -> list[Track]:
        """Settle the frames whose stamps are still in doubt."""
        return [each for each in map(self._settle, self._stamps.flush()) if isinstance(each, Track)]

    @property
    def pending(self) -> int:
        """How many frames after a gap wait for the next one to confirm it."""
        return 0 if self._ended else sum(stamp > self._stamps.last for stamp, _ in self._stamps.held)

    def preview(self, count: int | None = None) -> Track:
        """Of the last pending frame, or of the last among the first `count`."""
        config = self.pipeline.config.preprocess
        return self.pipeline.tracker.preview(
            (preprocess(FrameValidator().admit(frame), config), wheels)
            for _, (frame, wheels) in self._stamps.held[:count]
        )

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

    def frame_counts(self) -> dict[str, Any]:
        validator = self.pipeline.validator.counts
        return {
            "total": self._count,
            "used": len(self.used),
            "skipped": dict(self.skipped),
            "masked": validator["masked"],
            "blank": validator["blank"],
            "lost": len(self.unmatched),
        }

    def skip_warnings(self, skipped: Counter[str], total: int) -> list[str]:
        return [
            f"{count} of {total} frames skipped as {kind}; the first: {self._first_reasons[kind]}"
            for kind, count in skipped.items()
        ]

    def warnings(self) -> list[str]:
        counts, lines = self.frame_counts(), self.skip_warnings(self.skipped, self._count)
        for key, text in (
            ("masked", "held NaN or infinity, which were masked"),
            ("blank", "were blank"),
            ("lost", "could not be matched, so their poses are predictions"),
        ):
            if counts[key]:
                lines.append(f"{counts[key]} of {self._count} frames {text}")
        lines += [f"{count} of {self._count} frames: {fault}" for fault, count in self.faults.items()]
        lines += self.pipeline.tracker.odometry.gyro.warnings()
        # A recording seldom starts and ends with the wheels.
        if self._unwheeled > 2:
            lines.append(f"the wheel odometry does not cover {self._unwheeled} of {self._count} frames")
        if untied := len(self.pipeline.tracker.untied_stamps()):
            lines.append(
                f"{untied} of {self._count} frames are not tied to the map after a break in tracking: their "
                "poses are guesses, and what they saw is kept in the session but not drawn"
            )
        placed = len(self.pipeline.tracker.trajectory(solve=False))
        if counts["used"] and not placed:
            lines.append(
                "unknown place: nothing in the recording is in the session's map, so no pose is claimed"
            )
        elif placed < counts["used"]:
            lines.append(
                f"{counts['used'] - placed} of {counts['used']} frames have no pose: "
                "lost, or in a place that the map lacks"
            )
        return lines

    def _filled(self, poses: Array, stamps: list[float]) -> Array:
        """With a pose at each of the stamps that has none, if the frames on both sides of it have."""
        used = self.used[:, 0]
        missing = np.setdiff1d(stamps, poses[:, 0])
        sides = np.clip(np.searchsorted(used, missing)[:, None] + (-1, 0), 0, len(used) - 1)
        flanked = np.isin(used[sides], poses[:, 0]).all(axis=1)
        return _merged(poses, [(stamp, *_pose_at(poses, stamp)) for stamp in missing[flanked].tolist()])

    def _put(self, frame: AnyFrame, wheels: Pose | None) -> list[tuple[AnyFrame, Track | SkippedFrame]]:
        self._count += 1
        return [(each.item[0], self._settle(each)) for each in self._stamps.put(frame.stamp, (frame, wheels))]

    def _settle(self, verdict: Verdict[_Input]) -> Track | SkippedFrame:
        if verdict.jump and len(self._used) <= 3:
            # One frame is no map: it was that frame's stamp that was wrong.
            self._skip(None, SkippedFrame("misdated", verdict.jump))
            self._begin()
        elif verdict.jump and not self._ended:
            self._ended = f"{verdict.jump}, and a map cannot go on across that"
        elif self._ended and self._last and verdict.gap and verdict.stamp > self._last.stamp:
            # The stamps are back on the map's own timeline.
            self._ended = ""
        if self._ended:
            self._skip(None, SkippedFrame("after_time_jump", f"{self._ended}; {_AFTER_A_JUMP}"))
            return SkippedFrame("late", self._ended)
        if verdict.skipped:
            return self._skip(None if verdict.skipped.kind == "misdated" else verdict.stamp, verdict.skipped)
        started = time.process_time()
        try:
            track = self.pipeline.process(*verdict.item)
        except SkippedFrame as skipped:
            return self._skip(verdict.stamp, skipped)
        self._keep(track, time.process_time() - started)
        self._on_track(track)
        return track

    def _keep(self, track: Track, seconds: float) -> None:
        self._used.extend((track.stamp, track.odometry.quality, seconds))
        self.statuses[track.status] += 1
        if not track.odometry.tracking:
            self.unmatched.append(track.stamp)
        if track.odometry.warning:
            self.faults[track.odometry.warning] += 1
        self._last = track
        while self._predicted and next(reversed(self._predicted)) >= track.stamp:
            self._predicted.popitem()

    def _skip(self, stamp: float | None, why: SkippedFrame) -> SkippedFrame:
        self.skipped[why.kind] += 1
        self._first_reasons.setdefault(why.kind, str(why))
        last = self._last
        if stamp is not None and last is not None and self._used[0] < stamp < last.stamp:
            self._overtaken.append(stamp)
        if stamp is None or stamp <= next(reversed(self._predicted), -np.inf):
            return why
        if last is None:
            self._predicted[stamp] = None if len(self.pipeline.tracker.keyframes()) else Pose()
        elif stamp > last.stamp:
            motion = last.odometry.twist.over(stamp - last.stamp)
            self._predicted[stamp] = last.pose @ motion if last.placed else None
        return why

    def check_usable(self) -> None:
        """An InputError if too few frames were of use to show any motion."""
        counts = self.frame_counts()
        usable = counts["used"] - counts["blank"]
        if usable < min(2, max(self._count, 1)):
            causes = [line for line in self.warnings() if "could not be matched" not in line]
            if self.skipped["duplicate"] or self.skipped["late"]:
                causes.append("--period replaces the stamps")
            verdict = "only one frame is usable" if usable else "no frame is usable"
            raise InputError(f"{verdict}: {'; '.join(causes) or 'the recording is empty'}")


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
