"""The points of the window's keyframes, and the frames' poses between them."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.window import BEARING_GAIN, WindowFilter
from rslam_ros.core.pose import Pose, wrap

_MOST_KEYFRAMES, _NEWEST_KEPT, _MOST_POINTS = 24, 4, 128
# In keyframe spacings: the side of a cell whose points merge, and the longest path between two keyframes.
_CELL, _LONGEST_GAP = 0.4, 8.0
# Metres of path, in spacings, that a turn of one radian counts as.
TURN_ARM = 5.0
_MOST_FRAMES = 2000
_MOST_SURROUNDINGS, _SURROUNDING_FRAMES = 400, 12
# In its keyframe's frame: a point, how it moves with the bearings' gain, and where the radar was.
_POINT = np.dtype([("place", "c8"), ("stretch", "c8"), ("origin", "c8"), ("weight", "f4")])


class LocalMap:
    """A keyframe holds the points of all frames since the one before, since a single cloud is too sparse."""

    def __init__(self, window: WindowFilter) -> None:
        self._window = window
        self._points: list[Array] = []
        self._stamps, self._travel = np.zeros(0), np.zeros(0)
        # The last frames: each one's place, facing and points.
        self._frames: list[tuple[complex, complex, Array]] = []
        self.waiting = 0
        # Rows of stamp, x, y and heading, and the keyframes' poses that those agree with.
        self._trail: list[tuple[float, float, float, float]] = []
        self._settled = np.zeros((0, 3))
        self._join()

    def __len__(self) -> int:
        return len(self._points)

    def seen_from_radar(self) -> tuple[Array, Array]:
        """Each point in the radar's frame, and the turn from its keyframe's axes to the radar's."""
        window = self._window
        turns = np.exp(1j * (window.headings - window.heading)).astype(np.complex64)
        shifts = ((window.places - window.place) * np.exp(-1j * window.heading)).astype(np.complex64)
        places = self._places + np.float32(window.state[BEARING_GAIN]) * self.stretches
        turns = turns.repeat(self._counts)
        return places * turns + shifts.repeat(self._counts), turns

    def progress(self, spacing: float) -> float:
        """How far the radar is from the newest keyframe, in spacings."""
        window = self._window
        turn = abs(window.heading - window.headings[-1])
        return float(abs(window.place - window.places[-1]) / spacing + TURN_ARM * turn)

    def note(self, stamp: float, points: Array) -> None:
        """A frame at the filter's pose."""
        window = self._window
        self._trail.append((stamp, window.place.real, window.place.imag, window.heading))
        if len(points):
            frame = window.place, complex(np.exp(1j * window.heading)), points
            self._frames = [frame, *self._frames[: _SURROUNDING_FRAMES - 1]]
            self.waiting = min(self.waiting + 1, _SURROUNDING_FRAMES)

    def surroundings(self) -> Array:
        """The last frames' points in the radar's frame, the newest first."""
        origins, rays, _ = self._gathered(len(self._frames))
        places: Array = (origins + rays)[:_MOST_SURROUNDINGS].astype(np.complex64)
        return places

    def add_keyframe(self, stamp: float, spacing: float) -> None:
        window = self._window
        origins, rays, bearings = self._gathered(self.waiting)
        points = np.empty(len(rays), _POINT)
        points["place"], points["stretch"], points["origin"] = origins + rays, 1j * rays * bearings, origins
        points["weight"] = 1 / np.sqrt(self.waiting)
        self._travel = np.append(self._travel, self._travel[-1] + self.progress(spacing) if len(self) else 0)
        self._stamps, self.waiting = np.append(self._stamps, stamp), 0
        self._points.append(_merged(points, _CELL * spacing))
        self._settled = np.vstack([self._settled, (window.place.real, window.place.imag, window.heading)])
        window.add_keyframe()
        if len(self) > _MOST_KEYFRAMES:
            self._thin(spacing)
        self._join()

    def revised(self) -> tuple[tuple[float, Pose], ...]:
        """The frames in the window, moved as their keyframes have since the last call."""
        window, trail = self._window, np.array(self._trail[-_MOST_FRAMES:])
        trail = trail[trail[:, 0] >= self._stamps[0]]
        turns = window.headings - self._settled[:, 2]
        shifts = window.places - self._settled[:, :2] @ (1, 1j)
        # What came after the newest keyframe ends at the filter's pose, which needs no correction.
        stamps = np.append(self._stamps, trail[-1, 0] + 1e-6)
        shift, turn = (np.interp(trail[:, 0], stamps, np.append(each, 0)) for each in (shifts, turns))
        trail[:, 1:] += np.column_stack([shift.real, shift.imag, turn])
        self._settled = np.column_stack([window.places.real, window.places.imag, window.headings])
        self._trail = list(map(tuple, trail.tolist()))
        return tuple((stamp, Pose(x, y, wrap(heading))) for stamp, x, y, heading in self._trail[:-1])

    def reverse(self) -> None:
        """As `WindowFilter.reverse`."""
        for points in self._points:
            points["place"] -= 2 * points["origin"]
            points["origin"] *= -1
        self._frames = [(-place, facing, points) for place, facing, points in self._frames]
        self._trail = [(stamp, -x, -y, heading) for stamp, x, y, heading in self._trail]
        self._settled[:, :2] *= -1
        self._join()

    def _gathered(self, count: int) -> tuple[Array, Array, Array]:
        """Of the last frames' points: the radar's places and the rays in its present frame, and bearings."""
        places, facings, clouds = zip(*self._frames[:count], strict=True)
        back, sizes, points = (
            np.exp(-1j * self._window.heading),
            list(map(len, clouds)),
            np.concatenate(clouds),
        )
        origins = ((np.array(places) - self._window.place) * back).repeat(sizes)
        return origins, (np.array(facings) * back).repeat(sizes) * points, np.angle(points)

    def _thin(self, spacing: float) -> None:
        """Merge the keyframe that is least missed into the next one, or else drop the oldest."""
        window, gaps = self._window, (self._travel[2:] - self._travel[:-2])[:-_NEWEST_KEPT]
        index = int(gaps.argmin()) + 1 if gaps.min() < _LONGEST_GAP else 0
        points = self._points.pop(index)
        if index:
            back = np.exp(-1j * window.headings[index + 1])
            turn = np.exp(1j * window.headings[index]) * back
            shift = (window.places[index] - window.places[index + 1]) * back
            for name, offset in (("place", shift), ("stretch", 0), ("origin", shift)):
                points[name] = points[name] * turn + offset
            self._points[index] = _merged(np.concatenate([points, self._points[index]]), _CELL * spacing)
        self._stamps, self._travel = np.delete(self._stamps, index), np.delete(self._travel, index)
        self._settled = np.delete(self._settled, index, axis=0)
        window.drop_keyframe(index)

    def _join(self) -> None:
        self._counts = np.array([len(each) for each in self._points], int)
        self.starts = np.cumsum(self._counts) - self._counts
        places, self.stretches, weights = (
            np.concatenate([np.zeros(0, _POINT[name]), *(each[name] for each in self._points)])
            for name in ("place", "stretch", "weight")
        )
        self._places, self.log_weights = places, np.log(weights)


def _merged(points: Array, cell: float) -> Array:
    """One point for each cell, and only the weightiest of those."""
    cells = np.rint(points["place"] / cell)
    groups = np.unique(
        cells.real.astype(np.int64) * 2**32 + cells.imag.astype(np.int64), return_inverse=True
    )[1]
    weights = np.bincount(groups, points["weight"])
    merged = np.empty(len(weights), _POINT)
    for name in ("place", "stretch", "origin"):
        weighted = points[name] * points["weight"]
        merged[name] = (
            np.bincount(groups, weighted.real) + 1j * np.bincount(groups, weighted.imag)
        ) / weights
    merged["weight"] = weights
    return merged[np.argsort(-weights, kind="stable")[:_MOST_POINTS]]
