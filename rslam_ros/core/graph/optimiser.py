"""When the graph is solved. It happens beside the frames, in a thread."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.loop_closure import Closure
from rslam_ros.core.graph.solver import optimise

# Solving takes longer as the graph grows, so it happens less often and the cost of a frame stays the same.
# Pairs of a closure's gap, in keyframe spacings, and the frames to wait for each keyframe in the graph.
_PATIENCE = ((1.0, 0.01), (0.05, 0.1), (0.0, 0.3))
_LEAST_WAIT = 3
_DELAY, _DELAY_FOR_EACH_KEYFRAME = 2, 0.005
_ROUNDS, _ROUNDS_AFTER_A_SURPRISE = 2, 6


class Optimiser:
    """A result is taken a set number of frames after its start, so timing has no say in the trajectory.

    Should the thread need longer, a frame waits for it, unless `background` lets the result come later.
    """

    def __init__(self, spacing: float, background: bool) -> None:
        self._spacing, self._background = spacing, background
        self._job: Future[Array] | None = None
        self._frames = 0
        self._waiting: list[Closure] = []
        self._taken: list[Closure] = []

    @property
    def busy(self) -> bool:
        return self._job is not None

    def note(self, closures: list[Closure]) -> None:
        self._waiting += closures

    def trusted(self) -> Array:
        """The edges of the surprising closures that the poses do not follow yet."""
        return np.array([each.edge for each in self._taken + self._waiting if each.surprising], int)

    def due(self, keyframes: int) -> bool:
        if self.busy or not self._waiting:
            return False
        gap = max(each.gap for each in self._waiting) / self._spacing
        patience = next(frames for least, frames in _PATIENCE if gap >= least)
        return self._frames >= max(patience * keyframes, _LEAST_WAIT)

    def start(self, poses: Array, edges: Array) -> None:
        """The arrays are the thread's from here on."""
        trusted, worker = self.trusted(), ThreadPoolExecutor(1, "pose_graph")
        rounds = _ROUNDS_AFTER_A_SURPRISE if len(trusted) else _ROUNDS
        self._job = worker.submit(optimise, poses, edges, rounds, trusted)
        worker.shutdown(wait=False)
        self._taken, self._waiting, self._frames = self._waiting, [], 0

    def tick(self, keyframes: int) -> Array | None:
        """Call at every frame. The poses of the keyframes that the job had, when their time has come."""
        self._frames += 1
        if self._job is None or self._frames < _DELAY + _DELAY_FOR_EACH_KEYFRAME * keyframes:
            return None
        if self._background and not self._job.done():
            return None
        job, self._job, self._taken = self._job, None, []
        return job.result()

    def cancel(self, *, solved: bool) -> None:
        """Forget a running job, because the poses have moved. If they are `solved`, nothing waits."""
        self._waiting = [] if solved else self._taken + self._waiting
        self._job, self._taken = None, []
