"""What a recording holds and what looks wrong in it, from one pass over its frames."""

import math
from array import array
from collections import Counter

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.frontends.registry import coupling_range
from rslam_ros.core.published.masking import noise_level
from rslam_ros.core.stream import StampFilter, Verdict
from rslam_ros.core.validation import FrameValidator
from rslam_ros.report.figures import counted
from rslam_ros.report.metrics import gaps as long_steps

_SAMPLED_FRAMES = 24
# Leakage comes as a few echoes close together: at most this many metres, or bins, apart.
_COUPLING_SPACING, _COUPLING_BINS = 0.15, 3
# What stands clear of the noise: twice its median, or in logarithms a share of the way to the peak.
_CLEAR_FACTOR, _CLEAR_SHARE = 2.0, 0.03
# Noise alone peaks about 13 dB above its median.
_WEAK_DB = 18.0
_CLIPPED_SHARE = 0.005


class Survey:
    """Keeps a stamp for each frame, a few profiles, and the usable frame nearest to `shown`."""

    def __init__(self, count: int, shown: int, config: PreprocessConfig) -> None:
        self._count, self._shown, self._config = count, shown, config
        self._validator = FrameValidator()
        self._filter: StampFilter[tuple[int, Frame]] = StampFilter()
        self._stamps = array("d")
        self._skipped: Counter[str] = Counter()
        self._reasons: dict[str, str] = {}
        self._repeats = 0
        self._previous: Frame | None = None
        self._first: Frame | None = None
        self._example: tuple[int, Frame] | None = None
        self._samples: list[_Sample] = []

    def add(self, index: int, frame: Frame | Unreadable) -> None:
        if isinstance(frame, Unreadable):
            self._skip(frame.kind, frame.reason)
            return
        for verdict in self._filter.put(frame.stamp, (index, frame)):
            self._take(verdict)

    def _take(self, verdict: Verdict[tuple[int, Frame]]) -> None:
        index, frame = verdict.item
        if verdict.jump and len(self._stamps) == 1:
            self._skip("misdated", verdict.jump)
            self._stamps.pop()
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
        self._stamps.append(frame.stamp)
        if self._validator.counts["blank"] > blanks:
            return
        if self._example is None or abs(index - self._shown) < abs(self._example[0] - self._shown):
            self._example = index, admitted
        self._first = self._first or frame
        self._repeats += self._previous is not None and np.array_equal(admitted.values, self._previous.values)
        self._previous = admitted
        if frame.values.shape == self._first.values.shape and (
            len(self._samples) * self._count <= index * _SAMPLED_FRAMES
        ):
            self._samples.append(_Sample(admitted, self._config))

    def example(self) -> tuple[int, Frame]:
        """The frame to show, as preprocessing gets it, and its index. An InputError if none is usable."""
        for verdict in self._filter.flush():
            self._take(verdict)
        if self._example is None:
            raise InputError(f"no frame is usable: {'; '.join(self._faults()) or 'the recording is empty'}")
        return self._example

    def facts(self) -> dict[str, str]:
        assert self._first is not None
        geometry = self._first.geometry
        first, last, step = map(math.degrees, (geometry.angle_min, geometry.angle_max, geometry.angle_step))
        sweep = abs(geometry.row_time_step) * geometry.rows
        return {
            "frames": f"{self._count:,} of {geometry.rows} angles × {geometry.columns} ranges",
            "angles": f"{first:.1f}° to {last:.1f}° in steps of {abs(step):.3g}°, "
            + ("counter-clockwise" if step > 0 else "clockwise")
            + (", a full circle" if geometry.full_circle else "")
            + (f", swept in {sweep:.3g} s" if sweep else ""),
            "ranges": f"{geometry.range_min:.3f} to {geometry.range_max:.3f} m "
            f"in bins of {geometry.range_step * 1000:.4g} mm",
            "values": f"{self._first.values.dtype}, {'logarithmic' if geometry.logarithmic else 'linear'}",
            "rate": self._rate(),
            "gaps": self._gaps() or "none",
            "noise floor": self._noise_floor(),
            "coupling range": (f"{reach:.3f} m" if (reach := self._coupling()) else "none is seen")
            + f"; cells nearer than {self._cut():.3g} m are cut",
        }

    def findings(self) -> list[str]:
        """What looks wrong, a sentence each."""
        lines = self._faults()
        if gaps := self._gaps():
            lines.append(f"the stamps have gaps: {gaps}")
        if self._repeats:
            lines.append(f"{self._of_all(self._repeats)} repeat the frame before them exactly")
        if self._count == 1:
            lines.append("there is only one frame, and motion needs two")
        return lines + self._oddities()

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
        if len(self._stamps) < 2:
            return "unknown"
        step = float(np.median(np.diff(self._stamps)))
        duration = self._stamps[-1] - self._stamps[0]
        return f"{1 / step:.4g} Hz, a frame every {step:.4g} s for {duration:,.2f} s"

    def _gaps(self) -> str:
        steps = np.diff(self._stamps)
        count = len(long_steps(np.array(self._stamps)))
        if not count:
            return ""
        start = self._stamps[int(steps.argmax())] - self._stamps[0]
        return f"{count:,}; the longest lasts {steps.max():.4g} s, from {start:,.2f} s after the start"

    def _median(self, name: str) -> float:
        return float(np.median([getattr(sample, name) for sample in self._samples]))

    def _noise_floor(self) -> str:
        noise, peak = self._median("noise"), self._median("peak")
        if self._samples[0].geometry.logarithmic or not 0 < noise <= peak:
            return f"{noise:.4g} in the file's units, where the strongest echo has {peak:.4g}"
        level, margin = 20 * math.log10(noise), 20 * math.log10(peak / noise)
        return f"{level:.1f} dB ({noise:.3g}), {margin:.1f} dB below the strongest echo"

    def _cut(self) -> float:
        return coupling_range(self._samples[0].geometry, self._config)

    def _coupling(self) -> float:
        """How far the echoes reach that every frame has in most directions; 0 if there are none."""
        geometry = self._samples[0].geometry
        constant = np.all([sample.everywhere for sample in self._samples], axis=0)
        ranges = geometry.ranges[constant & (geometry.ranges < geometry.range_max / 4)]
        spacing = max(_COUPLING_SPACING, _COUPLING_BINS * geometry.range_step)
        chained = np.cumprod(np.diff(ranges, prepend=max(geometry.range_min, 0)) <= spacing).sum()
        return float(ranges[chained - 1]) + geometry.range_step / 2 if chained else 0.0

    def _oddities(self) -> list[str]:
        geometry, lines = self._samples[0].geometry, []
        if (reach := self._coupling()) > self._cut():
            lines.append(
                f"antenna coupling reaches past the cut; set preprocess.min_range to {1.1 * reach:.2g}"
            )
        empty = np.all([sample.empty_rows for sample in self._samples], axis=0)
        if empty.any():
            angles = ", ".join(f"{angle:.0f}°" for angle in np.degrees(geometry.angles[empty])[:4])
            more = ", ..." if empty.sum() > 4 else ""
            lines.append(f"no data ever comes from {counted(int(empty.sum()), 'angle')}: {angles}{more}")
        if (clipped := self._median("clipped")) > _CLIPPED_SHARE:
            lines.append(f"{clipped:.1%} of the cells sit at a frame's maximum: the values look clipped")
        noise, peak = self._median("noise"), self._median("peak")
        if not geometry.logarithmic and noise > 0 and peak < noise * 10 ** (_WEAK_DB / 20):
            lines.append(
                "no echo stands clear of the noise; if the values are logarithms, say so with --scale"
            )
        elif self._median("strongest_column") > 0.95 * geometry.columns:
            lines.append(
                "the strongest cells are the farthest: the ranges may be reversed, or the sweeps conjugated"
            )
        return lines


class _Sample:
    """The little that is kept of one frame."""

    def __init__(self, frame: Frame, config: PreprocessConfig) -> None:
        self.geometry = geometry = frame.geometry
        values: Array = frame.values.astype(np.float32)
        self.empty_rows = np.ptp(values, axis=1) == 0
        if not self.empty_rows.all():
            values = values[~self.empty_rows]
        beyond = values[:, geometry.ranges >= min(coupling_range(geometry, config), geometry.ranges[-1])]
        self.noise, self.peak = noise_level(beyond), float(beyond.max())
        self.clipped = (int((beyond == self.peak).sum()) - 1) / beyond.size
        self.strongest_column = int(values.max(axis=0).argmax())
        clear = self.noise * _CLEAR_FACTOR
        if geometry.logarithmic:
            clear = self.noise + _CLEAR_SHARE * (self.peak - self.noise)
        self.everywhere = np.quantile(values, 0.25, axis=0) > clear
