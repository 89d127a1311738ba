"""Process-wide settings for the programs that are ours. The Python API leaves its host process alone."""

import ctypes
import os
import sys

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Call this before numpy and OpenCV are imported, which is when they read their limits."""
    # The arrays are small: thread pools cost more than they give, and fight with the robot's other work.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    # glibc hands a frame's buffers back to the kernel; faulting them in again costs more than the frame.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
