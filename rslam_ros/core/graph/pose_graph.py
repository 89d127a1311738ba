"""The keyframes with their poses in the map, and the edges between them. Poses are the upright radar's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from rslam_ros.core.arrays import Array
from rslam_ros.core.graph.place_index import PlaceIndex
from rslam_ros.core.graph.recognition import signature, similarity
from rslam_ros.core.graph.rigid import places
from rslam_ros.core.graph.solver import EDGE
from rslam_ros.core.graph.table import Table
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose, wrap

KEYFRAME_TURN = math.radians(20)
# In keyframe spacings: the arm at which an error of heading counts as one of position.
_ARM = 12
# The least part of two views that must be common.
_LEAST_OVERLAP = 0.3
# Up to so many keyframes are all compared with a place. The index misses a view that faces another way.
_FEW, _FEW_IF_PARTIAL_VIEW = 300, 2000
_RANKED = 40


class Candidate(NamedTuple):
    """A keyframe that looks like a place, the place's rough pose in it, and their similarity up to 1."""

    reference: int
    guess: Pose
    score: float


class PoseGraph:
    """A break in tracking starts a new *part*, which no edge joins to the others until it is tied to one.

    A part is named by the index of one of its keyframes. Only the poses of `map_part` are in the map frame.
    """

    def __init__(self, spacing: float) -> None:
        self.spacing, self.arm = spacing, _ARM * spacing
        self.places: list[Place] = []
        self.edges = Table(EDGE)
        self._nodes = Table([("pose", "<f8", 3), ("view_middle", "<f8"), ("part", "<i4")])
        self.map_part = 0
        self._index = PlaceIndex()
        self._uncertainties = Table([("uncertainty", "<f8")])
        # The latest answer of `uncertainties_from`, with its keyframe and the number of edges at the time.
        self._known: tuple[int, int, Array] = -1, 0, np.zeros(0)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def poses(self) -> Array:
        """Writing to them moves the keyframes."""
        return self._nodes["pose"]

    @property
    def parts(self) -> Array:
        """Each keyframe's."""
        return self._nodes["part"]

    def pose(self, keyframe: int) -> Pose:
        return Pose.from_array(self.poses[keyframe])

    def add(self, place: Place, pose: Pose, part: int = 0) -> int:
        self.places.append(place)
        self._index.add(signature(place, self.spacing))
        return self._nodes.append(pose, place.view[0], part)

    def link(self, start: int, end: int, motion: Pose, covariance: Array, *, closure: bool) -> int:
        """The new edge's index. `covariance` is in the axes of `end`."""
        self._uncertainties.append(self.uncertainty(covariance))
        return self.edges.append(start, end, motion, np.linalg.inv(covariance), closure)

    def uncertainty(self, covariance: Array) -> float:
        """A covariance as one variance, in square metres."""
        return float(covariance[0, 0] + covariance[1, 1] + covariance[2, 2] * self.arm**2)

    def gap(self, first: Pose, second: Pose) -> float:
        """How far apart two poses are, in metres on the same scale as `uncertainty`."""
        x, y, heading = first.inverse() @ second
        return math.hypot(x, y, heading * self.arm)

    def uncertainties_from(self, keyframe: int) -> Array:
        """The uncertainty summed along the surest path to each keyframe; infinite where there is none."""
        source, edges, known = self._known
        more = len(self) - len(known), len(self.edges) - edges
        if keyframe == source and more == (0, 0):
            return known
        last = self.edges.rows[-1] if more == (1, 1) and keyframe == len(known) else None
        if last is not None and (last["start"], last["end"]) == (source, keyframe):
            # Mostly the graph has only grown by one keyframe, all of whose paths lead through the one before.
            known = np.append(known + self._uncertainties["uncertainty"][-1], 0.0)
        else:
            known = self._surest_paths(keyframe)
        known.flags.writeable = False
        self._known = keyframe, len(self.edges), known
        return known

    def _surest_paths(self, keyframe: int) -> Array:
        # Laid out by hand, which is quicker and does not add up two edges between the same keyframes.
        start, end = self.edges["start"], self.edges["end"]
        rows, columns, costs = (
            np.append(start, end),
            np.append(end, start),
            np.tile(self._uncertainties["uncertainty"], 2),
        )
        order = rows.argsort(kind="stable")
        bounds = rows[order].searchsorted(np.arange(len(self) + 1)).astype(np.int32)
        links = sparse.csr_matrix((costs[order], columns[order], bounds), (len(self), len(self)))
        uncertainties: Array = dijkstra(links, indices=keyframe)
        return uncertainties

    def remoteness(self, place: Place, pose: Pose, view_length: float = 9.0) -> Array:
        """In spacings, how far each keyframe's view is from this one; infinite if they hardly overlap.

        A turn by the whole width of the view counts as `view_length` spacings.
        """
        middle, width = place.view
        distances: Array = np.abs(places(self.poses) - complex(pose.x, pose.y)) / self.spacing
        if place.geometry.full_circle:
            return distances
        apart = np.abs(wrap(self.poses[:, 2] + self._nodes["view_middle"] - pose.heading - middle))
        unshared = np.minimum(apart, math.tau - width) / width
        return np.where(unshared < 1 - _LEAST_OVERLAP, np.hypot(distances, unshared * view_length), np.inf)

    def recognise(self, place: Place, among: Array, origins: Sequence[complex] = (0j,)) -> list[Candidate]:
        """Those of the keyframes `among` that look most like the place, best first.

        `origins` are the points in the place's frame where a keyframe may have stood.
        """
        queries = np.array([signature(place, self.spacing, origin) for origin in origins])
        if len(among) > (_FEW if place.geometry.full_circle else _FEW_IF_PARTIAL_VIEW):
            listed = np.zeros(len(self), bool)
            listed[self._index.shortlist(queries)] = True
            among = among[listed[among]]
        scores, headings = similarity(self._index.signatures[among], queries)
        columns, best = scores.argmax(axis=1), scores.max(axis=1)
        return [
            Candidate(
                int(among[row]), Pose(heading=heading) @ Pose(-origin.real, -origin.imag), float(best[row])
            )
            for row in np.argsort(-best, kind="stable")[:_RANKED]
            for heading, origin in [(float(headings[row, columns[row]]), origins[columns[row]])]
        ]
