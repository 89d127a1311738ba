"""What the four nodes share: lifecycle, parameters, diagnostics and the two threads.

The executor's thread only receives, so DDS queues never overflow unseen. The main thread owns the stage:
it does the work, and services reach the stage through a queue of jobs.
"""

import json
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.task import Future as RosFuture
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from rslam_ros.core.errors import RslamError, SkippedFrame
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.runtime.parameters import Parameters
from rslam_ros.nodes.storage.output_folder import OutputFolder
from rslam_ros.nodes.transport.qos import advertise

Result = TypeVar("Result")

_IDLE_SECONDS = 0.05
_DIAGNOSTICS_SECONDS = 0.5


class StageNode(LifecycleNode):  # type: ignore[misc]
    def __init__(self, role: str) -> None:
        super().__init__(role)
        self.log = self.get_logger()
        self.settings = Parameters(self, role)
        self.live = self.settings.node.policy == "live"
        self.health = Health(self.log)
        self.saving = OutputFolder(self.settings, self.get_namespace(), self.health)
        self.active = False
        self.done = False
        self._configured = False
        # Not SimpleQueue: its `get` can wait for ever if the timeout passes while the thread is preempted.
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._requests = ReentrantCallbackGroup()
        self._diagnostics = advertise(self, DiagnosticArray, "/diagnostics")
        # Steady, so that a node still reports while the simulated clock stands.
        self.create_timer(_DIAGNOSTICS_SECONDS, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def begin(self) -> None:
        """Make a fresh stage."""

    def switch(self, active: bool) -> None:
        """Start or stop whatever runs outside `work`."""

    def work(self) -> bool:
        """Do one frame's work, or housekeeping. True if there may be more to do at once."""
        raise NotImplementedError

    def end(self) -> None:
        """Save what is to be kept of the stage."""

    def idle_seconds(self) -> float:
        """How long `work` can wait if nothing arrives."""
        return _IDLE_SECONDS

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Work until done or interrupted, then save and destroy the node."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        stopping = threading.Event()
        receiver = threading.Thread(target=self._receive, args=(executor, stopping), daemon=True)
        try:
            if self.settings.node.autostart:
                # Directly at first, so that a failure ends the process with its reason.
                self._configure()
                self.trigger_configure()
                self.trigger_activate()
            receiver.start()
            while not (self.done or interrupted()):
                self._serve(0.0 if self.active and self.work() else self.idle_seconds())
                self.saving.catch_up()
        finally:
            try:
                self._release()
            finally:
                stopping.set()
                # `wake` alone does not make `spin_once` return.
                executor.create_task(lambda: None)
                while receiver.is_alive():
                    self._serve(0.005)
                executor.shutdown()
                self.destroy_node()

    def wake(self) -> None:
        self._jobs.put(None)

    def offer(self, name: str, job: Callable[[], str | Future[str]]) -> None:
        """A Trigger service whose reply has the job's text, or the reason that it failed.

        The job runs in the main thread, and may hand its work to another. Messages keep arriving meanwhile.
        """

        def start() -> str | Future[str]:
            if not self._configured:
                raise RslamError(f"{self.get_name()} is not configured")
            return job()

        async def answer(_: Any, reply: Any) -> Any:
            try:
                outcome = await self._awaitable(self._submit(start))
                reply.message = outcome if isinstance(outcome, str) else await self._awaitable(outcome)
                reply.success = True
            except Exception as error:
                reply.message = _reason(error)
            return reply

        self.create_service(Trigger, f"~/{name}", answer, callback_group=self._requests)

    @contextmanager
    def handling(self, header: Header | None) -> Iterator[None]:
        """Time one frame's work; without a header it is no frame. What goes wrong costs that work alone."""
        start = time.perf_counter()
        try:
            yield
        except SkippedFrame as skipped:
            self.health.skipped(skipped)
        except Exception as error:
            self.health.fault("failed", f"a frame failed: {_reason(error)}")
        else:
            if header is not None:
                self.health.frame(self.now() - stamp_seconds(header.stamp), time.perf_counter() - start)

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds) / 1e9

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(lambda: self._activate(True))

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(lambda: self._activate(False))

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._release)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._release)

    def _submit(self, job: Callable[[], Result]) -> Future[Result]:
        """Have the main thread run `job` between two frames."""
        outcome: Future[Result] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(job())
            except Exception as error:
                outcome.set_exception(error)

        if threading.current_thread() is threading.main_thread():
            attempt()
        else:
            self._jobs.put(attempt)
        return outcome

    async def _awaitable(self, outcome: Future[Result]) -> Result:
        executor = self.executor
        settled = RosFuture(executor=executor)
        outcome.add_done_callback(lambda _: executor.create_task(settled.set_result, None))
        await settled
        return outcome.result()

    def _transition(self, job: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            self._submit(job).result()
        except (RslamError, OSError) as error:
            self.log.error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        if not self._configured:
            self.saving.begin()
            self.begin()
            self._configured = True

    def _activate(self, active: bool) -> None:
        if active != self.active:
            self.active = active
            self.switch(active)

    def _release(self) -> None:
        self._activate(False)
        if self._configured:
            # If the save fails, a cleanup does too, and the stage is still there.
            self.end()
            self._configured = False
            if self.saving.on:
                report = json.dumps(self.health.values(ended=True), indent=2) + "\n"
                self.saving.write({f"{self.get_name()}.json": report})
            self.saving.catch_up(last_chance=True)

    def _serve(self, timeout: float) -> None:
        try:
            job = self._jobs.get(timeout=timeout)
            while True:
                if job is not None:
                    job()
                job = self._jobs.get_nowait()
        except queue.Empty:
            pass

    def _receive(self, executor: SingleThreadedExecutor, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                executor.spin_once()
            except InvalidHandle:
                # Humble lets this through when the main thread has just replaced a subscription.
                pass
            except Exception as error:
                # rclpy raises from here for a transition that the state does not allow, among others.
                self.log.error(f"a message or request failed: {error}")

    def _report(self) -> None:
        status = self.health.status(self.get_fully_qualified_name(), self.active)
        header = Header(stamp=self.get_clock().now().to_msg())
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, RslamError | OSError) else f"{type(error).__name__}: {error}"
