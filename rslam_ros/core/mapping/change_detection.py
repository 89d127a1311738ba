"""Takes out of the older views what has since gone away.

Silence proves little to a radar: a mirror or a glint answers from one side only. So a thing counts as gone
only if it is missed from where it was seen before, with nothing in the way, several frames in a row.
"""

import math
from collections import deque

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.views import View, Views, joined
from rslam_ros.core.pose import wrap

_FRAMES = 3
# How many of the nearest views are asked what they saw, and how many are cleaned.
_WITNESSES, _CLEANED = 16, 512
# In cells: how far away those may be.
_WITNESS_REACH, _CLEANED_REACH = 96, 500
# An echo is expected if it should have this SNR, and is there if it has this share of it.
_EXPECTED_SNR, _FADE = 15.0, 0.1
# Radians between two lines of sight: the same one; and near enough if there is another on the other side.
_SAME_ASPECT, _NEAR_ASPECT = 0.03, 0.35
_RAY_STEP = math.radians(1.5)
_EDGE = 0.1
# In cells: one thing; what goes with it; and the half width and least distance of something in its way.
_SAME_THING, _CLEANED_RADIUS, _IN_THE_WAY = 2, 4, 6
# If most of what is expected is missing, and more than this, the fault is in the pose or the radar.
_FEW = 8
# Of a surface's missing points only the nearest are examined, since each is compared with every other point.
_MOST_MISSING = 128
_AROUND = np.arange(-2, 3)[:, None]
_NONE: Array = np.zeros(0, complex)


class _Returns:
    """The strongest return around each range and bearing of one frame."""

    def __init__(self, view: View, returns: Array, cell: float) -> None:
        self._view, self._step = view, cell / 2
        self._rays = round(math.tau / _RAY_STEP)
        rays, bins = self._cells(returns["range"], returns["bearing"])
        self._last_bin = bins.max(initial=0) + 3
        self._strongest = np.zeros((self._rays, self._last_bin + 5), np.float32)
        order = returns["snr"].argsort()
        self._strongest[rays[order], bins[order] + 2] = np.maximum(returns["snr"][order], 1)

    def at(self, places: Array) -> Array:
        offsets = places - self._view.origin
        rays, bins = self._cells(abs(offsets), np.angle(offsets) - self._view.pose.heading)
        rows = (rays + _AROUND) % self._rays * self._strongest.shape[1]
        cells = rows[:, None] + (np.minimum(bins, self._last_bin) + 2 + _AROUND)
        found: Array = self._strongest.take(cells).max(axis=(0, 1))
        return found

    def _cells(self, ranges: Array, bearings: Array) -> tuple[Array, Array]:
        return np.rint(bearings / _RAY_STEP).astype(int) % self._rays, (ranges / self._step).astype(int)


