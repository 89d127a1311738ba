"""The queue between a node's subscriptions and its work, where the two policies differ."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from rslam_ros.nodes.runtime.health import Health

Item = TypeVar("Item")


class FrameQueue(Generic[Item]):
    """Live, it keeps at most `capacity` items, and none for over `patience` seconds if a newer one waits."""

    def __init__(
        self, live: bool, health: Health, wake: Callable[[], None], capacity: int = 6, patience: float = 0.3
    ) -> None:
        self._live, self._capacity, self._patience = live, capacity, patience
        self._health, self._wake = health, wake
        self._lock = threading.Lock()
        self._items: deque[tuple[float, Item]] = deque()
        self._last_arrival: float | None = None

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        with self._lock:
            self._last_arrival = time.monotonic()
            self._items.append((self._last_arrival, item))
            while self._live and len(self._items) > self._capacity:
                self._drop()
        self._wake()

    def take(self, ready: Callable[[Item, float], bool] = lambda item, waited: True) -> Item | None:
        """The oldest item, if `ready` accepts it, given the seconds that it has waited."""
        with self._lock:
            now = time.monotonic()
            while self._live and len(self._items) > 1 and now - self._items[0][0] > self._patience:
                self._drop()
            if not self._items:
                return None
            arrival, item = self._items.popleft()
        # Outside the lock, because `ready` may take long, and nothing is to hold up arrivals.
        if ready(item, now - arrival):
            return item
        with self._lock:
            self._items.appendleft((arrival, item))
        return None

    def silent(self, seconds: float) -> bool:
        """Whether nothing has ever come, or not for this long."""
        return self._last_arrival is None or time.monotonic() - self._last_arrival > seconds

    def _drop(self) -> None:
        self._items.popleft()
        self._health.fault("overrun", "dropped the oldest frame, so as not to lag; policy:=replay keeps all")
