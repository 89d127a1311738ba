"""A map as plain arrays, for a session file. Whatever version has been written must stay readable.

The views are stored and not the grid: they can be moved, added to, and drawn better by a later release.
"""

import math
from collections.abc import Mapping

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MappingConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.mapping.layout import Layout
from rslam_ros.core.mapping.views import MOST_DISTANCE, MOST_FRAMES, MOST_REACH, POINT, View, joined
from rslam_ros.core.pose import Pose
from rslam_ros.core.stored_arrays import StoredArrays

_VERSION = 1
# Stored by index: append only.
_METHODS = ("auto", "published")


def pack(layout: Layout, views: list[View]) -> dict[str, Array]:
    points = joined([np.zeros(0, POINT), *(view.points for view in views)])
    return {
        "version": np.array([_VERSION], np.int32),
        "method": np.array([_METHODS.index(layout.config.method)], np.int32),
        "resolution": np.array([layout.config.resolution]),
        "scatter_reach": np.array([layout.scatter_reach]),
        "stamps": np.array([view.stamp for view in views], float),
        "poses": np.array([view.pose for view in views], float).reshape(-1, 3),
        "spans": np.array([view.span for view in views], float).reshape(-1, 2),
        "frames": np.array([view.frames for view in views], np.int32),
        "inherited": np.array([view.inherited for view in views], np.int32),
        "counts": np.array([len(view.points) for view in views], np.int32),
        "points": points.view("<f4").reshape(-1, 4),
    }


def unpack(state: Mapping[str, Array], inherit: bool) -> tuple[Layout, list[View]]:
    stored = StoredArrays("map", state)
    version = stored.whole("version", 2**31, 1, low=1)[0]
    if version > _VERSION:
        raise InputError(f"the stored map has version {version}, and this release reads up to {_VERSION}")
    method = _METHODS[stored.whole("method", len(_METHODS), 1)[0]]
    stamps = stored.numbers("stamps", None, low=-1e12, high=1e12)
    count = len(stamps)
    resolution = stored.numbers("resolution", 1, low=1e-9 if count else 0)[0]
    reach = stored.numbers("scatter_reach", 1, low=0, high=1e9)[0] if "scatter_reach" in state else 0
    layout = Layout(MappingConfig(method, float(resolution)), float(reach))
    poses, spans = stored.numbers("poses", count, 3), stored.numbers("spans", count, 2)
    if not ((spans[:, 1] > spans[:, 0]) & (spans[:, 1] - spans[:, 0] < 1.01 * math.tau)).all():
        stored.damaged("spans", "must each cover between 0 and 360°")
    frames, counts = (
        stored.whole("frames", MOST_FRAMES + 1, count, low=1),
        stored.whole("counts", 2**31, count),
    )
    own = "inherited" in state and not inherit
    inherited = stored.whole("inherited", 2**31, count, low=-1) if own else np.arange(count)
    columns = stored.numbers("points", int(counts.sum()), 4, low=-1e30, high=1e30)
    points = np.array(columns, "<f4", order="C").view(POINT).reshape(-1)
    if (columns[:, [0, 2, 3]] < 0).any() or (points["surface"] > 1).any():
        stored.damaged("points", "has a negative range or SNR, or a weight outside 0 to 1")
    if points["range"].max(initial=0) > MOST_REACH * layout.cell:
        stored.damaged("points", f"has a range over the limit of {MOST_REACH} cells")
    if np.abs(poses).max(initial=0) > MOST_DISTANCE * layout.cell:
        stored.damaged("poses", f"has a pose over the limit of {MOST_DISTANCE} cells from the origin")
    parts = stamps, poses, spans, frames, inherited, counts, np.cumsum(counts)
    return layout, [
        View(stamp, Pose(*pose), (span[0], span[1]), points[end - size : end], seen, index)
        for stamp, pose, span, seen, index, size, end in zip(*(each.tolist() for each in parts), strict=True)
    ]
