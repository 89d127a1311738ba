"""A frame's intensities as a smooth surface over range and bearing, and the peaks of that surface."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.preprocess.intensity import image_of_cells

# In cells: the smoothing, and the stretch of range whose mean is background.
_SMOOTHING = 1.0
_BACKGROUND = 21
_FAINTEST = 0.02
_MOST_PEAKS = 500
_FEWEST_PEAKS = 2
# Rows at the edge of the view, where a peak may be the flank of something outside.
_EDGE = 2
# Rows repeated at both ends of a full circle, so that no filter sees the seam.
_OVERLAP = 6
_SLOPE = np.array([[-0.5, 0, 0.5]], np.float32)
_BEND = np.array([[1, -2, 1]], np.float32)
_SIDE_LOBES = np.arange(-30, 31)
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Points at x + iy metres, each with its say in a match and the contrast that it had in its own image."""

    places: Array
    weights: Array
    contrasts: Array

    @classmethod
    def joined(cls, parts: list[Peaks]) -> Peaks:
        return cls(
            *map(np.concatenate, zip(*((p.places, p.weights, p.contrasts) for p in parts), strict=True))
        )

    def moved(self, pose: Pose) -> Peaks:
        """In a frame in which their own has `pose`."""
        places = self.places * cmath.exp(1j * pose.heading) + complex(pose.x, pose.y)
        return Peaks(places, self.weights, self.contrasts)


