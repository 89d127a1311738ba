"""Radar SLAM: range-angle frames in, a trajectory and an occupancy map out. Start with `Slam`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from rslam_ros.core.errors import RslamError, SkippedFrame

if TYPE_CHECKING:
    from rslam_ros.api.slam import Map, PoseEstimate, Slam

__version__ = "0.1.0"
__all__ = ["Map", "PoseEstimate", "RslamError", "SkippedFrame", "Slam"]


def __getattr__(name: str) -> Any:
    """The API is loaded on first use: `rslam --help` and the launch files must not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("rslam_ros.api.slam"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
