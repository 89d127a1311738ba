"""The points of the window's keyframes, and the frames' poses between them."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.window import DISTORTION, WindowFilter
from rslam_ros.core.pose import Pose, wrap

_MOST_KEYFRAMES, _NEWEST_KEPT, _USUAL_POINTS = 24, 4, 128
# In keyframe spacings: the side of a cell whose points merge, and the longest path between two keyframes.
_CELL, _LONGEST_GAP = 0.4, 8.0
# The keyframe spacings that a turn of one radian counts as.
_TURN_ARM = 5.0
_MOST_FRAMES = 2000
_MOST_SURROUNDINGS, _SURROUNDING_FRAMES = 400, 12
# A point is a row of x + jy: where the radar was, the ray from there, and how it moves with the distortion.
_ORIGIN, _RAY, _SLOPES = 0, 1, slice(2, None)


class LocalMap:
    """A keyframe holds the points of all frames since the one before, since a single cloud is too sparse."""

    def __init__(self, window: WindowFilter) -> None:
        self.window = window
        # Each one's points in its own frame, and their weights.
        self._keyframes: list[tuple[Array, Array]] = []
        self._stamps, self._travel = np.zeros(0), np.zeros(0)
        # The last frames: each one's place, facing and points.
        self._frames: list[tuple[complex, complex, Array]] = []
        self._waiting, self._most_points = 0, _USUAL_POINTS
        # Whether the newest keyframe is a frame that matched nothing. It stays if the next one matches it.
        self.provisional = False
        # Rows of stamp, x, y and heading, and the keyframes' poses that those agree with.
        self._path: list[tuple[float, float, float, float]] = []
        self._settled = np.zeros((0, 3))

    def __len__(self) -> int:
        return len(self._keyframes)

    def seen_from_radar(self) -> tuple[Array, Array]:
        """Each point in the radar's frame, and how it moves with the distortion."""
        window = self.window
        turns = np.exp(1j * (window.headings - window.heading)).astype(np.complex64)
        shifts = ((window.places - window.place) * np.exp(-1j * window.heading)).astype(np.complex64)
        places = self._places + self._slopes @ window.state[DISTORTION].astype(np.complex64)
        turns = turns.repeat(self._counts)
        return places * turns + shifts.repeat(self._counts), self._slopes * turns[:, None]

    def progress(self, spacing: float) -> float:
        """How far the radar is from the newest keyframe, in spacings."""
        window = self.window
        turn = abs(window.heading - window.headings[-1])
        return float(abs(window.place - window.places[-1]) / spacing + _TURN_ARM * turn)

    def note(self, stamp: float, points: Array, slopes: Array) -> None:
        """A frame at the filter's pose."""
        window = self.window
        self._path.append((stamp, *self._uncorrected()))
        if len(points):
            frame = (
                window.place,
                complex(np.exp(1j * window.heading)),
                np.column_stack([points, points, slopes]),
            )
            self._most_points = max(_USUAL_POINTS, 2 * len(points))
            self._frames = [frame, *self._frames[: _SURROUNDING_FRAMES - 1]]
            self._waiting = min(self._waiting + 1, _SURROUNDING_FRAMES)

    def surroundings(self) -> Array:
        """The last frames' points in the radar's frame, the newest first."""
        if not self._frames:
            return np.zeros(0, np.complex64)
        points = self._gathered(len(self._frames))[:_MOST_SURROUNDINGS]
        places: Array = (points @ np.r_[1, 1, self.window.state[DISTORTION]]).astype(np.complex64)
        return places

    def add_keyframe(self, stamp: float, spacing: float) -> None:
        window = self.window
        points = self._gathered(self._waiting)
        weights = np.full(len(points), self._waiting**-0.5)
        self._travel = np.append(self._travel, self._travel[-1] + self.progress(spacing) if len(self) else 0)
        self._stamps, self._waiting = np.append(self._stamps, stamp), 0
        self._keyframes.append(_merged(points, weights, spacing, self._most_points))
        self._settled = np.vstack([self._settled, self._uncorrected()])
        window.add_keyframe()
        if len(self) > _MOST_KEYFRAMES:
            self._thin(spacing)
        self._join()

    def interrupt(self, stamp: float, spacing: float) -> None:
        """Tracking has broken off, so the next frames have no known place among the last ones."""
        if self._waiting:
            self.add_keyframe(stamp - 1e-6, spacing)
        self._frames = []

    def drop_provisional(self) -> None:
        if self.provisional and len(self) > 1:
            self._drop(len(self) - 1)
            self._join()
            self._frames = []
        self.provisional = False

    def revised(self) -> tuple[tuple[float, Pose], ...]:
        """The frames in the window, moved as their keyframes have since the last call."""
        window, path = self.window, np.array(self._path[-_MOST_FRAMES:])
        path = path[path[:, 0] >= self._stamps[0]]
        turns = window.headings - self._settled[:, 2]
        shifts = window.places - self._settled[:, :2] @ (1, 1j)
        shift, turn = (np.interp(path[:, 0], self._stamps, each) for each in (shifts, turns))
        path[:, 1:] += np.column_stack([shift.real, shift.imag, turn])
        self._settled = np.column_stack([window.places.real, window.places.imag, window.headings])
        self._path = list(map(tuple, path.tolist()))
        return tuple((stamp, Pose(x, y, wrap(heading))) for stamp, x, y, heading in self._path[:-1])

    def reverse(self) -> None:
        """As `WindowFilter.reverse`."""
        for points, _ in self._keyframes:
            points[:, _ORIGIN] *= -1
        self._frames = [(-place, facing, points) for place, facing, points in self._frames]
        self._path = [(stamp, -x, -y, heading) for stamp, x, y, heading in self._path]
        self._settled[:, :2] *= -1
        self._join()

    def _uncorrected(self) -> tuple[float, float, float]:
        """The filter's pose, less what the newest keyframe has moved since the path was last revised."""
        window = self.window
        place, heading = window.place, window.heading
        if len(window.places):
            x, y, settled_heading = self._settled[-1].tolist()
            place, heading = (
                place + complex(x, y) - window.places[-1],
                heading + settled_heading - window.headings[-1],
            )
        return place.real, place.imag, heading

    def _gathered(self, count: int) -> Array:
        """The last frames' points, in the radar's present frame."""
        places, facings, clouds = zip(*self._frames[:count], strict=True)
        back, sizes = np.exp(-1j * self.window.heading), [len(each) for each in clouds]
        points: Array = np.concatenate(clouds) * (np.array(facings) * back).repeat(sizes)[:, None]
        points[:, _ORIGIN] = ((np.array(places) - self.window.place) * back).repeat(sizes)
        return points

    def _thin(self, spacing: float) -> None:
        """Merge the keyframe that is least missed into the next one, or else drop the oldest."""
        window, gaps = self.window, (self._travel[2:] - self._travel[:-2])[:-_NEWEST_KEPT]
        index = int(gaps.argmin()) + 1 if gaps.min() < _LONGEST_GAP else 0
        points, weights = self._keyframes[index]
        if index:
            back = np.exp(-1j * window.headings[index + 1])
            points = points * np.exp(1j * window.headings[index]) * back
            points[:, _ORIGIN] += (window.places[index] - window.places[index + 1]) * back
            later, later_weights = self._keyframes[index + 1]
            self._keyframes[index + 1] = _merged(
                np.vstack([points, later]), np.append(weights, later_weights), spacing, self._most_points
            )
        self._drop(index)

    def _drop(self, index: int) -> None:
        del self._keyframes[index]
        self._stamps, self._travel = np.delete(self._stamps, index), np.delete(self._travel, index)
        self._settled = np.delete(self._settled, index, axis=0)
        self.window.drop_keyframe(index)

    def _join(self) -> None:
        clouds, weights = zip(*self._keyframes, strict=True)
        points, self._counts = (
            np.vstack(clouds).astype(np.complex64),
            np.array([len(each) for each in clouds]),
        )
        self._places, self._slopes = points[:, _ORIGIN] + points[:, _RAY], points[:, _SLOPES].copy()
        self.starts = np.cumsum(self._counts) - self._counts
        self.log_weights = np.log(np.concatenate(weights), dtype=np.float32)


def _merged(points: Array, weights: Array, spacing: float, most: int) -> tuple[Array, Array]:
    """One point for each cell, and only the weightiest of those."""
    cells = np.rint((points[:, _ORIGIN] + points[:, _RAY]) / (_CELL * spacing))
    keys = cells.real * 2**26 + cells.imag
    order = keys.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=np.inf))
    totals, sums = (np.add.reduceat(each[order], starts) for each in (weights, points * weights[:, None]))
    kept = np.argsort(-totals, kind="stable")[:most]
    return sums[kept] / totals[kept, None], totals[kept]
