"""The masked frame of a moving radar, drawn from its echoes.

GEM compares the cells of a column, and so takes a walking echo for several. Drawn anew, each echo is the arc
that a still radar would have seen.
"""

import math
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.pose import wrap
from rslam_ros.core.published.masking import angle_interpolation
from rslam_ros.core.published.thinning import thinned_geometry

# Radians from an arc's centre to half its height, as for the published radar. Matching needs only the centre.
_HALF_WIDTH = math.radians(9)
_FAINTEST_END = 0.05
_MOST_CELLS = 7000


@lru_cache(maxsize=8)
def arc_geometry(measured: Geometry) -> Geometry:
    """That which a still radar's masked frame would have."""
    return thinned_geometry(angle_interpolation(measured)[0])[0]


def row_of(geometry: Geometry, bearings: Array) -> Array:
    """Fractional, and outside the rows for a bearing outside the view."""
    middle = (geometry.rows - 1) / 2
    return middle + wrap(bearings - (geometry.angle_min + geometry.angle_step * middle)) / geometry.angle_step


def drawn_arcs(echoes: Array, geometry: Geometry, config: PreprocessConfig) -> SparseFrame:
    """The strongest echoes' cells that pass GEM and NM, row by row, as shares of the highest."""
    snr = echoes["snr"]
    top = float(snr.max(initial=1))
    floor = config.eta_cf or math.sqrt(-math.log(config.false_alarm_rate)) / top
    least = max(config.eta_cl, _FAINTEST_END)
    reach = round(_HALF_WIDTH * math.sqrt(-math.log2(least)) / geometry.angle_step)
    echoes = echoes.take(np.argsort(-snr)[: _MOST_CELLS // (2 * reach + 1)])
    # A scan vector takes a row's first strong cell for its nearest.
    echoes = echoes.take(np.argsort(echoes["range"]))
    centres = row_of(geometry, echoes["bearing"])[:, None]
    rows = np.rint(centres) + np.arange(-reach, reach + 1, dtype=np.float32)
    heights = np.exp2(-np.square((rows - centres) * np.float32(geometry.angle_step / _HALF_WIDTH)))
    values = heights * (echoes["snr"][:, None] / np.float32(top))
    columns = np.rint((echoes["range"] - geometry.range_min) / geometry.range_step)
    if geometry.full_circle:
        rows %= geometry.rows
    kept = (values >= floor) & (rows >= 0) & (rows < geometry.rows)
    (cells,) = (kept & ((columns >= 0) & (columns < geometry.columns))[:, None]).ravel().nonzero()
    rows = rows.take(cells).astype(np.uint16)
    order = rows.argsort(kind="stable")
    cells = cells.take(order)
    columns = columns.astype(np.uint16).take(cells // (2 * reach + 1))
    return SparseFrame(rows.take(order), columns, values.take(cells).astype(np.float32), geometry)
