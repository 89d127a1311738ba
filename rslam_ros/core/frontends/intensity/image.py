"""A frame's intensities as a smooth surface over range and bearing, and the peaks of that surface."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.intensity.observation import image_of
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist

# A bell one cell wide, which also brings the levels to between 0 and 1.
_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32) / np.float32(16 * math.sqrt(255))
_SQUARES = np.arange(256, dtype=np.float32) ** 2 / 255
# The stretch of range, in cells, whose mean is background.
_BACKGROUND = 21
_FAINTEST = 0.02
# A picture with more of its cells at the top level is saturated. The others are in cells.
_SATURATED_SHARE, _DEEPEST, _ROUNDING = 0.02, 16, 2.0
_MOST_PEAKS, _FEWEST_PEAKS = 400, 2
# Cells at the edge of the view, where a peak may be the flank of something outside.
_EDGE = 2
# Rows repeated at both ends of a full circle, so that no filter sees the seam.
_OVERLAP = 4
# The rows around a peak that its side lobes reach, and their share of its logarithmic level.
_SIDE_LOBES, _SIDE_LOBE_LEVEL = np.arange(-44, 45, 2), 0.4
_NEIGHBOURS = np.ones((3, 3), np.uint8)
# Seven samples around a place, and the finite differences that `shape` makes of them.
_ACROSS = np.array([[0, 1, -1, 0, 0, 1, -1]], np.float32).T
_DOWN = np.array([[0, 0, 0, 1, -1, 1, -1]], np.float32).T
_DIFFERENCES = np.array(
    [
        [1, 0, 0, 0, 0, 0, 0],
        [0, 0.5, -0.5, 0, 0, 0, 0],
        [0, 0, 0, 0.5, -0.5, 0, 0],
        [-2, 1, 1, 0, 0, 0, 0],
        [-2, 0, 0, 1, 1, 0, 0],
        [1, -0.5, -0.5, -0.5, -0.5, 0.5, 0.5],
    ],
    np.float32,
)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Points at x + iy metres, each with its say in a match and the contrast that it had in its own image."""

    places: Array
    weights: Array
    contrasts: Array
    # How far a second more of Doppler shift would move each.
    by_doppler: Array

    @classmethod
    def joined(cls, parts: list[Peaks]) -> Peaks:
        fields = ((p.places, p.weights, p.contrasts, p.by_doppler) for p in parts)
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def at(self, places: Array) -> Peaks:
        return Peaks(places, self.weights, self.contrasts, self.by_doppler)

    def shifted(self, doppler: float) -> Peaks:
        return self.at(self.places + doppler * self.by_doppler) if doppler else self

    def moved(self, pose: Pose) -> Peaks:
        """In a frame in which their own has `pose`."""
        turn = cmath.exp(1j * pose.heading)
        places = self.places * turn + complex(pose.x, pose.y)
        return Peaks(places, self.weights, self.contrasts, self.by_doppler * turn)


@lru_cache(maxsize=3)
def polar_image(observation: Observation) -> PolarImage:
    """Made once for a frame, which may be matched many times."""
    return PolarImage(image_of(observation))