class ChangeDetector:
    def __init__(self, views: Views) -> None:
        self._views, self._cell = views, views.cell
        self._replaced: deque[View] = deque(maxlen=_FRAMES - 1)
        self._missed: deque[Array] = deque(maxlen=_FRAMES - 1)

    def compare(self, view: View, replaced: View | None, returns: Array) -> None:
        """`view` has just taken the place of `replaced`. `returns` have a range, a bearing and an SNR."""
        recent = [*self._replaced, *([replaced] if replaced else [])]
        nearest = self._views.nearest(view.origin, _WITNESSES, _WITNESS_REACH)
        heard = _Returns(view, returns, self._cell)
        witnesses = [self._views[key] for key in nearest] + recent
        missed = np.append(
            self._lone_misses(view, witnesses, heard), self._surface_misses(view, recent, heard)
        )
        gone = missed if len(self._missed) == _FRAMES - 1 else _NONE
        for earlier in self._missed:
            gone = gone[_within(gone, earlier, _SAME_THING * self._cell)]
        self._missed.append(missed)
        if replaced:
            self._replaced.append(replaced)
        if len(gone):
            self._clean(gone, self._views.nearest(view.origin, _CLEANED, _CLEANED_REACH), heard)

    def _lone_misses(self, view: View, witnesses: list[View], heard: _Returns) -> Array:
        places = np.concatenate([each.lone_places for each in witnesses])
        snr = np.concatenate([each.lone_snr for each in witnesses])
        witness = np.repeat(np.arange(len(witnesses)), [len(each.lone_snr) for each in witnesses])
        then, now = places - np.array([each.origin for each in witnesses])[witness], places - view.origin
        aspect = np.angle(now * then.conj())
        snr = snr * np.minimum(abs(then) / np.maximum(abs(now), self._cell), 1) ** 2
        expected = (abs(aspect) < _NEAR_ASPECT) & (snr > _EXPECTED_SNR)
        expected[expected] = self._in_view(view, places[expected])
        missing = np.flatnonzero(expected)[heard.at(places[expected]) < _FADE * snr[expected]]
        places, aspect, witness = places[missing], aspect[missing], witness[missing]
        if not len(places):
            return _NONE

        same = abs(aspect) < _SAME_ASPECT
        together = abs(places[:, None] - places) < _SAME_THING * self._cell
        sure = same | (together & (aspect[:, None] * aspect < 0)).any(axis=1)
        things = (1 / together[sure][:, sure].sum(axis=1)).sum()
        if things > _FEW and 2 * len(missing) > expected.sum():
            return _NONE
        in_the_way = self._in_the_way(view, places, view.lone_places)
        # What stood on this very line of sight when the thing was seen does not hide it.
        for index in np.unique(witness[same & in_the_way.any(axis=1)]):
            harmless = _within(view.lone_places, witnesses[index].lone_places, _SAME_THING * self._cell)
            in_the_way[same & (witness == index)] &= ~harmless
        return self._before_surfaces(view, places[sure & ~in_the_way.any(axis=1)])

    def _surface_misses(self, view: View, recent: list[View], heard: _Returns) -> Array:
        """Speckle changes with every step, so only a radar that stands still can miss it."""
        still = [each for each in recent if abs(each.origin - view.origin) < self._cell / 2]
        if not still:
            return _NONE
        places = np.concatenate([each.places[each.points["surface"] == 1] for each in still])
        places = places[self._in_view(view, places)]
        missing = places[heard.at(places) == 0]
        if not 0 < 2 * len(missing) <= len(places):
            return _NONE
        missing = missing[np.argsort(abs(missing - view.origin), kind="stable")[:_MOST_MISSING]]
        return self._before_surfaces(
            view, missing[~self._in_the_way(view, missing, view.lone_places).any(axis=1)]
        )

    def _in_view(self, view: View, places: Array) -> Array:
        first, last = view.span
        offsets = places - view.origin
        aside = abs(wrap(np.angle(offsets) - view.pose.heading - (first + last) / 2))
        half = (last - first) / 2
        # Nearer than this, an echo is cut with the antennas' coupling.
        beyond = abs(offsets) > 2 * _IN_THE_WAY * self._cell
        inside: Array = beyond & ((aside < half - _EDGE) | (half > math.pi - _EDGE))
        return inside

    def _in_the_way(self, view: View, places: Array, others: Array) -> Array:
        """For each place and each other, whether the other stands between the radar and the place."""
        offsets = (places - view.origin)[:, None]
        seen = (others - view.origin) * (offsets.conj() / abs(offsets))
        room = _IN_THE_WAY * self._cell
        between: Array = (abs(seen.imag) < room) & (seen.real > 0) & (seen.real < abs(offsets) - room)
        return between

    def _before_surfaces(self, view: View, places: Array) -> Array:
        if not len(places):
            return places
        surfaces = view.placed(view.points.compress(view.points["surface"] > 0.5))
        visible: Array = places[~self._in_the_way(view, places, surfaces).any(axis=1)]
        return visible

    def _clean(self, gone: Array, keys: list[int], heard: _Returns) -> None:
        views = [self._views[key] for key in keys]
        counts, radius = [len(view.points) for view in views], _CLEANED_RADIUS * self._cell
        points = joined([view.points for view in views])
        x, y, heading = np.array([view.pose for view in views]).T
        angles = points["bearing"] + heading.astype(np.float32).repeat(counts)
        x = x.repeat(counts) + points["range"] * np.cos(angles)
        y = y.repeat(counts) + points["range"] * np.sin(angles)
        doomed = np.zeros(len(points), bool)
        for place in np.unique(np.round(gone / self._cell) * self._cell):
            strip = np.flatnonzero((x > place.real - radius) & (x < place.real + radius))
            doomed[strip[np.hypot(x[strip] - place.real, y[strip] - place.imag) < radius]] = True
        found = np.flatnonzero(doomed)
        # Its neighbours are still heard, and stay.
        doomed[found] = heard.at(x[found] + 1j * y[found]) <= _FADE * points["snr"][found]
        ends = np.cumsum(counts)
        for index in np.unique(np.searchsorted(ends, found[doomed[found]], side="right")):
            self._views.thin(keys[index], ~doomed[ends[index] - counts[index] : ends[index]])


def _within(places: Array, others: Array, distance: float) -> Array:
    return np.asarray((abs(places[:, None] - others) < distance).any(axis=1))
