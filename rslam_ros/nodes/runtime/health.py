"""What a node says about itself, in its log and on /diagnostics."""

import math
import statistics
import threading
import time
from collections import Counter, deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from rslam_ros.core.errors import SkippedFrame

# A fault is logged at most once, and keeps the status at WARN, for this many seconds.
_FAULT_SECONDS = 5.0
# Start-up order is arbitrary, so a short wait is not worth a log line.
_QUIET_WAIT_SECONDS = 2.0
_REPEAT_WAIT_SECONDS = 15.0
_RECENT_FRAMES = 50
# Faults that cost no frame.
_KEPT = ("masked", "blank", "no_wheels", "unsaved")


class Health:
    def __init__(self, logger: Any) -> None:
        # Further values to report.
        self.facts: dict[str, str | float] = {}
        self._error = ""
        self._cautions: dict[str, str] = {}
        self._logger = logger
        self._lock = threading.Lock()
        self._frames = 0
        self._counts: Counter[str] = Counter()
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_RECENT_FRAMES)
        self._logged: dict[str, float] = {}
        self._fault = (-math.inf, "")
        self._awaited, self._log_wait_at = "", 0.0

    def frame(self, latency: float, cost: float) -> None:
        """Note a finished frame, its age and the time that it took, in seconds."""
        with self._lock:
            self._frames += 1
            self._recent.append((time.monotonic(), latency, cost))

    def fault(self, kind: str, message: str, count: int = 1) -> None:
        now = time.monotonic()
        with self._lock:
            self._counts[kind] += count
            self._fault = now, message
            if now - self._logged.get(kind, -math.inf) >= _FAULT_SECONDS:
                self._logged[kind] = now
                self._logger.warning(f"{message} ({kind}: {self._counts[kind]} so far)")

    def skipped(self, reason: SkippedFrame) -> None:
        self.fault(reason.kind, f"skipped a frame: {reason}")

    def fail(self, error: str) -> None:
        """Report an error until it is cleared with an empty one."""
        if error != self._error:
            self._log(error)
        self._error = error

    def caution(self, subject: str, warning: str) -> None:
        """Report a warning until the same subject is given an empty one. The log has it once."""
        if warning and warning not in self._logged:
            self._log(warning)
        with self._lock:
            self._cautions[subject] = warning

    def tell(self, line: str) -> None:
        self._logger.info(line)

    def waiting(self, awaited: str, at_once: bool = False) -> None:
        """Name what the node cannot go on without; nothing once it has come."""
        now = time.monotonic()
        if awaited != self._awaited:
            self._awaited, self._log_wait_at = awaited, now + (0 if at_once else _QUIET_WAIT_SECONDS)
        elif awaited and now >= self._log_wait_at:
            self._log_wait_at = now + _REPEAT_WAIT_SECONDS
            self._logger.warning(f"waiting for {awaited}")

    def values(self, ended: bool = False) -> dict[str, str | float]:
        """Once the run has `ended`, the silence after its last frame does not lower the rate."""
        with self._lock:
            counts, recent, frames = dict(self._counts), list(self._recent), self._frames
        dropped = sum(count for kind, count in counts.items() if kind not in _KEPT)
        values: dict[str, str | float] = {"frames": frames, "dropped": dropped, "rate_hz": 0.0}
        if recent:
            times, latencies, costs = zip(*recent, strict=True)
            # A stream that has stopped sinks towards 0 Hz.
            silence = 0.0 if ended else time.monotonic() - times[-1]
            period = max((times[-1] - times[0]) / max(len(times) - 1, 1), silence)
            values["rate_hz"] = round(1 / period, 2) if len(times) > 1 and period else 0.0
            values["latency_ms"] = round(1000 * statistics.median(latencies), 1)
            values["processing_ms"] = round(1000 * statistics.median(costs), 1)
        return {**values, **counts, **self.facts}

    def status(self, name: str, active: bool) -> DiagnosticStatus:
        with self._lock:
            awaited, error, cautions = self._awaited, self._error, list(self._cautions.values())
            fault = self._fault[1] if time.monotonic() - self._fault[0] < _FAULT_SECONDS else ""
        troubles = "; ".join(filter(None, (awaited and f"waiting for {awaited}", error, fault, *cautions)))
        level, message = DiagnosticStatus.OK, str(self.facts.get("state", "running"))
        if not active:
            level, message = DiagnosticStatus.WARN, "not active"
        elif troubles:
            level, message = DiagnosticStatus.ERROR if error else DiagnosticStatus.WARN, troubles
        values = [KeyValue(key=key, value=str(value)) for key, value in self.values().items()]
        return DiagnosticStatus(level=level, name=name, message=message, hardware_id="radar", values=values)

    def _log(self, line: str) -> None:
        now = time.monotonic()
        if line and now - self._logged.get(line, -math.inf) >= _FAULT_SECONDS:
            self._logged[line] = now
            self._logger.warning(line)
