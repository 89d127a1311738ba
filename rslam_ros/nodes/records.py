"""The core's values as the flat, named arrays that cross a link. Nothing is rounded on the way."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame, Geometry, SparseFrame
from rslam_ros.core.observation import ECHO, Observation


def observation_arrays(observation: Observation) -> dict[str, Array]:
    cells = observation.filtered
    arrays = {
        "geometry": np.array(astuple(cells.geometry), np.float64),
        "cell_rows": cells.rows,
        "cell_columns": cells.columns,
        "cell_values": cells.values,
        "scan": observation.scan,
        "echoes": np.ascontiguousarray(observation.echoes).view(np.float32),
    }
    if observation.intensity is not None:
        arrays["intensity"] = observation.intensity.values
        arrays["intensity_geometry"] = np.array(astuple(observation.intensity.geometry), np.float64)
    return arrays


def has_observation(arrays: Mapping[str, Array]) -> bool:
    """A frame that was skipped still goes down the chain, without one, so that its source hears of it."""
    return "geometry" in arrays


def read_observation(stamp: float, arrays: Mapping[str, Array]) -> Observation:
    geometry = Geometry.from_numbers(arrays["geometry"].tolist())
    cells = SparseFrame(arrays["cell_rows"], arrays["cell_columns"], arrays["cell_values"], geometry)
    intensity = None
    if "intensity" in arrays:
        coarse = Geometry.from_numbers(arrays["intensity_geometry"].tolist())
        intensity = Frame(arrays["intensity"].reshape(coarse.rows, coarse.columns), coarse, stamp)
    return Observation(round(stamp, 9), cells, arrays["scan"], arrays["echoes"].view(ECHO), intensity)
