"""The numbers that the report's script draws, of a size that does not grow with the recording."""

from __future__ import annotations

import base64
import math
from typing import Any

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.report.maps import bounds, map_picture
from rslam_ros.report.metrics import Errors, interruptions
from rslam_ros.report.previews import ScanPreviews
from rslam_ros.report.stretches import Stretches

_MOST_FRAMES = 5000
_MOST_CLOSURES = 1000
_MOST_MAP_PIXELS = 1600
_INT16 = 32767


def page_data(
    occupancy: OccupancyMap,
    stretches: Stretches,
    errors: Errors | None,
    quality: Array | None,
    seconds: Array | None,
    views: ScanPreviews | None,
    closures: Array | None,
) -> dict[str, Any]:
    """`frames` has a list for each quantity, with a place for each frame shown; None is unknown."""
    trajectory = stretches.trajectory
    series = _series(trajectory, errors, quality, seconds)
    if stretches.unsure.any():
        series["unsure"] = trajectory[:, 0], stretches.unsure
    stamps = np.unique(np.concatenate([times for times, _ in series.values()]))
    columns = {name: _spread_over(stamps, *each) for name, each in series.items()}
    points = views.points if views else {}
    viewed = np.flatnonzero(np.isin(stamps, list(points)))
    shown = np.union1d(_telling_frames(columns, len(stamps)), viewed)
    frames = {"number": shown + 1, "time": stamps[shown] - stamps[:1]}
    frames |= {name: values[shown] for name, values in columns.items()}

    view = bounds(occupancy, trajectory, errors.truth if errors else None)
    picture, extent = map_picture(occupancy, max(view[1] - view[0], view[3] - view[2]) / _MOST_MAP_PIXELS)
    encoded = cv2.imencode(".png", picture[..., ::-1], (cv2.IMWRITE_PNG_COMPRESSION, 6))[1]
    resumed = trajectory[interruptions(trajectory[:, 0]), 0]
    closures = np.zeros((0, 4)) if closures is None else closures
    return {
        "count": len(stamps),
        "frames": {name: _listed(values) for name, values in frames.items()},
        "breaks": np.unique(np.searchsorted(stamps[shown], resumed)).tolist(),
        "bounds": view,
        "map": {"extent": extent, "png": _base64(encoded)},
        "closures": closures[:: len(closures) // _MOST_CLOSURES + 1].round(4).tolist(),
        **_views([points[stamp] for stamp in stamps[viewed]], np.searchsorted(shown, viewed)),
    }


def _series(
    trajectory: Array, errors: Errors | None, quality: Array | None, seconds: Array | None
) -> dict[str, tuple[Array, Array]]:
    series = {name: (trajectory[:, 0], trajectory[:, at]) for at, name in enumerate(("x", "y", "heading"), 1)}
    if errors:
        true = {"trueX": errors.truth[:, 1], "trueY": errors.truth[:, 2], "error": errors.position}
        series |= {name: (errors.truth[:, 0], values) for name, values in true.items()}
        series["headingError"] = errors.truth[:, 0], abs(errors.heading)
    for name, rows in (("quality", quality), ("seconds", seconds)):
        if rows is not None and len(rows):
            series[name] = rows[:, 0], rows[:, 1]
    return series


def _spread_over(stamps: Array, times: Array, values: Array) -> Array:
    column = np.full(len(stamps), np.nan)
    column[np.searchsorted(stamps, times)] = values
    return column


def _telling_frames(columns: dict[str, Array], count: int) -> Array:
    """All of a short recording. Of each stretch of a long one the first, and the worst by each measure."""
    if count <= _MOST_FRAMES:
        return np.arange(count)
    signs = {"error": 1, "headingError": 1, "quality": -1, "seconds": 1, "unsure": 1}
    measures = [sign * columns[name] for name, sign in signs.items() if name in columns]
    length = math.ceil(count * (1 + len(measures)) / _MOST_FRAMES)
    starts = np.arange(0, count, length)
    chosen = [starts, np.array([count - 1])]
    for values in measures:
        padded = np.full(len(starts) * length, -np.inf)
        padded[:count] = np.nan_to_num(values, nan=-np.inf)
        chosen.append(starts + padded.reshape(-1, length).argmax(axis=1))
    return np.unique(np.concatenate(chosen))


def _views(clouds: list[Array], places: Array) -> dict[str, Any]:
    """Each cloud as int16 triples: x and y in `viewUnit` metres, and a level up to 255."""
    points = np.vstack([np.zeros((1, 3)), *clouds])[:, :2]
    unit = float(abs(points).max()) / _INT16 or 1.0
    # A few distant ghosts must not shrink the rest.
    low, high = np.percentile(points, (2, 98), axis=0)
    return {
        "viewUnit": unit,
        "viewBounds": [min(low[0], -0.5), max(high[0], 0.5), min(low[1], -0.5), max(high[1], 0.5)],
        "views": [
            [place, _base64(np.rint(cloud * (1 / unit, 1 / unit, 255)).astype("<i2"))]
            for place, cloud in zip(places.tolist(), clouds, strict=True)
        ],
    }


def _listed(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(5).tolist()]


def _base64(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()
