"""Brings the masked frame down to a bounded size."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rslam_ros.core.frame import Geometry, SparseFrame

_MOST_COLUMNS = 2200


def pooled_geometry(geometry: Geometry, factor: int, columns: int, start: int = 0) -> Geometry:
    """The geometry of `columns` bins that each join `factor` of the original ones, from `start` on."""
    first = geometry.range_min + geometry.range_step * (start + (factor - 1) / 2)
    last = first + geometry.range_step * factor * (columns - 1)
    return replace(geometry, columns=columns, range_min=first, range_max=last)


@lru_cache(maxsize=8)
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
    if factor > 1 and len(values):
        columns, values = columns // factor, values.copy()
        pools = rows.astype(np.uint32) * np.uint32(geometry.columns) + columns.astype(np.uint32)
        # A pool's cells are neighbours in the list, so a few doubling steps bring its maximum to the first.
        for step in 2 ** np.arange((factor - 1).bit_length()):
            np.maximum(values[:-step], values[step:] * (pools[step:] == pools[:-step]), out=values[:-step])
        (starts,) = np.append(True, pools[1:] != pools[:-1]).nonzero()
        rows, columns, values = rows.take(starts), columns.take(starts), values.take(starts)
    if len(values) > most:
        least = np.partition(values, -most)[-most]
        kept = values > least
        kept[np.flatnonzero(values == least)[: most - np.count_nonzero(kept)]] = True
        (keep,) = kept.nonzero()
        rows, columns, values = rows.take(keep), columns.take(keep), values.take(keep)
    return SparseFrame(rows.astype(np.uint16), columns.astype(np.uint16), values, geometry)
