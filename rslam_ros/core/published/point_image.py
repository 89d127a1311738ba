"""An observation as FM, SFM and LSM see it, and what a match between two of them says."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import SparseFrame
from rslam_ros.core.observation import Observation
from rslam_ros.core.phase_correlation import draw, whitened
from rslam_ros.core.pose import Pose

IMAGE = (192, 192)
# 2 cm for the published radar.
_PIXELS_IN_REACH = 750
_MOST_POINTS = 500
# A few mirror-like echoes would otherwise outweigh all the rest.
_COMPRESSION = 0.25
# A far echo holds the heading better.
_RANGE_POWER = 0.2
# A rough wall breaks into many echoes that look the same from everywhere; a lone echo says more.
_CROWD_PIXELS, _CROWD_POWER = 7.5, 0.6
_BEARING_SIGMA = math.radians(0.6)
# An arc that is brightest at the edge of the view has its centre outside.
_EDGE_WEIGHT = 0.1
_SPREAD = np.linspace(-1.7, 1.7, 5, dtype=np.float32)


@dataclass(frozen=True)
class Match:
    """The current view's pose in the reference's frame, and the match's quality from 0 to 1."""

    pose: Pose
    quality: float

    @classmethod
    def calibrated(cls, pose: Pose, height: float, chance: float, good: float) -> Match:
        """Quality is 0 for a peak that unrelated frames reach, and 1 from that of a good match up."""
        return cls(pose, min(max((height - chance) / (good - chance), 0.0), 1.0))


class Matcher(Protocol):
    # The deviations of a good match: of its position in pixels, and of its heading in radians.
    position_sigma: float
    heading_sigma: float

    def match(self, reference: PointImage, current: PointImage, guess: Pose) -> Match: ...


class PointImage:
    """Weighted points at x + iy metres in the radar's frame. Their spectra are kept for the next match."""

    def __init__(self, observation: Observation) -> None:
        cells = observation.filtered
        self.observation = observation
        self.pixel = max(cells.geometry.range_max / _PIXELS_IN_REACH, cells.geometry.range_step / 2)
        self.places, self.weights = _arc_centres(cells, self.pixel)
        self._bearing_sigma = max(_BEARING_SIGMA, observation.bearing_blur / 2)
        self._upright: dict[float, Array] = {}

    def image(self, pixel: float, heading: float = 0.0) -> Array:
        """The Cartesian image, turned by `heading`, with each point spread as its bearing is uncertain."""
        turns = np.exp(1j * (heading + _SPREAD * self._bearing_sigma)) / pixel
        places = np.outer(turns.astype(np.complex64), self.places)
        return draw(places.ravel(), np.outer(np.exp(-(_SPREAD**2) / 2), self.weights).ravel(), IMAGE)

    def spectrum(self, pixel: float) -> Array:
        if pixel not in self._upright:
            self._upright[pixel] = whitened(self.image(pixel))
        return self._upright[pixel]

    def cross_power(self, current: PointImage, pixel: float, heading: float) -> Array:
        """Its peak is where `current` was taken, in this view's pixels, if `heading` is right."""
        product: Array = self.spectrum(pixel) * whitened(current.image(pixel, heading)).conj()
        return product

    def moved(self, pose: Pose) -> Array:
        """The places in a frame in which this view has `pose`."""
        return self.places * np.complex64(cmath.exp(1j * pose.heading)) + np.complex64(
            complex(pose.x, pose.y)
        )


def _arc_centres(cells: SparseFrame, pixel: float) -> tuple[Array, Array]:
    """A point for each run of cells in a column.

    The beam draws an echo as an arc around the radar. Arcs move with the radar, and so pull a match
    towards no motion; their centres stay where they are.
    """
    geometry = cells.geometry
    if not len(cells.values):
        return np.zeros(0, np.complex64), np.zeros(0, np.float32)
    keys = cells.columns.astype(np.int32) * (geometry.rows + 1) + cells.rows
    # Two sorts of 16-bit numbers are faster than one of the keys.
    order = np.lexsort((cells.rows, cells.columns))
    rows, values = cells.rows[order], cells.values[order]
    starts = np.flatnonzero(np.diff(keys[order], prepend=-2) > 1)
    lengths = np.diff(starts, append=len(values))
    ends = starts + lengths - 1
    tops = np.maximum.reduceat(values, starts)
    # Weights that fade to nothing at the ends keep the centre from jumping when a cell joins the run.
    above = values - np.repeat(np.minimum.reduceat(values, starts) * (1 - 0.5 / lengths), lengths)
    centres = np.add.reduceat(above * rows, starts) / np.add.reduceat(above, starts)
    strengths = tops**_COMPRESSION * np.minimum(lengths / np.median(lengths), 1)
    for end, edge in ((starts, 0), (ends, geometry.rows - 1)):
        strengths[(rows[end] == edge) & (values[end] > 0.8 * tops)] *= _EDGE_WEIGHT
    ranges = geometry.ranges[cells.columns[order[starts]]]
    places = (ranges * np.exp(1j * (geometry.angle_min + centres * geometry.angle_step))).astype(np.complex64)
    weights = (strengths * np.abs(ranges) ** _RANGE_POWER).astype(np.float32)
    weights /= _crowding(places / (_CROWD_PIXELS * pixel)) ** _CROWD_POWER
    keep = np.argsort(-weights)[:_MOST_POINTS]
    return places[keep], weights[keep]


def _crowding(places: Array) -> Array:
    """How many points share each point's square, on two grids half a square apart."""
    counts = np.zeros(len(places), np.float32)
    for shifted in (places, places + (0.5 + 0.5j)):
        squares = np.floor(shifted.real).astype(int) % 128 * 128 + np.floor(shifted.imag).astype(int) % 128
        counts += np.bincount(squares)[squares]
    return counts
