"""The one rule for late, repeated, stray and jumping stamps. Every entry point passes its frames through it.

One wrong stamp must cost one frame and no more. So a frame whose stamp leaves the timeline is held until the
next ones show whether time itself has moved.
"""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from rslam_ros.core.errors import SkippedFrame

Item = TypeVar("Item")
# Less than this far back is lateness, however often it happens.
JUMP_SECONDS = 1.0
# So many rising stamps move the timeline. A stray that is let through is then too near to outvote the rest.
_FRAMES_TO_BELIEVE = 3
# A first stamp of 0 before ones as large as this was never set.
_CALENDAR_SECONDS = 1e8


@dataclass(frozen=True)
class Verdict(Generic[Item]):
    stamp: float
    item: Item
    skipped: SkippedFrame | None = None
    # On the first frame of a new timeline: what happened. The map so far ends before it.
    jump: str = ""
    # Whether it is the first frame after a long silence.
    gap: bool = False


class StampFilter(Generic[Item]):
    """Every item gets one verdict. The stamps of those that pass rise, except at a jump."""

    def __init__(self) -> None:
        self.held: list[tuple[float, Item]] = []
        self.last = -math.inf
        self.period = JUMP_SECONDS / 2
        self._first, self._clock = math.inf, math.nan

    def put(self, stamp: float, item: Item, clock: float = math.nan) -> list[Verdict[Item]]:
        """`clock` is the time of arrival, by a clock that does not follow the stamps, if there is one."""
        if self.last == -math.inf:
            return [self._accept(stamp, item, clock)]
        held, ahead = self.held, stamp - self.last > max(_FRAMES_TO_BELIEVE * self.period, JUMP_SECONDS)
        if ahead and held and 0 <= held[-1][0] - stamp <= JUMP_SECONDS:
            return [_skipped(stamp, item, held[-1][0])]
        follows = bool(held) and (
            self.last < held[0][0] < stamp if ahead else held[-1][0] < stamp < self.last
        )
        behind = stamp < self.last - JUMP_SECONDS or stamp <= self._first < self.last
        verdicts: list[Verdict[Item]] = []
        while held and (not follows or held[-1][0] > stamp):
            verdicts.insert(0, _skipped(*held.pop(), self.last))
        if not (ahead or behind or follows):
            late = stamp <= self.last
            return [*verdicts, _skipped(stamp, item, self.last) if late else self._accept(stamp, item, clock)]
        held.append((stamp, item))
        elapsed = clock - self._clock
        vouched = abs(stamp - self.last - elapsed) < JUMP_SECONDS if ahead else elapsed < -JUMP_SECONDS
        return verdicts + (self._believe(clock) if vouched or len(held) >= _FRAMES_TO_BELIEVE else [])

    def flush(self) -> list[Verdict[Item]]:
        """When nothing follows the held frames: a gap is believed, and a step back is not."""
        if self.held and self.held[0][0] > self.last:
            return self._believe(math.nan)
        held, self.held = self.held, []
        return [_skipped(*each, self.last) for each in held]

    def _believe(self, clock: float) -> list[Verdict[Item]]:
        ((stamp, item), *others), self.held, jump = self.held, [], ""
        if stamp < self.last or (self._first == self.last == 0 and stamp > _CALENDAR_SECONDS):
            way = "back" if stamp < self.last else "ahead"
            jump = f"time jumped {way} from {self.last:.3f} to {stamp:.3f} s"
            self._first = stamp
        self.last, self._clock = stamp, clock
        return [
            Verdict(stamp, item, jump=jump, gap=not jump),
            *(self._accept(*each, clock) for each in others),
        ]

    def _accept(self, stamp: float, item: Item, clock: float) -> Verdict[Item]:
        self.period = stamp - self.last if self.last > -math.inf else self.period
        self._first, self.last, self._clock = min(self._first, stamp), stamp, clock
        return Verdict(stamp, item)


def refusal(stamp: float, last: float) -> SkippedFrame:
    """Why a frame cannot follow the one at `last`."""
    if stamp > last:
        return SkippedFrame(
            "misdated", f"the stamp {stamp:.6f} is far ahead of {last:.6f} and those after it"
        )
    if stamp == last:
        return SkippedFrame("duplicate", f"a second frame has the stamp {stamp:.6f}")
    return SkippedFrame("late", f"the frame at {stamp:.6f} came after {last:.6f}")


def _skipped(stamp: float, item: Item, last: float) -> Verdict[Item]:
    return Verdict(stamp, item, refusal(stamp, last))
