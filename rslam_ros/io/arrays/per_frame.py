"""What may differ from one frame of an array file to the next: row times, angles and the number of rows."""

from dataclasses import replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.arrays.variables import Variables
from rslam_ros.io.options import STAMP_UNITS
from rslam_ros.io.row_times import with_row_times

# The columns of the optional `geometries`, which has a row for each frame.
GEOMETRY_FIELDS = ("angle_min", "angle_step", "range_min", "range_max", "row_time_first", "row_time_step")
# Row times that span this many frame periods are in a smaller unit than seconds.
_MOST_PERIODS = 20


class FrameGeometries:
    def __init__(
        self,
        variables: Variables,
        shared: Geometry,
        grid: AngleGrid,
        stamps: Array,
        frames_first: bool,
        notes: list[str],
    ) -> None:
        """`frames_first` is whether the frames' axis comes before the angles' in the file."""
        self._shared, self._grid, self._notes = shared, grid, notes
        self._times = _row_times(variables, stamps, grid.measured, frames_first)
        if self._times is not None and len(self._times) == 1:
            self._shared, self._times = with_row_times(shared, self._times[0], grid, notes), None
        count, listed = len(stamps), variables.find("geometries")
        if listed is not None and listed.shape != (count, len(GEOMETRY_FIELDS)):
            raise InputError(f"{listed} must be {count} × {len(GEOMETRY_FIELDS)}, a row for each frame")
        self._listed = listed.whole() if listed else None
        rows = variables.find("row_counts")
        self._rows = rows.vector("iu") if rows and listed else np.full(count, shared.rows)
        if len(self._rows) != count or not ((self._rows > 1) & (self._rows <= shared.rows)).all():
            raise InputError(f"{rows} must give each of the {count} frames 2 to {shared.rows} rows")

    def of(self, index: int, clockwise: bool) -> Geometry:
        if self._listed is not None:
            own = dict(zip(GEOMETRY_FIELDS, self._listed[index].tolist(), strict=True))
            if clockwise:
                own |= {name: -own[name] for name in ("angle_min", "angle_step")}
            return replace(self._shared, rows=int(self._rows[index]), **own)
        if self._times is not None:
            return with_row_times(self._shared, self._times[index], self._grid, self._notes)
        return self._shared


def _row_times(variables: Variables, stamps: Array, rows: int, frames_first: bool) -> Array | None:
    """Seconds from the stamp: one line for all frames, or one for each."""
    variable = variables.find("row_times")
    if variable is None or 0 in variable.shape:
        return None
    times: Array = np.atleast_2d(variable.whole().squeeze()) * STAMP_UNITS[variable.unit("row_times") or "s"]
    if len(times) > 1 and (
        times.shape[1] != rows or (len(times) == rows == len(stamps) and not frames_first)
    ):
        times = times.T
    if times.shape not in ((1, rows), (len(stamps), rows)):
        raise InputError(
            f"{variable} must have a value for each of the {rows} angles, or be {len(stamps)} × {rows}"
        )
    steps = np.diff(stamps[np.isfinite(stamps)])
    period = float(np.median(steps)) if len(steps) else 0.0
    span = float(np.ptp(times, axis=1).max())
    if span > _MOST_PERIODS * period > 0:
        raise InputError(
            f"{variable.name} span {span:g}, but frames are {period:g} s apart; "
            "save them in seconds, or as row_times_ms"
        )
    # Times on the stamps' own clock rise from frame to frame as the stamps do.
    if len(times) > 1 and period > 0 and np.median(np.diff(times.mean(axis=1))) > period / 2:
        times = times - stamps[:, None]
    return times
