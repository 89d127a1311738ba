"""Brings the masked frame down to a bounded size."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.frame import Geometry, SparseFrame

_MOST_COLUMNS = 2200


def pooled_geometry(geometry: Geometry, factor: int, columns: int, start: int = 0) -> Geometry:
    """The geometry of `columns` bins that each join `factor` of the original ones, from `start` on."""
    first = geometry.range_min + geometry.range_step * (start + (factor - 1) / 2)
    last = first + geometry.range_step * factor * (columns - 1)
    return replace(geometry, columns=columns, range_min=first, range_max=last)


def thinned_geometry(geometry: Geometry) -> tuple[Geometry, int]:
    """After pooling in range, and how many bins each of its own joins."""
    factor = math.ceil(geometry.columns / _MOST_COLUMNS)
    return pooled_geometry(
        geometry, factor, math.ceil(geometry.columns / factor)
    ) if factor > 1 else geometry, factor


def thinned(cells: SparseFrame, most: int) -> SparseFrame:
    """The `most` strongest cells after pooling in range by the maximum, which loses no narrow echo."""
    rows, columns, values = cells.rows, cells.columns, cells.values
    geometry, factor = thinned_geometry(cells.geometry)
    if factor > 1:
        columns = columns // factor
        if len(values):
            first = np.ones(len(values), bool)
            first[1:] = (columns[1:] != columns[:-1]) | (rows[1:] != rows[:-1])
            starts = np.flatnonzero(first)
            rows, columns, values = rows[starts], columns[starts], np.maximum.reduceat(values, starts)
    if len(values) > most:
        least = np.partition(values, -most)[-most]
        kept = values > least
        kept[np.flatnonzero(values == least)[: most - np.count_nonzero(kept)]] = True
        (keep,) = kept.nonzero()
        rows, columns, values = rows.take(keep), columns.take(keep), values.take(keep)
    return SparseFrame(rows.astype(np.uint16), columns.astype(np.uint16), values, geometry)
