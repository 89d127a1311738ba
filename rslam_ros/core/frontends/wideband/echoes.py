"""Echo detection for wideband radars: range to a part of a bin, bearing to a part of a beam."""

from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.wideband.beams import (
    Beams,
    independent_beams,
    is_directed,
    measured_beams,
    peak_offsets,
)
from rslam_ros.core.frontends.wideband.peaks import (
    IN_VIEW,
    POWER_WITH_NEIGHBOUR,
    SIDE_LOBE,
    across_beams,
    as_echoes,
    clearest,
    range_peaks,
)
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.frontends.wideband.walk import is_walking
from rslam_ros.core.frontends.wideband.walking_echoes import walking_echoes
from rslam_ros.core.observation import ECHO

# With finer bins than this, a room's echoes stand apart.
_WIDEBAND_RANGE_STEP = 0.016
# If most of so many clear echoes lie within this part of a bin in the next row, nothing walks.
_WITNESSES, _SAME_RANGE = 12, 0.15


class Detection(NamedTuple):
    # Of dtype ECHO, nearest first, each as it was when the beam passed over it.
    echoes: Array
    # If the rows have times: what the echoes' walk says of the motion.
    sweep: Sweep | None = None
    # If they have none: whether they should.
    lacks_times: bool = False


def is_wideband(geometry: Geometry) -> bool:
    return geometry.range_step <= _WIDEBAND_RANGE_STEP and geometry.rows >= 5 and geometry.columns >= 64


def detect(frame: Frame, min_range: float) -> Detection:
    """What lies beyond `min_range` metres, in a frame of rising angles."""
    geometry = frame.geometry
    first_column = geometry.column_from(min_range)
    if geometry.columns - first_column < 3:
        return Detection(np.zeros(0, ECHO))
    beams = measured_beams(frame, first_column)
    if beams.time_step:
        return Detection(*walking_echoes(beams))
    echoes, steady = _still_echoes(independent_beams(beams))
    return Detection(echoes, lacks_times=not steady and is_walking(beams))


def detect_echoes(frame: Frame, min_range: float) -> Array:
    return detect(frame, min_range).echoes


def lacks_row_times(frame: Frame, min_range: float) -> bool:
    """Whether it is a wideband frame whose echoes walk, and whose rows have no times."""
    untimed = is_wideband(frame.geometry) and not frame.geometry.row_time_step
    return untimed and detect(frame.rising(), min_range).lacks_times


def _still_echoes(beams: Beams) -> tuple[Array, bool]:
    """The echoes, and whether they plainly keep their range from row to row."""
    amplitudes = beams.amplitudes
    width = amplitudes.shape[1]
    cells, peaks = range_peaks(amplitudes)
    beside = cells + np.array([[-width], [width]])
    right, left = amplitudes.take(beside, mode="wrap") * (
        beams.full_circle | ((beside >= 0) & (beside < amplitudes.size))
    )
    tops = (
        (peaks > right) & (peaks >= left) & (peaks**2 + np.maximum(left, right) ** 2 > POWER_WITH_NEIGHBOUR)
    )
    cells, trio = cells.compress(tops), np.array([right, peaks, left]).compress(tops, axis=1)
    columns = cells % width
    own = trio[1] > SIDE_LOBE * amplitudes.take(columns, axis=1).max(axis=0)
    own = np.flatnonzero(own & is_directed(amplitudes, columns, trio[1]))
    kept, contrast = clearest(amplitudes, cells[own])
    cells, trio = cells[own[kept]], trio.take(own[kept], axis=1)

    column_offsets, (row_offsets, row_sigmas) = peak_offsets(amplitudes, cells), across_beams(trio, contrast)
    clear = np.argsort(contrast)[-_WITNESSES:]
    beside = cells[clear] + np.where(trio[2, clear] > trio[0, clear], width, -width)
    unmoved = np.abs(peak_offsets(amplitudes, beside) - column_offsets[clear]) < _SAME_RANGE
    rows, columns = np.divmod(cells, width)
    found, seen = (rows + row_offsets, columns + column_offsets, row_sigmas), np.abs(row_offsets) < IN_VIEW
    echoes = as_echoes(beams, *(each[seen] for each in (*found, trio[1], contrast)))
    return echoes, bool(np.count_nonzero(unmoved) > 0.7 * len(clear))
