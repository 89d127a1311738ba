"""What preprocessing keeps of a frame: all that the estimators and mappers see."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame, SparseFrame

# Metres and radians in the radar's frame. `snr` is the peak's amplitude over the noise's RMS, and
# `contrast` over the RMS of the ranges around it: about 2 for a rough wall's speckle, more for a lone echo.
ECHO = np.dtype(
    [(name, "<f4") for name in ("range", "bearing", "range_sigma", "bearing_sigma", "snr", "contrast")]
)


@dataclass(frozen=True, eq=False)
class Observation:
    """One preprocessed frame. Angles rise.

    `filtered` is the frame after GEM and NM, and `scan` has a float32 range for each of its rows (inf
    where there is none). A wideband radar gives `echoes` (dtype ECHO) and no `intensity`; a coarser one
    gives `intensity`, a small uint8 image for direct registration, and no `echoes`.
    """

    stamp: float
    filtered: SparseFrame
    scan: Array
    echoes: Array
    intensity: Frame | None = None

    def mirrored(self) -> Observation:
        """What an upside-down radar would have seen the right way up."""
        cells, intensity = self.filtered, self.intensity
        echoes = self.echoes.copy()
        echoes["bearing"] *= -1
        if intensity is not None:
            intensity = Frame(intensity.values[::-1].copy(), intensity.geometry.mirrored(), intensity.stamp)
        rows = (cells.geometry.rows - 1 - cells.rows).astype(np.uint16)
        filtered = replace(cells, rows=rows, geometry=cells.geometry.mirrored())
        return Observation(self.stamp, filtered, self.scan[::-1].copy(), echoes, intensity)
