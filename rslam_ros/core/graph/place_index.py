"""The keyframes' signatures, and a k-d tree that picks the few that are worth comparing with a place."""

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.recognition import SIGNATURE
from rslam_ros.core.graph.table import Table

# A key is the size of a signature's first harmonics, in a few bands of range. A turn does not change it.
_HARMONICS, _BANDS = 4, 5
_SHORTLIST, _LEAST_FOR_A_QUERY = 100, 16
# The tree is built anew when it lacks this many keys. Its answers may be this much further than the nearest.
_MOST_UNINDEXED, _SLACK = 128, 1.0
_REMEMBERED_SCORES, _PROMISING = 20, 0.75


class PlaceIndex:
    def __init__(self) -> None:
        self._signatures = Table(SIGNATURE)
        self._tree: cKDTree | None = None

    @property
    def signatures(self) -> Array:
        return self._signatures["signature"]

    def add(self, signature: Array) -> None:
        self._signatures.append(signature)

    def shortlist(self, queries: Array) -> Array:
        """The keyframes whose keys are near those of these signatures, and the newest. May have repeats."""
        count = len(self._signatures)
        if self._tree is None or count - self._tree.n > _MOST_UNINDEXED:
            self._tree = cKDTree(_keys(self.signatures), balanced_tree=False)
        wanted = min(max(_SHORTLIST // len(queries), _LEAST_FOR_A_QUERY), self._tree.n)
        return np.append(self._tree.query(_keys(queries), wanted, _SLACK)[1], np.arange(self._tree.n, count))


class ScoreFilter:
    """Spares matches. Some keyframe always looks most alike, but a known place scores above the usual."""

    def __init__(self) -> None:
        self._scores: deque[float] = deque(maxlen=_REMEMBERED_SCORES)

    def passes(self, score: float) -> bool:
        lower = sum(each <= score for each in self._scores)
        self._scores.append(score)
        return lower >= int(_PROMISING * (len(self._scores) - 1))


def _keys(signatures: Array) -> Array:
    sizes = np.abs(signatures[:, :_HARMONICS])
    sizes[:, 0] = signatures[:, 0].real
    keys: Array = sizes.reshape(len(sizes), _HARMONICS * _BANDS, -1).mean(axis=2)
    return keys