class PolarImage:
    """Places are in the radar's frame at the middle of the sweep, which is `delay` seconds after the stamp."""

    def __init__(self, observation: Observation) -> None:
        frame = observation.intensity or image_of_cells(observation.filtered)
        geometry = self.geometry = frame.geometry
        self.delay = geometry.row_time_first + geometry.row_time_step * (geometry.rows - 1) / 2
        self._margin = _OVERLAP if geometry.full_circle else 0
        values, first, last = _filled(frame)
        self._view = (-math.inf, math.inf) if geometry.full_circle else (first, last)

        values = cv2.copyMakeBorder(values, self._margin, self._margin, 0, 0, cv2.BORDER_WRAP)
        levels = cv2.GaussianBlur(
            values * np.float32(1 / 255), (7, 7), _SMOOTHING, borderType=cv2.BORDER_REPLICATE
        )
        self._contrast = levels - cv2.blur(levels, (_BACKGROUND, 1))
        outward, around = (_filtered(levels, kernel) for kernel in (_SLOPE, _SLOPE.T))
        bends = _filtered(levels, _BEND), _filtered(levels, _BEND.T), _filtered(outward, _SLOPE.T)
        self._layers = levels, outward, around, *bends
        self._find_peaks()

    @property
    def usable(self) -> bool:
        return len(self._peaks.places) >= _FEWEST_PEAKS

    def peaks(self, twist: Twist) -> Peaks:
        """The image's own peaks, with the motion during the sweep undone."""
        peaks, seconds = self._peaks, self._seconds(self._rows(np.angle(self._peaks.places)))
        places = (
            peaks.places * np.exp(1j * twist.turn * seconds) + complex(twist.forward, twist.left) * seconds
        )
        return Peaks(places, peaks.weights, peaks.contrasts)

    def as_seen(self, places: Array, twist: Twist) -> Array:
        """Where the moving radar draws these places, each at the moment that its beam gets there."""
        if not self.geometry.row_time_step:
            return places
        seconds = self._seconds(self._rows(np.angle(places)))
        seen: Array = (places - complex(twist.forward, twist.left) * seconds) * np.exp(
            -1j * twist.turn * seconds
        )
        return seen

    def shape(self, ranges: Array, bearings: Array) -> Array:
        """In cells: the level, its slopes in range and bearing, its bends in both, and the mixed one."""
        return self._sample(self._layers, ranges, bearings)

    def contrast(self, ranges: Array, bearings: Array) -> Array:
        """The level above that of the surrounding ranges: 0 on average at places picked by chance."""
        return self._sample((self._contrast,), ranges, bearings).ravel()

    def _sample(self, layers: tuple[Array, ...], ranges: Array, bearings: Array) -> Array:
        columns = ((ranges - self.geometry.range_min) / self.geometry.range_step).astype(np.float32)
        rows = (self._rows(bearings) + self._margin).astype(np.float32)
        return np.concatenate(
            [cv2.remap(each, columns[None], rows[None], cv2.INTER_LINEAR) for each in layers]
        )

    def visibility(self, ranges: Array, bearings: Array) -> Array:
        """1 inside the view, fading to 0 at its edge."""
        inside: Array = self._inside(self._rows(bearings)) * (ranges < self.geometry.range_max)
        return inside

    def _inside(self, rows: Array) -> Array:
        inside: Array = np.clip(np.minimum(rows - self._view[0], self._view[1] - rows) / _EDGE - 0.5, 0, 1)
        return inside

    def _rows(self, bearings: Array) -> Array:
        geometry = self.geometry
        turns = (bearings - geometry.angle_min) / math.tau + 0.5 * geometry.angle_step / math.tau
        rows: Array = (turns - np.floor(turns)) * (math.tau / geometry.angle_step) - 0.5
        return rows

    def _seconds(self, rows: Array) -> Array:
        return (rows - (self.geometry.rows - 1) / 2) * self.geometry.row_time_step

    def _find_peaks(self) -> None:
        geometry, levels = self.geometry, self._layers[0]
        tops = (levels >= cv2.dilate(levels, _NEIGHBOURS)) & (self._contrast > _FAINTEST)
        index = np.flatnonzero(tops[self._margin : self._margin + geometry.rows])
        index = index[self._inside(index // geometry.columns) > 0]
        cells = index + self._margin * geometry.columns
        keep = np.argsort(-self._contrast.take(cells))[:_MOST_PEAKS]
        heights, outward, around, range_bend, bearing_bend = (
            layer.take(cells[keep]).astype(float) for layer in self._layers[:5]
        )
        rows, columns = np.divmod(index[keep], geometry.columns)
        ranges = geometry.range_min + geometry.range_step * (
            columns - outward / np.minimum(range_bend, -1e-6)
        )
        bearings = geometry.angle_min + geometry.angle_step * (
            rows - around / np.minimum(bearing_bend, -1e-6)
        )
        # No one echo should decide. Far ones are faint, but stay in view for long.
        contrasts = self._contrast.take(cells[keep]).astype(float)
        weights = np.sqrt(contrasts) * np.cbrt(np.abs(ranges) / geometry.range_max)
        # A peak with a higher one at the same range may be that one's side lobe.
        near = (rows[:, None] + self._margin + _SIDE_LOBES).clip(0, len(levels) - 1)
        weights *= (heights / levels[near, columns[:, None]].max(axis=1)) ** 2
        self._peaks = Peaks(ranges * np.exp(1j * bearings), weights, contrasts)
        # The deviations of a usual peak's bell, in metres and radians.
        mass = weights @ heights + 1e-12
        self.range_width = geometry.range_step * math.sqrt(mass / max(-weights @ range_bend, mass / 100))
        self.bearing_width = geometry.angle_step * math.sqrt(mass / max(-weights @ bearing_bend, mass / 400))


def _filtered(image: Array, kernel: Array) -> Array:
    return cv2.filter2D(image, -1, kernel, borderType=cv2.BORDER_REPLICATE)


def _filled(frame: Frame) -> tuple[Array, int, int]:
    """The values with dead rows made from their neighbours, and the first and last row that holds data."""
    values = frame.values.astype(np.float32)
    alive = frame.values.any(axis=1)
    live = np.flatnonzero(alive)
    if not len(live):
        return values, 0, 0
    dead = np.flatnonzero(alive[:-2] & ~alive[1:-1] & alive[2:]) + 1
    values[dead] = (values[dead - 1] + values[dead + 1]) / 2
    if not frame.geometry.full_circle:
        values[: live[0]], values[live[-1] :] = values[live[0]], values[live[-1]]
    return values, int(live[0]), int(live[-1])
