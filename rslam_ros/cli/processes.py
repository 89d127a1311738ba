"""Node processes that a command starts, watches and stops, with no launch system."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rslam_ros.cli.console import warn
from rslam_ros.core.errors import RslamError
from rslam_ros.nodes.transport.start_gate import shut_gate

_PR_SET_PDEATHSIG = 1
# A node saves its results as it stops, which takes a while for a large map.
_STOP_SECONDS = 120


class NodeProcesses:
    """A context manager that leaves no process behind. `folder` takes the nodes' logs.

    No frame is sent before `release_frames`.
    """

    def __init__(self, folder: Path, parameters: Mapping[str, Any]) -> None:
        self._folder = folder
        self._parameters = folder / "parameters.yaml"
        # JSON is YAML in which no text can be taken for a number.
        self._parameters.write_text(
            json.dumps({"/**": {"ros__parameters": parameters}}, ensure_ascii=False), "utf-8"
        )
        self._gate = folder / "gate"
        self._environment = shut_gate(self._gate)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._relayed: set[str] = set()

    def __enter__(self) -> NodeProcesses:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes.values():
            process.kill()
            process.wait()

    def start(self, role: str, arguments: Sequence[str] = ()) -> None:
        """Call before any thread is started: Python code runs between fork and exec."""
        command = [sys.executable, "-m", f"rslam_ros.nodes.{role}", *arguments]
        with (self._folder / f"{role}.log").open("wb") as log:
            self._processes[role] = subprocess.Popen(
                [*command, "--ros-args", "--params-file", str(self._parameters)],
                env={
                    **os.environ,
                    **self._environment,
                    "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity} {message}",
                    "RCUTILS_COLORIZED_OUTPUT": "0",
                },
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C then reaches this process alone, which stops the others in order.
                start_new_session=True,
                preexec_fn=partial(_end_with_parent, os.getpid()),
            )

    def release_frames(self) -> None:
        self._gate.unlink(missing_ok=True)

    def has_finished(self, source: str) -> bool:
        """Whether the source of the frames is done. Any other end of a node is an RslamError."""
        for role, process in self._processes.items():
            if process.poll() is not None and (process.returncode or role != source):
                raise self._failure(role)
        return self._processes[source].returncode == 0

    def stop(self) -> None:
        """Have the nodes save and end one after another, so that each hears the last of the one before."""
        for role, process in self._processes.items():
            process.terminate()
            try:
                # A node that is still starting has no handler yet, and nothing to save.
                if process.wait(_STOP_SECONDS) not in (0, -signal.SIGTERM):
                    raise self._failure(role)
            except subprocess.TimeoutExpired:
                raise RslamError(f"the {role} node did not stop within {_STOP_SECONDS} s") from None

    def relay_warnings(self) -> None:
        """Show what the nodes warn of, once each. Waiting for one another is how they start."""
        for role in self._processes:
            for line in self._log(role):
                severity, _, message = line.partition(" ")
                if severity in ("WARN", "ERROR") and message not in self._relayed:
                    self._relayed.add(message)
                    if not message.startswith("waiting for") or "transform" in message:
                        warn(f"{role}: {message}")

    def _log(self, role: str) -> list[str]:
        """Whole lines only."""
        return (self._folder / f"{role}.log").read_text("utf-8", "replace").split("\n")[:-1]

    def _failure(self, role: str) -> RslamError:
        code, lines = self._processes[role].returncode, self._log(role)
        if code > 0 and lines:
            return RslamError(f"the {role} node failed: {lines[-1].removeprefix(f'{role}: ')}")
        return RslamError(f"the {role} node " + (f"was ended by signal {-code}" if code else "stopped early"))


def _end_with_parent(parent: int) -> None:
    # The parent's own handler would swallow the signal until exec.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:
        os._exit(1)
