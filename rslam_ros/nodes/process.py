"""A node's process, from its signals and environment to its exit code."""

from __future__ import annotations

import ctypes
import importlib
import os
import signal
import sys

from rslam_ros.core.errors import RslamError
from rslam_ros.nodes.middleware import use_large_message_profile

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def run(module: str, node_class: str) -> int:
    """Run a class of `nodes.stages` until it is done, or until Ctrl-C or SIGTERM."""
    # A signal only leaves a note, so it can interrupt neither an import nor a file being written.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    # Four processes share the cores; the libraries read these as they are loaded.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    _keep_freed_memory()
    # By default, a frame would wait up to 5 ms for a background thread after each of numpy's calls.
    sys.setswitchinterval(0.0005)
    use_large_message_profile()
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(f"{module}: {error}; source a ROS 2 installation, or install the extra [ros]", file=sys.stderr)
        return 1

    stage = getattr(importlib.import_module(f"rslam_ros.nodes.stages.{module}"), node_class)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        stage().run(lambda: bool(signals))
    except (RslamError, OSError) as error:
        print(f"{module}: {error}", file=sys.stderr)
        return 1
    finally:
        rclpy.shutdown()
        # A launch file repeats Ctrl-C, and Python restores the default handlers as it exits.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0


def _keep_freed_memory() -> None:
    """glibc hands a frame's buffers back to the kernel; faulting them in again costs more than the frame."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
