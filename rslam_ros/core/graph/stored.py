"""The graph as plain arrays, for a session file. Whatever has been written must stay readable."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.observation import ECHO
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.stored_arrays import LARGEST, StoredArrays

_ECHO_COLUMNS = ("range", "bearing", "range_sigma", "bearing_sigma", "snr", "contrast")
_LARGEST_LEVEL = 1e38
_MOST_POINTS, _MOST_SIDE, _MOST_CELLS = 4096, 2**16, 2**26


@dataclass(frozen=True, eq=False)
class Anchors:
    """For each view, the map's first: the keyframe that it moves with, and its pose in that one's frame."""

    keyframes: Array
    offsets: Array


def pack(graph: PoseGraph, edges: Array, anchors: Anchors, settled: bool) -> dict[str, Array]:
    places = graph.places
    echoes = np.concatenate([np.zeros(0, ECHO), *(place.echoes for place in places)])
    geometries = {geometry: index for index, geometry in enumerate(dict.fromkeys(p.geometry for p in places))}
    sizes = [(geometries[p.geometry], len(p.outline), len(p.echoes), len(p.data)) for p in places]
    return {
        "spacing": np.array([graph.spacing]),
        "settled": np.array([settled], np.int32),
        "poses": graph.poses.copy(),
        "parts": graph.parts.copy(),
        "map_part": np.array([graph.map_part], np.int32),
        "kinds": np.array([list(FRONT_ENDS).index(place.kind) for place in places], np.int32),
        "twists": np.array([place.twist for place in places], float).reshape(-1, 3),
        "geometries": np.array([astuple(geometry) for geometry in geometries], float).reshape(-1, 9),
        "contents": np.array(sizes, np.int32).reshape(-1, 4),
        "outlines": np.concatenate([np.zeros((0, 3), np.float32), *(place.outline for place in places)]),
        "echoes": np.column_stack([echoes[name] for name in _ECHO_COLUMNS]),
        "images": np.frombuffer(b"".join(place.data for place in places), np.uint8),
        "edges": np.column_stack([edges["start"], edges["end"], edges["closure"]]).astype(np.int32),
        "motions": edges["motion"].copy(),
        "covariances": np.linalg.inv(edges["information"]),
        "view_keyframes": anchors.keyframes.astype(np.int32),
        "view_offsets": anchors.offsets,
    }


def unpack(state: Mapping[str, Array], views: int | None = None) -> tuple[PoseGraph, Anchors, bool]:
    """Also whether the poses are already the graph's solution. An InputError names any damage."""
    stored = StoredArrays("graph", state)
    spacing = float(stored.numbers("spacing", 1)[0])
    if not 1e-3 < spacing < 1e6:
        stored.damaged("spacing", f"is {spacing:g}")
    graph, poses = PoseGraph(spacing), stored.numbers("poses", None, 3)
    if not len(poses):
        raise InputError("the session is empty: no frame had been tracked when it was saved")
    for place, pose in zip(_places(state, len(poses)), poses, strict=True):
        graph.add(place, Pose.from_array(pose))
    # Version 1 had one part.
    if "parts" in state or "map_part" in state:
        parts = graph.parts[:] = stored.whole("parts", len(poses), len(poses))
        graph.map_part = int(stored.whole("map_part", len(poses), 1)[0])
        if (parts[parts] != parts).any() or parts[graph.map_part] != graph.map_part:
            stored.damaged("parts", "must each be named by one of their own keyframes")

    edges = stored.whole("edges", (len(poses), len(poses), 2), None, 3)
    if (graph.parts[edges[:, 0]] != graph.parts[edges[:, 1]]).any():
        stored.damaged("edges", "has one between two parts")
    motions, covariances = (
        stored.numbers("motions", len(edges), 3),
        stored.numbers("covariances", len(edges), 3, 3),
    )
    covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    if len(edges) and np.linalg.eigvalsh(covariances).min() < 1e-15:
        stored.damaged("covariances", "has one that is not positive definite")
    for (start, end, closure), motion, covariance in zip(edges.tolist(), motions, covariances, strict=True):
        graph.link(start, end, Pose.from_array(motion), covariance, closure=bool(closure))
    keyframes = stored.whole("view_keyframes", len(poses), views)
    anchors = Anchors(keyframes, stored.numbers("view_offsets", len(keyframes), 3))
    return graph, anchors, bool(stored.whole("settled", 2, 1)[0])


def _places(state: Mapping[str, Array], count: int) -> list[Place]:
    stored = StoredArrays("graph", state)
    geometries = [_geometry(stored, row) for row in stored.numbers("geometries", None, 9).tolist()]
    contents = stored.whole(
        "contents", (len(geometries), _MOST_POINTS, _MOST_POINTS, 2 * _MOST_CELLS), count, 4
    )
    totals, cuts = contents.sum(axis=0).tolist(), np.cumsum(contents, axis=0)[:-1]
    outlines = stored.numbers("outlines", totals[1], 3).astype(np.float32)
    columns = stored.numbers(
        "echoes", totals[2], len(_ECHO_COLUMNS), low=-_LARGEST_LEVEL, high=_LARGEST_LEVEL
    )
    echoes = np.zeros(len(columns), ECHO)
    for name, column in zip(_ECHO_COLUMNS, columns.T, strict=True):
        echoes[name] = column
    if (np.delete(columns, 1, axis=1) <= 0).any() or (np.abs(columns[:, :4]) > LARGEST).any():
        stored.damaged("echoes", "has an impossible range, deviation or level")
    if (outlines[:, 2] < 0).any():
        stored.damaged("outlines", "has a negative weight")
    images = stored.whole("images", 256, totals[3]).astype(np.uint8, copy=False)
    parts = (np.split(values, cuts[:, column]) for column, values in enumerate((outlines, echoes, images), 1))
    # Version 1 had two kinds, and only the second left data.
    kinds = stored.whole("kinds", len(FRONT_ENDS), count) if "kinds" in state else np.sign(contents[:, 3])
    names, twists = list(FRONT_ENDS), stored.numbers("twists", count, 3).tolist()
    places = [
        Place(names[kind], geometries[index], outline, heard, data.tobytes(), Twist(*twist))
        for kind, index, twist, outline, heard, data in zip(
            kinds, contents[:, 0], twists, *parts, strict=True
        )
    ]
    if not all(FRONT_ENDS[place.kind].is_intact(place) for place in places):
        stored.damaged("images", "has one that does not fit its geometry")
    return places


def _geometry(stored: StoredArrays, row: list[float]) -> Geometry:
    rows, columns, _, angle_step, *_ = row
    if max(rows, columns) > _MOST_SIDE or rows * columns > _MOST_CELLS or angle_step <= 0:
        stored.damaged("geometries", "has an impossible frame")
    return Geometry.from_numbers(row)
