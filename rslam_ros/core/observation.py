"""What preprocessing keeps of a frame: all that the later stages see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import ClassVar

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PointsConfig
from rslam_ros.core.frame import Geometry, SparseFrame

# Metres and radians in the radar's frame. `snr` is the peak's amplitude over the noise's RMS, and
# `contrast` over the RMS of the ranges around it: about 2 for a rough wall's speckle, more for a lone echo.
ECHO = np.dtype(
    [(name, "<f4") for name in ("range", "bearing", "range_sigma", "bearing_sigma", "snr", "contrast")]
)


@dataclass(frozen=True, eq=False)
class Observation:
    """One preprocessed frame. Angles rise. Each front end has a subclass, with what else it needs.

    `filtered` is the frame after GEM and NM, and `scan` has a float32 range for each of its rows (inf
    where there is none). `echoes` (dtype ECHO) is empty if the radar cannot tell echoes apart.
    """

    # The name of its front end.
    kind: ClassVar[str]
    stamp: float
    filtered: SparseFrame
    scan: Array
    echoes: Array

    @classmethod
    def from_arrays(cls, stamp: float, arrays: Mapping[str, Array]) -> Observation:
        return cls(*common_fields(stamp, arrays))

    def arrays(self) -> dict[str, Array]:
        """As named arrays of plain numbers, for a message. Nothing is rounded."""
        cells = self.filtered
        return {
            "kind": np.frombuffer(self.kind.encode(), np.uint8),
            "geometry": np.array(astuple(cells.geometry), np.float64),
            "cell_rows": cells.rows,
            "cell_columns": cells.columns,
            "cell_values": cells.values,
            "scan": self.scan,
            "echoes": np.ascontiguousarray(self.echoes).view(np.float32),
        }

    @property
    def bearing_blur(self) -> float:
        """Radians within which echoes merge into one; 0 if they stand apart."""
        return 0.0

    def levelled(self, tilt: Array, height: float, limits: PointsConfig) -> Observation:
        """Turned by the mount's 3 × 3 roll and pitch, less floor and ceiling. An image knows no heights."""
        return self

    def mirrored(self) -> Observation:
        """What an upside-down radar would have seen the right way up."""
        cells, echoes = self.filtered, self.echoes.copy()
        echoes["bearing"] *= -1
        rows = (cells.geometry.rows - 1 - cells.rows).astype(np.uint16)
        filtered = replace(cells, rows=rows, geometry=cells.geometry.mirrored())
        return replace(self, filtered=filtered, scan=self.scan[::-1].copy(), echoes=echoes)


def common_fields(stamp: float, arrays: Mapping[str, Array]) -> tuple[float, SparseFrame, Array, Array]:
    """The fields of every observation, from `Observation.arrays`."""
    geometry = Geometry.from_numbers(arrays["geometry"].tolist())
    cells = SparseFrame(arrays["cell_rows"], arrays["cell_columns"], arrays["cell_values"], geometry)
    return round(stamp, 9), cells, arrays["scan"], arrays["echoes"].view(ECHO)