class PolarImage:
    """Places are in the radar's frame at the middle of the sweep, `delay` seconds after the stamp.

    `range_width` and `bearing_width` are the deviations of a usual peak's bell, in metres and radians.
    The radar reads a range too long by `doppler` seconds times its rate. A `sharp` image is smoothed in the
    squares of its levels, so that faint neighbours move a peak less.
    """

    def __init__(self, frame: Frame, doppler: float = 0.0, sharp: bool = False) -> None:
        self.doppler = doppler
        geometry = self.geometry = frame.geometry
        self.delay = geometry.row_time_first + geometry.row_time_step * (geometry.rows - 1) / 2
        self._margin = _OVERLAP if geometry.full_circle else 0
        values, first, last = filled(frame)
        self._view = (-math.inf, math.inf) if geometry.full_circle else (first, last)
        values = cv2.copyMakeBorder(values, self._margin, self._margin, 0, 0, cv2.BORDER_WRAP)
        if np.count_nonzero(values == 255) > _SATURATED_SHARE * values.size:
            self._levels = _rounded(values)
        elif sharp:
            squares = cv2.LUT(values, _SQUARES)
            self._levels = cv2.sqrt(cv2.sepFilter2D(squares, cv2.CV_32F, _SMOOTHING, _SMOOTHING))
        else:
            self._levels = cv2.sepFilter2D(values, cv2.CV_32F, _SMOOTHING, _SMOOTHING)
        self._contrast = cv2.blur(self._levels, (_BACKGROUND, 1))
        np.subtract(self._levels, self._contrast, out=self._contrast)
        self._peaks, self.range_width, self.bearing_width = self._refined(*self._maxima())

    @property
    def usable(self) -> bool:
        return len(self._peaks.places) >= _FEWEST_PEAKS

    def peaks(self, twist: Twist) -> Peaks:
        """The image's own peaks, strongest first, with the motion during the sweep undone."""
        peaks = self._peaks
        if not (self.geometry.row_time_step or self.doppler):
            return peaks
        bearings, velocity = np.angle(peaks.places), complex(twist.forward, twist.left)
        seconds, sight = self._seconds(bearings), np.exp(1j * bearings)
        turn, by_doppler = np.exp(1j * twist.turn * seconds), sight * (velocity * sight.conj()).real
        places = (peaks.places + self.doppler * by_doppler) * turn + velocity * seconds
        return Peaks(places, peaks.weights, peaks.contrasts, by_doppler * turn)

    def seen(self, peaks: Peaks, pose: Pose, twist: Twist) -> tuple[Array, Array]:
        """The ranges and bearings at which a radar at `pose` draws the peaks, each as its beam gets there."""
        places: Array = (peaks.places - complex(pose.x, pose.y)) * cmath.exp(-1j * pose.heading)
        places, velocity = places.astype(np.complex64), complex(twist.forward, twist.left)
        bearings: Array = np.angle(places)
        if self.geometry.row_time_step:
            seconds = self._seconds(bearings)
            places = places - velocity * seconds
            bearings = np.angle(places) - twist.turn * seconds
        ranges = np.abs(places)
        if self.doppler:
            ranges -= self.doppler * abs(velocity) * np.cos(bearings - cmath.phase(velocity))
        return np.maximum(ranges, self.geometry.range_step), bearings

    def shape(self, ranges: Array, bearings: Array) -> Array:
        """In cells: the level, its slopes in range and bearing, its bends in both, and the mixed one."""
        return self._shape(*self._cells(ranges, bearings))

    def contrast(self, ranges: Array, bearings: Array) -> Array:
        """The level above that of the surrounding ranges: 0 on average at places picked by chance."""
        columns, rows = np.atleast_2d(*self._cells(ranges, bearings))
        return cv2.remap(self._contrast, columns, rows, cv2.INTER_LINEAR).reshape(ranges.shape)

    def visibility(self, ranges: Array, bearings: Array) -> Array:
        """1 inside the view, fading to 0 at its edge."""
        return self._inside(*self._cells(ranges, bearings))

    def _cells(self, ranges: Array, bearings: Array) -> tuple[Array, Array]:
        columns = (ranges - self.geometry.range_min) / self.geometry.range_step
        rows = self._rows(bearings) + self._margin
        return columns.astype(np.float32, copy=False), rows.astype(np.float32, copy=False)

    def _rows(self, bearings: Array) -> Array:
        geometry = self.geometry
        turns = (bearings - (geometry.angle_min - geometry.angle_step / 2)) / math.tau
        rows: Array = (turns - np.floor(turns)) * (math.tau / geometry.angle_step) - 0.5
        return rows

    def _seconds(self, bearings: Array) -> Array:
        return (self._rows(bearings) - (self.geometry.rows - 1) / 2) * self.geometry.row_time_step

    def _inside(self, columns: Array, rows: Array) -> Array:
        fading = np.minimum(rows - self._view[0], self._view[1] - rows) / _EDGE - 0.5
        inside: Array = fading.clip(0, 1) * (
            (columns > _EDGE) & (columns < self.geometry.columns - 1 - _EDGE)
        )
        return inside

    def _shape(self, columns: Array, rows: Array) -> Array:
        if not len(rows):
            return np.zeros((len(_DIFFERENCES), 0))
        shape: Array = _DIFFERENCES @ cv2.remap(
            self._levels, columns + _ACROSS, rows + _DOWN, cv2.INTER_LINEAR
        )
        return shape

    def _maxima(self) -> tuple[Array, Array, Array]:
        """The column and row of each local maximum, and how far it rises above what a side lobe would."""
        levels, width = self._levels, self.geometry.columns
        tops = (levels >= cv2.dilate(levels, _NEIGHBOURS)) & (self._contrast > _FAINTEST)
        cells = np.flatnonzero(tops[self._margin : len(levels) - self._margin]) + self._margin * width
        cells = cells[self._inside(cells % width, cells // width) > 0]
        cells = cells[np.argsort(-self._contrast.take(cells))[:_MOST_PEAKS]]
        rows, columns = np.divmod(cells, width)
        near = np.minimum(np.maximum(rows + _SIDE_LOBES[:, None], 0), len(levels) - 1) * width + columns
        above = levels.take(cells) / levels.take(near).max(axis=0) - _SIDE_LOBE_LEVEL
        return columns[above > 0], rows[above > 0], above[above > 0]

    def _refined(self, columns: Array, rows: Array, above: Array) -> tuple[Peaks, float, float]:
        geometry, contrasts = self.geometry, self._contrast[rows, columns]
        shape = self._shape(columns.astype(np.float32), rows.astype(np.float32)).astype(float)
        bends = np.maximum(-shape[3:5], 1e-6)
        across, down = shape[1:3] / bends
        ranges = geometry.range_min + geometry.range_step * (columns + across)
        bearings = geometry.angle_min + geometry.angle_step * (rows - self._margin + down)
        # No one echo should decide. Far ones are faint, but stay in view for long.
        weights = above * np.sqrt(contrasts) * np.cbrt(np.abs(ranges) / geometry.range_max)
        mass = weights @ shape[0] + 1e-12
        long, wide = np.sqrt(mass / np.maximum(bends @ weights, mass / 400)).tolist()
        places = ranges * np.exp(1j * bearings)
        peaks = Peaks(places, weights.astype(np.float32), contrasts, np.zeros_like(places))
        return peaks, long * geometry.range_step, wide * geometry.angle_step


def _rounded(values: Array) -> Array:
    """Levels in which a saturated area, which has no peak, is a hill that rises from its outline."""
    depth = cv2.distanceTransform((values > 127).view(np.uint8), cv2.DIST_L2, 5)
    levels = values * np.float32(0.5 / 255) + np.minimum(depth, _DEEPEST) * np.float32(0.5 / _DEEPEST)
    return cv2.GaussianBlur(levels, (0, 0), _ROUNDING)


@lru_cache(maxsize=1)
def filled(frame: Frame) -> tuple[Array, int, int]:
    """The values with dead rows made from their neighbours, and the first and last row that holds data."""
    values = frame.values.copy()
    alive = values.max(axis=1) > 0
    (live,) = alive.nonzero()
    if not len(live):
        return values, 0, 0
    dead = np.flatnonzero(alive[:-2] & ~alive[1:-1] & alive[2:]) + 1
    values[dead] = values[dead - 1] // 2 + values[dead + 1] // 2
    if not frame.geometry.full_circle:
        values[: live[0]], values[live[-1] :] = values[live[0]], values[live[-1]]
    return values, int(live[0]), int(live[-1])
