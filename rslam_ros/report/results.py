"""The folder of results that every command with a trajectory and a map writes."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rslam_ros import __version__
from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED, OccupancyMap
from rslam_ros.io.atomic import write_together
from rslam_ros.io.results.nav2 import map_files
from rslam_ros.io.results.tum import format_tum
from rslam_ros.report import metrics
from rslam_ros.report.overview import draw_overview
from rslam_ros.report.page import report_page
from rslam_ros.report.previews import ScanPreviews
from rslam_ros.report.stretches import Stretches


@dataclass(frozen=True, eq=False)
class Result:
    """Trajectories are rows of stamp, x, y and heading; `quality`, rows of stamp and match quality."""

    title: str
    trajectory: Array
    occupancy: OccupancyMap
    # Entries of summary.json that only the caller knows: method, reason, frames, timing, settings.
    facts: Mapping[str, Any]
    online: Array | None = None
    truth: Array | None = None
    quality: Array | None = None
    warnings: list[str] = field(default_factory=list)
    # Rows of stamp and CPU seconds.
    seconds: Array | None = None
    views: ScanPreviews | None = None
    # Rows of x0, y0, x1 and y1.
    closures: Array | None = None
    # Whether the poses are in the frame of an earlier map, and so need not start at the origin.
    in_saved_map: bool = False
    # The stamps of the poses that are only predictions, and of those that are not tied to the map.
    predicted: Array = field(default_factory=lambda: np.zeros(0))
    untied: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def stretches(self) -> Stretches:
        stamps = self.trajectory[:, 0]
        return Stretches(self.trajectory, np.isin(stamps, self.predicted), np.isin(stamps, self.untied))


def check_output_folder(folder: Path) -> None:
    """Refuse before the work what could not be written after it. Nothing is created."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"cannot write into {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {folder}: {existing} is read-only")


def write_results(
    folder: Path, result: Result, extra_files: Mapping[str, bytes | str] | None = None
) -> dict[str, Any]:
    """Prepare every file, and only then replace the earlier ones. Returns what summary.json holds."""
    errors, warnings = _compared(result)
    summary = _summary(result, errors, warnings)
    method = str(summary.get("method", ""))
    shown = result.occupancy, result.stretches, errors
    files: dict[str, bytes | str] = {
        "trajectory.tum": format_tum(result.trajectory),
        "summary.json": json.dumps(summary, indent=2) + "\n",
        "overview.png": draw_overview(
            result.title, method, *shown, result.quality, views=result.views, closures=result.closures
        ),
        "report.html": report_page(
            result.title,
            summary,
            *shown,
            quality=result.quality,
            seconds=result.seconds,
            views=result.views,
            closures=result.closures,
        ),
        **({} if result.online is None else {"online.tum": format_tum(result.online)}),
        **(extra_files or {}),
    }
    contents = {folder / name: content for name, content in files.items()}
    write_together(contents | map_files(folder / "map.yaml", result.occupancy))
    return summary


def _compared(result: Result) -> tuple[metrics.Errors | None, list[str]]:
    """A truth that does not fit is found out only at the end, and must not cost the run."""
    if result.truth is None or not len(result.trajectory):
        return None, []
    # A truth that starts at the origin is in a frame of its own.
    same_start = not result.in_saved_map or bool(np.abs(result.truth[0, 1:]).max() < 1e-6)
    try:
        errors = metrics.trajectory_errors(result.trajectory, result.truth, same_start=same_start)
    except InputError as error:
        return None, [f"no errors were computed: {error}"]
    if errors.paired_in_order:
        return errors, [
            "the truth has other stamps than the frames but as many poses, so they are paired in order"
        ]
    if len(errors.position) < len(result.trajectory):
        return errors, [f"the truth covers only {len(errors.position)} of the {len(result.trajectory)} poses"]
    return errors, []


def _summary(result: Result, errors: metrics.Errors | None, warnings: list[str]) -> dict[str, Any]:
    stamps = result.trajectory[:, 0]
    gaps = metrics.gaps(stamps)
    cells, resolution = result.occupancy.trinary(), result.occupancy.resolution
    summary = {
        "version": __version__,
        **result.facts,
        "poses": len(stamps),
        "duration_s": float(stamps[-1] - stamps[0]) if len(stamps) else 0.0,
        "distance_m": result.stretches.distance,
        **result.stretches.summary(),
        "gaps": {"count": len(gaps), "longest_s": float(gaps.max(initial=0))},
        "map": {
            "resolution_m": resolution,
            "width": cells.shape[1],
            "height": cells.shape[0],
            "occupied_cells": int(np.count_nonzero(cells == OCCUPIED)),
            "free_cells": int(np.count_nonzero(cells == FREE)),
        },
        **({"errors": errors.summary()} if errors else {}),
        "warnings": [*result.warnings, *warnings, *filter(None, [result.occupancy.note])],
    }
    # The longest entry reads best at the end.
    return dict(sorted(summary.items(), key=lambda entry: entry[0] == "settings"))
