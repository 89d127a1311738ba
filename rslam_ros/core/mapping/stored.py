"""A map as plain arrays, for a session file. Whatever version has been written must stay readable.

The views are stored and not the grid: they can be moved, added to, and drawn better by a later release.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.mapping.views import MOST_FRAMES, POINT, View
from rslam_ros.core.pose import Pose

_VERSION = 1
# Stored by index: append only.
_METHODS = ("auto", "published")
_FURTHEST = 1e9


def pack(config: MappingConfig, views: list[View]) -> dict[str, Array]:
    points = np.concatenate([np.zeros(0, POINT), *(view.points for view in views)])
    return {
        "version": np.array([_VERSION], np.int32),
        "method": np.array([_METHODS.index(config.method)], np.int32),
        "resolution": np.array([config.resolution]),
        "stamps": np.array([view.stamp for view in views], float),
        "poses": np.array([view.pose for view in views], float).reshape(-1, 3),
        "spans": np.array([view.span for view in views], float).reshape(-1, 2),
        "frames": np.array([view.frames for view in views], np.int32),
        "counts": np.array([len(view.points) for view in views], np.int32),
        "points": points.view("<f4").reshape(-1, 4),
    }


def unpack(state: Mapping[str, Array]) -> tuple[MappingConfig, list[View]]:
    version = _whole(state, "version", 1, 1, 2**31)[0]
    if version > _VERSION:
        raise InputError(f"the stored map has version {version}, and this release reads up to {_VERSION}")
    method = _METHODS[_whole(state, "method", 1, 0, len(_METHODS) - 1)[0]]
    stamps = _numbers(state, "stamps", (np.size(state.get("stamps", 0)),), -1e12, 1e12)
    count = len(stamps)
    resolution = _numbers(state, "resolution", (1,), 1e-9 if count else 0, _FURTHEST)[0]
    poses = _numbers(state, "poses", (count, 3), -_FURTHEST, _FURTHEST)
    spans = _numbers(state, "spans", (count, 2), -_FURTHEST, _FURTHEST)
    if not ((spans[:, 1] > spans[:, 0]) & (spans[:, 1] - spans[:, 0] < 1.01 * math.tau)).all():
        _damaged("spans", "must each cover between 0 and 360°")
    frames, counts = _whole(state, "frames", count, 1, MOST_FRAMES), _whole(state, "counts", count, 0, 2**31)
    columns = _numbers(state, "points", (sum(counts), 4), -1e30, 1e30)
    points = np.array(columns, "<f4", order="C").view(POINT).reshape(-1)
    if (columns[:, [0, 2, 3]] < 0).any() or (points["surface"] > 1).any():
        _damaged("points", "has a negative range or SNR, or a weight outside 0 to 1")
    rows = zip(
        stamps.tolist(), poses.tolist(), spans.tolist(), frames, counts, np.cumsum(counts), strict=True
    )
    return MappingConfig(method, float(resolution)), [
        View(stamp, Pose(*pose), (span[0], span[1]), points[end - size : end], seen)
        for stamp, pose, span, seen, size, end in rows
    ]


def _numbers(state: Mapping[str, Array], name: str, shape: tuple[int, ...], low: float, high: float) -> Array:
    if name not in state:
        _damaged(name, "is missing")
    values = np.asarray(state[name])
    if values.dtype.kind not in "iuf" or values.shape != shape:
        _damaged(name, f"must be numbers of shape {shape}, not {values.dtype} of shape {values.shape}")
    if not ((values >= low) & (values <= high)).all():
        _damaged(name, f"has a value outside {low:g} to {high:g}")
    return values


def _whole(state: Mapping[str, Array], name: str, count: int, low: int, high: int) -> list[int]:
    values = _numbers(state, name, (count,), low, high)
    if (values % 1).any():
        _damaged(name, "must be whole numbers")
    return [int(value) for value in values]


def _damaged(name: str, fault: str) -> NoReturn:
    raise InputError(f"the stored map is damaged: `{name}` {fault}")
