"""Telling a frame that is merely late from time that has jumped back, as when a bag loops."""

from __future__ import annotations

import math
import time
from typing import Generic, TypeVar

Item = TypeVar("Item")

# Less than this far back is lateness, however often it happens.
JUMP_SECONDS = 1.0
# One wrong stamp must not cost the map: a jump takes this many rising stamps, or the clock's word.
_FRAMES_TO_BELIEVE = 3
_HOLD_SECONDS = 3.0


class Timeline(Generic[Item]):
    def __init__(self) -> None:
        self._first, self._last, self._last_clock = math.inf, -math.inf, -math.inf
        self._doubted: list[float] = []
        self._held: list[Item] = []
        self._held_at = 0.0

    def sort(self, stamp: float, clock: float, item: Item) -> tuple[list[Item], list[Item]]:
        """The items to process now: those of the present timeline, then those that start a new one."""
        far_back = stamp < self._last - JUMP_SECONDS or stamp <= self._first < self._last
        follows = bool(self._doubted) and self._doubted[-1] < stamp < self._last
        if not (far_back or follows):
            self._doubted = []
            if stamp > self._last:
                self._first, self._last, self._last_clock = min(self._first, stamp), stamp, clock
            return [*self._release(), item], []
        late = []
        if not follows:
            late, self._doubted = self._release(), []
        self._doubted.append(stamp)
        self._held.append(item)
        self._held_at = time.monotonic()
        if len(self._doubted) < _FRAMES_TO_BELIEVE and clock > self._last_clock - JUMP_SECONDS:
            return late, []
        self._first, self._last, self._last_clock, self._doubted = self._doubted[0], stamp, clock, []
        return late, self._release()

    def overdue(self) -> list[Item]:
        """Items held in doubt that nothing has followed."""
        return self._release() if time.monotonic() - self._held_at > _HOLD_SECONDS else []

    def _release(self) -> list[Item]:
        held, self._held = self._held, []
        return held
