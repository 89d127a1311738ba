"""Whether the Doppler speeds tell the travel that the points themselves show.

Speeds that are not in m/s, are compensated for the vehicle's motion or have wrapped around still agree on a
velocity. The filter would follow that so closely that no registration could show the fault.
"""

import cmath
from collections import deque

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import thinned
from rslam_ros.core.frontends.points.search import CELL, score_grid
from rslam_ros.core.place import Window

WARNING = (
    "the Doppler speeds contradict the points' own motion, so tracking goes on without them; check that they "
    "are in m/s, not compensated for the vehicle's motion, and within the radar's Doppler range"
)
# Clouds so many seconds apart are compared, over so many cells each way and this turn.
_SECONDS, _CELLS, _TURN = 0.6, 14, 0.06
# One cloud is too sparse, so a few are taken together, with at most so many points each.
_CLOUDS, _POINTS = 3, 32
# In cells. A radar's own reflections and a bare corridor look like rest, so less travel proves nothing.
_LEAST_TRAVEL = 2
# The share of the evidence that is kept for the next pair, and the lead in log likelihood that convicts.
_FADING, _LEAD = 0.85, 9.0
# The travel that convicts must also beat rest: in a corridor, any short travel fits almost as well.
_LEAD_OVER_REST = 2.0
# So many pairs under way that bear the speeds out end the audit.
_ACQUITTAL = 4
_SHIFTS = np.arange(-_CELLS, _CELLS + 1) + 1j * np.arange(-_CELLS, _CELLS + 1)[:, None]


class DopplerAudit:
    def __init__(self) -> None:
        self.failed = False
        self._earlier: tuple[float, Array] | None = None
        # The last clouds, turned into the odom frame's axes.
        self._clouds: deque[Array] = deque(maxlen=_CLOUDS)
        self._travel, self._passes = 0j, 0
        # By how much each travel has fitted better than the Doppler's, and than rest.
        self._leads = self._over_rest = np.zeros(_SHIFTS.shape)

    @property
    def open(self) -> bool:
        return not self.failed and self._passes < _ACQUITTAL

    def add(self, stamp: float, points: Array, heading: float, step: complex, spacing: float) -> None:
        """`step` is the travel by Doppler since the last call, in the odom frame."""
        self._travel += step
        self._clouds.append(thinned(points, _POINTS) * cmath.exp(1j * heading))
        age = stamp - self._earlier[0] if self._earlier else np.inf
        if age < _SECONDS or len(self._clouds) < _CLOUDS:
            return
        points, back = np.concatenate(self._clouds), cmath.exp(-1j * heading)
        if self._earlier and age < 2 * _SECONDS and len(points):
            self._judge(points * back, self._earlier[1] * back, self._travel * back, spacing)
        self._earlier, self._travel = (stamp, points), 0j

    def _judge(self, points: Array, places: Array, metres: complex, spacing: float) -> None:
        def scores_around(shift: complex, cells: int) -> Array:
            window, weights = Window(cells * CELL * spacing, _TURN), np.full(len(places), 1 / _CLOUDS)
            best: Array = score_grid(points, places - shift, weights, window, spacing).max(axis=0)
            return best

        scores, travel = scores_around(0, _CELLS), metres / (CELL * spacing)
        # The driver's sign may not be known yet.
        near = np.minimum(np.abs(_SHIFTS - travel), np.abs(_SHIFTS + travel)) < 1
        own = scores[near].max(initial=np.median(scores))
        if abs(travel) > _CELLS:
            own = max(own, *(scores_around(way * metres, 1).max() for way in (1, -1)))
        self._leads = np.maximum(_FADING * self._leads + scores - own, 0)
        self._over_rest = _FADING * self._over_rest + scores - scores[np.abs(_SHIFTS) < _LEAST_TRAVEL].max()
        self.failed = bool(np.any((self._leads > _LEAD) & (self._over_rest > _LEAD_OVER_REST)))
        self._passes += abs(travel) >= _LEAST_TRAVEL and own >= scores.max()
