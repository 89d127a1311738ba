"""What the mapper keeps of a recording: one view for each place and heading."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.grid import cells_of, check_area
from rslam_ros.core.pose import Pose, wrap

# Metres and radians in the radar's frame. `surface` is the weight, up to 1, of the evidence that a surface
# passes here. `snr` is that of an echo which stands alone, and 0 for any other point.
POINT = np.dtype([(name, "<f4") for name in ("range", "bearing", "surface", "snr")])

_SAME_STAMP = 1e-6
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

    @cached_property
    def reach(self) -> float:
        return float(self.points["range"].max(initial=0))

    @property
    def origin(self) -> complex:
        return complex(self.pose.x, self.pose.y)

    @cached_property
    def places(self) -> Array:
        """The points in the map frame, as x + jy."""
        directions = np.exp(1j * (self.points["bearing"].astype(float) + self.pose.heading))
        places: Array = self.origin + self.points["range"] * directions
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


class Views:
    """The views from oldest to newest. `place` is a place's side in cells, and its number of headings.

    The area limit counts cells of `resolution`, those of the map that is handed out.
    """

    def __init__(self, cell: float, resolution: float, place: tuple[int, int], views: list[View]) -> None:
        self.cell, self._resolution = cell, resolution
        self._side, self._sectors = place[0] * cell, place[1]
        self.all = views
        # One row for each view, so that searches need no loop: stamp, pose, reach and bounds.
        self._table = np.asfortranarray(np.reshape([_row(view) for view in views], (-1, 9)))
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

    def put(self, view: View) -> None:
        """Add a view in place of the older ones there."""
        older = self.at(view.pose)
        table = np.asfortranarray(np.vstack([np.delete(self._table, older, axis=0), _row(view)]))
        self._check(table)
        frames = view.frames + sum(self.all.pop(index).frames for index in older[::-1])
        self.all.append(replace(view, frames=frames))
        self._table = table

    def change(self, changed: dict[int, View]) -> None:
        """Replace the views at these indices: all of them or, past the area limit, none."""
        table = self._table.copy(order="F")
        for index, view in changed.items():
            table[index] = _row(view)
        self._check(table)
        for index, view in changed.items():
            self.all[index] = view
        self._table = table

    def move(self, stamps: Array, poses: Array) -> None:
        """Give the views with these stamps these poses."""
        order = np.argsort(stamps, kind="stable")
        own = self._table[:, 0]
        nearest = order[np.minimum(np.searchsorted(stamps[order], own - _SAME_STAMP), len(order) - 1)]
        step = poses[nearest] - self.poses
        shift = np.hypot(step[:, 0], step[:, 1]) + np.abs(wrap(step[:, 2])) * self._table[:, 4]
        moved = (np.abs(stamps[nearest] - own) <= _SAME_STAMP) & (shift > _UNNOTICED * self.cell)
        self.change(
            {
                index: replace(self.all[index], pose=Pose.from_array(poses[nearest[index]]))
                for index in np.flatnonzero(moved).tolist()
            }
        )

    def _sector(self, headings: Array) -> Array:
        sectors: Array = np.rint(headings * (self._sectors / math.tau)) % self._sectors
        return sectors

    def _box(self, table: Array) -> tuple[Array, Array]:
        low, high = table[:, 5:7].min(axis=0), table[:, 7:].max(axis=0)
        return np.floor(low / self.cell) - 1, np.floor(high / self.cell) + 2

    def _check(self, table: Array) -> None:
        if len(table):
            low, high = self._box(table)
            check_area((high - low) * self.cell, self._resolution)


def _row(view: View) -> Array:
    return np.array([view.stamp, *view.pose, view.reach, *view.bounds()])
