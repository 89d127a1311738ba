"""What a recording holds and what looks wrong in it, from one pass over its frames."""

from array import array
from collections import Counter

import numpy as np

from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.stream import StampFilter, Verdict
from rslam_ros.core.validation import FrameValidator
from rslam_ros.report.metrics import gaps as long_steps
from rslam_ros.report.survey.clouds import CloudSurvey
from rslam_ros.report.survey.images import ImageSurvey

_SAMPLED_FRAMES = 24


class Survey:
    """Keeps a stamp for each frame, a few samples, and the usable frame nearest to `shown`."""

    def __init__(self, count: int, shown: int, config: PreprocessConfig) -> None:
        self.stamps = array("d")
        self._count, self._shown, self._config = count, shown, config
        self._validator = FrameValidator()
        self._filter: StampFilter[tuple[int, AnyFrame]] = StampFilter()
        self._skipped: Counter[str] = Counter()
        self._reasons: dict[str, str] = {}
        self._repeats = self._sampled = 0
        self._previous = np.zeros(0)
        self._example: tuple[int, AnyFrame] | None = None
        self._images: ImageSurvey | None = None
        self._clouds = CloudSurvey()

    def add(self, index: int, frame: AnyFrame | Unreadable) -> None:
        if isinstance(frame, Unreadable):
            self._skip(frame.kind, frame.reason)
            return
        for verdict in self._filter.put(frame.stamp, (index, frame)):
            self._take(verdict)

    def _take(self, verdict: Verdict[tuple[int, AnyFrame]]) -> None:
        index, frame = verdict.item
        if verdict.jump and len(self.stamps) == 1:
            self._skip("misdated", verdict.jump)
            self.stamps.pop()
        elif verdict.jump or "after_time_jump" in self._skipped:
            self._skip("after_time_jump", verdict.jump)
            return
        blanks = self._validator.counts["blank"]
        try:
            if verdict.skipped:
                raise verdict.skipped
            admitted = self._validator.admit(frame)
        except SkippedFrame as skipped:
            self._skip(skipped.kind, str(skipped))
            return
        self.stamps.append(frame.stamp)
        values = admitted.values if isinstance(admitted, Frame) else admitted.points
        usable = values.size and self._validator.counts["blank"] == blanks
        sampled = bool(usable) and self._sampled * self._count <= index * _SAMPLED_FRAMES
        self._sampled += sampled
        if not isinstance(admitted, Frame):
            self._clouds.add(admitted, sampled=sampled)
        elif usable and isinstance(frame, Frame):
            self._images = self._images or ImageSurvey(frame, self._config)
            self._images.add(admitted, sampled=sampled)
        if not usable:
            return
        if self._example is None or abs(index - self._shown) < abs(self._example[0] - self._shown):
            self._example = index, admitted
        self._repeats += np.array_equal(values, self._previous)
        self._previous = values

    def example(self) -> tuple[int, AnyFrame]:
        """The frame to show, as preprocessing gets it, and its index. An InputError if none is usable."""
        for verdict in self._filter.flush():
            self._take(verdict)
        if self._example is None:
            empty = "every cloud is empty" if self.stamps else "the recording is empty"
            raise InputError(f"no frame is usable: {'; '.join(self._faults()) or empty}")
        return self._example

    def facts(self) -> dict[str, str]:
        content = self._images or self._clouds
        timing = {"rate": self._rate(), "gaps": self._gaps() or "none"}
        return {"frames": f"{self._count:,} {content.shape()}", **timing, **content.facts()}

    def findings(self) -> list[str]:
        """What looks wrong, a sentence each."""
        lines = self._faults()
        if gaps := self._gaps():
            lines.append(f"the stamps have gaps: {gaps}")
        if self._repeats:
            lines.append(f"{self._of_all(self._repeats)} repeat the frame before them exactly")
        if self._count == 1:
            lines.append("there is only one frame, and motion needs two")
        return lines + (self._images or self._clouds).findings()

    def _skip(self, kind: str, reason: str) -> None:
        self._skipped[kind] += 1
        self._reasons.setdefault(kind, reason)

    def _of_all(self, count: int) -> str:
        return f"{count:,} of {self._count:,} frames"

    def _faults(self) -> list[str]:
        lines = [
            f"{self._of_all(self._skipped[kind])} will be skipped as {kind}; the first: {reason}"
            for kind, reason in self._reasons.items()
        ]
        for kind, text in (("masked", "hold NaN or infinity, which will be masked"), ("blank", "are blank")):
            if count := self._validator.counts[kind]:
                lines.append(f"{self._of_all(count)} {text}")
        return lines

    def _rate(self) -> str:
        if len(self.stamps) < 2:
            return "unknown"
        step = float(np.median(np.diff(self.stamps)))
        duration = self.stamps[-1] - self.stamps[0]
        return f"{1 / step:.4g} Hz, a frame every {step:.4g} s for {duration:,.2f} s"

    def _gaps(self) -> str:
        steps = np.diff(self.stamps)
        count = len(long_steps(np.array(self.stamps)))
        if not count:
            return ""
        start = self.stamps[int(steps.argmax())] - self.stamps[0]
        return f"{count:,}; the longest lasts {steps.max():.4g} s, from {start:,.2f} s after the start"
