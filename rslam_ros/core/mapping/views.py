"""What the mapper keeps of a recording: one view for each place and heading."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.pose import Pose, wrap

# Metres and radians in the radar's frame. `surface` is the weight, up to 1, of the evidence that a surface
# passes here. `snr` is that of an echo which stands alone, and 0 for any other point.
POINT = np.dtype([(name, "<f4") for name in ("range", "bearing", "surface", "snr")])

MOST_FRAMES = 2**20
# In cells: how far a point may be from its radar, and the radar from the origin.
MOST_REACH, MOST_DISTANCE = 2**13, 2**28
# In cells: the side of the squares that views are looked up by.
_SQUARE = 48
# In cells: a correction that moves a view's points by less than this is not worth a redrawing.
_UNNOTICED = 0.2


def joined(parts: list[Array]) -> Array:
    """Arrays of points as one. numpy joins plain numbers many times faster than records."""
    return np.concatenate([np.ascontiguousarray(part).view("<f4") for part in parts]).view(POINT)


def one_per_cell(places: Array, weights: Array, cell: float) -> Array:
    """Surface points from x + jy in the radar's frame, merged so that no cell weighs more than 1."""
    places, weights = places[weights > 0], weights[weights > 0]
    columns, rows = (np.floor(part / cell).astype(np.int64) for part in (places.real, places.imag))
    keys = (columns << 32) + rows
    order = keys.argsort()
    keys, groups = keys.take(order), np.zeros(len(keys), np.intp)
    groups[order[1:]] = (keys[1:] != keys[:-1]).cumsum()
    total, x, y = (
        np.bincount(groups, each) for each in (weights, weights * places.real, weights * places.imag)
    )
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
    # No point is further away. It is found once, and handed on when the view is moved.
    reach: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.reach):
            object.__setattr__(self, "reach", float(self.points["range"].max(initial=0)))

    def age(self, stamp: float) -> float:
        """Seconds from its frame to `stamp`."""
        return stamp - self.stamp if self.inherited < 0 else math.inf

    @property
    def origin(self) -> complex:
        return complex(self.pose.x, self.pose.y)

    @property
    def places(self) -> Array:
        """The points in the map frame, as x + jy. They are not kept, which would double a map's memory."""
        return self.placed(self.points)

    @cached_property
    def lone_places(self) -> Array:
        return self.placed(self.points.compress(self.points["snr"] > 0))

    @cached_property
    def lone_snr(self) -> Array:
        snr: Array = self.points["snr"][self.points["snr"] > 0]
        return snr

    def placed(self, points: Array) -> Array:
        """Some of its points in the map frame, as x + jy."""
        ranges, angles = points["range"], points["bearing"] + np.float32(self.pose.heading)
        places = np.empty(len(points), complex)
        places.real, places.imag = ranges * np.cos(angles), ranges * np.sin(angles)
        places += self.origin
        return places


class Viewpoint(NamedTuple):
    """Where a new view is taken, and what the map already has around it."""

    pose: Pose
    span: tuple[float, float]
    cell: float
    # The latest views, oldest first, and the one at this place.
    earlier: list[View]
    replaced: View | None


class Views:
    """The views, each under a key that stays its own. Adding or finding one costs the same in any map.

    `place` is a place's side in cells, and its number of headings.
    """

    def __init__(self, cell: float, place: tuple[int, int], views: list[View]) -> None:
        self.cell, self._side, self._sectors = cell, place[0] * cell, place[1]
        self._views: dict[int, View] = {}
        self._next = len(views)
        self._places: dict[tuple[int, int, int], list[int]] = {}
        self._squares: dict[tuple[int, int], dict[int, complex]] = {}
        for key, view in enumerate(views):
            self._enter(key, view)

    def __len__(self) -> int:
        return len(self._views)

    def __getitem__(self, key: int) -> View:
        return self._views[key]

    @property
    def all(self) -> list[View]:
        """From oldest to newest."""
        return list(self._views.values())

    def latest(self, count: int) -> list[View]:
        return list(islice(reversed(self._views.values()), count))[::-1]

    @property
    def limit(self) -> float:
        """How many metres from the origin a view may lie, along either axis."""
        return MOST_DISTANCE * self.cell

    def at(self, pose: Pose) -> View | None:
        """The view at this place; the oldest, if corrections have brought several together."""
        keys = self._places.get(self._place(pose))
        return self._views[min(keys)] if keys else None

    def nearest(self, place: complex, count: int, reach: int) -> list[int]:
        """The keys of the `count` views nearest to x + jy, nearest first, within about `reach` cells."""
        (x, y), rings = self._square(place), math.ceil(reach / _SQUARE)
        found: dict[int, complex] = {}
        # The squares next to it mostly hold enough.
        for ring in (1, rings):
            for square in product(range(x - ring, x + ring + 1), range(y - ring, y + ring + 1)):
                if square in self._squares:
                    found.update(self._squares[square])
            if len(found) >= count:
                break
        keys = np.fromiter(found, int, len(found))
        distances = abs(np.fromiter(found.values(), complex, len(found)) - place)
        return list(keys[np.lexsort((keys, distances))[:count]].tolist())

    def put(self, view: View) -> View:
        """Add a view in place of the older ones there, and return it as it is kept."""
        frames = view.frames
        for key in list(self._places.get(self._place(view.pose), ())):
            self._forget(key)
            frames += self._views.pop(key).frames
        if frames != view.frames:
            view = replace(view, frames=min(frames, MOST_FRAMES))
        self._enter(self._next, view)
        self._next += 1
        return view

    def thin(self, key: int, keep: Array) -> None:
        """Drop the points of one view that are not to be kept."""
        self._views[key] = replace(
            self._views[key], points=self._views[key].points.compress(keep), reach=math.nan
        )

    def move(self, poses: Array) -> None:
        """Give the views these poses, a row for each."""
        keys, views = list(self._views), self.all
        step = poses - np.reshape([view.pose for view in views], (-1, 3))
        reach = np.array([view.reach for view in views])
        shift = np.hypot(step[:, 0], step[:, 1]) + np.abs(wrap(step[:, 2])) * reach
        moved = np.flatnonzero(shift > _UNNOTICED * self.cell)
        for index, pose in zip(moved.tolist(), poses[moved].tolist(), strict=True):
            self._forget(keys[index])
            self._enter(keys[index], replace(views[index], pose=Pose(*pose)))

    def _enter(self, key: int, view: View) -> None:
        self._views[key] = view
        self._places.setdefault(self._place(view.pose), []).append(key)
        self._squares.setdefault(self._square(view.origin), {})[key] = view.origin

    def _forget(self, key: int) -> None:
        """Take a view out of the look-up tables."""
        view = self._views[key]
        place, square = self._place(view.pose), self._square(view.origin)
        self._places[place].remove(key)
        del self._squares[square][key]
        if not self._places[place]:
            del self._places[place]
        if not self._squares[square]:
            del self._squares[square]

    def _place(self, pose: Pose) -> tuple[int, int, int]:
        sector = round(pose.heading * (self._sectors / math.tau)) % self._sectors
        return round(pose.x / self._side), round(pose.y / self._side), sector

    def _square(self, place: complex) -> tuple[int, int]:
        side = _SQUARE * self.cell
        return math.floor(place.real / side), math.floor(place.imag / side)
