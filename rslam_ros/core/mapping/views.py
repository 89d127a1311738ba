"""What the mapper keeps of a recording: one view for each place and heading."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import cells_of, check_area
from rslam_ros.core.pose import Pose, wrap

# Metres and radians in the radar's frame. `surface` is the weight, up to 1, of the evidence that a surface
# passes here. `snr` is that of an echo which stands alone, and 0 for any other point.
POINT = np.dtype([(name, "<f4") for name in ("range", "bearing", "surface", "snr")])

MOST_FRAMES = 2**20
# In cells: a correction that moves a view's points by less than this is not worth a redrawing.
_UNNOTICED = 0.2


def one_per_cell(places: Array, weights: Array, cell: float) -> Array:
    """Surface points from x + jy in the radar's frame, merged so that no cell weighs more than 1."""
    places, weights = places[weights > 0], weights[weights > 0]
    groups = np.unique(cells_of(places, cell) @ np.array([1 << 32, 1]), return_inverse=True)[1]
    total, x, y = (np.bincount(groups, weights * factor) for factor in (1, places.real, places.imag))
    points = np.zeros(len(total), POINT)
    points["range"], points["bearing"] = np.hypot(x, y) / total, np.arctan2(y, x)
    points["surface"] = np.minimum(total, 1)
    return points


@dataclass(frozen=True, eq=False)
class View:
    """The `points` (dtype POINT) seen from `pose` between the bearings of `span`, by the last of `frames`."""

    stamp: float
    pose: Pose
    span: tuple[float, float]
    points: Array
    frames: int = 1
    # Its index in the session that it came with; -1 if it is of this run.
    inherited: int = -1

    def age(self, stamp: float) -> float:
        """Seconds from its frame to `stamp`."""
        return stamp - self.stamp if self.inherited < 0 else math.inf

    @property
    def origin(self) -> complex:
        return complex(self.pose.x, self.pose.y)

    @cached_property
    def places(self) -> Array:
        """The points in the map frame, as x + jy."""
        ranges, angles = self.points["range"], self.points["bearing"] + np.float32(self.pose.heading)
        places: Array = (ranges * np.cos(angles) + 1j * (ranges * np.sin(angles))).astype(
            complex
        ) + self.origin
        return places

    @cached_property
    def lone_places(self) -> Array:
        places: Array = self.places[self.points["snr"] > 0]
        return places

    @cached_property
    def lone_snr(self) -> Array:
        snr: Array = self.points["snr"][self.points["snr"] > 0]
        return snr

    def bounds(self) -> Array:
        """The least x and y, then the greatest, of the radar and its points."""
        places = np.append(self.places, self.origin)
        return np.array([places.real.min(), places.imag.min(), places.real.max(), places.imag.max()])


class Viewpoint(NamedTuple):
    """Where a new view is taken, and what the map already has around it."""

    pose: Pose
    span: tuple[float, float]
    cell: float
    # The latest views, oldest first, and the one at this place.
    earlier: list[View]
    replaced: View | None


class Views:
    """The views from oldest to newest. `place` is a place's side in cells, and its number of headings.

    The area limit counts cells of `resolution`, those of the map that is handed out.
    """

    def __init__(self, cell: float, resolution: float, place: tuple[int, int], views: list[View]) -> None:
        self.cell, self._resolution = cell, resolution
        self._side, self._sectors = place[0] * cell, place[1]
        self.all = views
        # One row for each view, so that searches need no loop: stamp, pose, own box, and box in the map.
        self._table = np.asfortranarray(_placed(np.reshape([_row(view) for view in views], (-1, 12))))
        self._check(self._table)

    @property
    def stamps(self) -> Array:
        return self._table[:, 0].copy()

    @property
    def poses(self) -> Array:
        return self._table[:, 1:4]

    def box(self) -> tuple[Array, Array]:
        """The first cell, and the one past the last, that the views cover."""
        return self._box(self._table)

    def at(self, pose: Pose) -> Array:
        """The indices of the views at this place: one at most, unless corrections brought more together."""
        same = np.rint(self.poses[:, :2] / self._side) == np.rint(np.divide(pose[:2], self._side))
        near = np.flatnonzero(same[:, 0] & same[:, 1])
        found: Array = near[self._sector(self.poses[near, 2]) == self._sector(np.array(pose.heading))]
        return found

    def nearest(self, place: complex, count: int) -> Array:
        """The indices of the `count` views nearest to x + jy, nearest first."""
        distances = np.hypot(self.poses[:, 0] - place.real, self.poses[:, 1] - place.imag)
        near = (
            np.flatnonzero(distances <= np.partition(distances, count)[count])
            if count < len(distances)
            else np.arange(len(distances))
        )
        found: Array = near[np.argsort(distances[near], kind="stable")[:count]]
        return found

    def put(self, view: View) -> View:
        """Add a view in place of the older ones there, and return it as it is kept."""
        older = self.at(view.pose)
        table = np.asfortranarray(
            np.vstack([np.delete(self._table, older, axis=0), _placed(_row(view)[None])])
        )
        self._check(table)
        frames = view.frames + sum(self.all.pop(index).frames for index in older[::-1])
        self.all.append(replace(view, frames=min(frames, MOST_FRAMES)))
        self._table = table
        return self.all[-1]

    def thin(self, index: int, keep: Array) -> None:
        """Drop the points of one view that are not to be kept."""
        view = self.all[index] = replace(self.all[index], points=self.all[index].points[keep])
        self._table[index] = _placed(_row(view)[None])

    def move(self, poses: Array) -> None:
        """Give the views these poses, a row for each."""
        step = poses - self.poses
        reach = np.abs(self._table[:, 4:8]).max(axis=1, initial=0)
        shift = np.hypot(step[:, 0], step[:, 1]) + np.abs(wrap(step[:, 2])) * reach
        moved = np.flatnonzero(shift > _UNNOTICED * self.cell)
        table = self._table.copy(order="F")
        table[moved, 1:4] = poses[moved]
        table[moved] = _placed(table[moved])
        self._check(table)
        self._table = table
        for index, pose in zip(moved.tolist(), table[moved, 1:4].tolist(), strict=True):
            self.all[index] = replace(self.all[index], pose=Pose(*pose))

    def _sector(self, headings: Array) -> Array:
        sectors: Array = np.rint(headings * (self._sectors / math.tau)) % self._sectors
        return sectors

    def _box(self, table: Array) -> tuple[Array, Array]:
        low, high = table[:, 8:10].min(axis=0), table[:, 10:].max(axis=0)
        return np.floor(low / self.cell) - 1, np.floor(high / self.cell) + 2

    def _check(self, table: Array) -> None:
        if len(table):
            low, high = self._box(table)
            check_area((high - low) * self.cell, self._resolution)


def _row(view: View) -> Array:
    ranges, bearings = view.points["range"], view.points["bearing"]
    x, y = ranges * np.cos(bearings), ranges * np.sin(bearings)
    own_box = x.min(initial=0), y.min(initial=0), x.max(initial=0), y.max(initial=0)
    return np.array([view.stamp, *view.pose, *own_box, 0, 0, 0, 0], float)


def _placed(rows: Array) -> Array:
    """The rows, with each box in the map fitted around the view's own."""
    corners = (rows[:, [4, 6, 6, 4]] + 1j * rows[:, [5, 5, 7, 7]]) * np.exp(1j * rows[:, 3:4])
    corners = np.stack([corners.real + rows[:, 1:2], corners.imag + rows[:, 2:3]], axis=1)
    return np.hstack([rows[:, :8], corners.min(axis=2), corners.max(axis=2)])
