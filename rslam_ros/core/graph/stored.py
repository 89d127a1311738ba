"""The graph as plain arrays, for a session file. Whatever has been written must stay readable."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import NoReturn

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Geometry
from rslam_ros.core.graph.atlas import Atlas
from rslam_ros.core.graph.place import Place
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pose import Pose, Twist

_ECHO_COLUMNS = ("range", "bearing", "range_sigma", "bearing_sigma", "snr", "contrast")
_LARGEST, _LARGEST_LEVEL = 1e9, 1e38
_MOST_POINTS, _MOST_SIDE, _MOST_CELLS = 4096, 2**16, 2**26


@dataclass(frozen=True, eq=False)
class Anchors:
    """For each of the map's views, the keyframe that it moves with and its pose in that one's frame."""

    keyframes: Array
    offsets: Array


def pack(atlas: Atlas, count: int, edges: Array, anchors: Anchors, settled: bool) -> dict[str, Array]:
    """The first `count` keyframes and the edges among them."""
    places, edges = atlas.places[:count], edges[np.maximum(edges["start"], edges["end"]) < count]
    echoes = np.concatenate([np.zeros(0, ECHO), *(place.echoes for place in places)])
    geometries = {geometry: index for index, geometry in enumerate(dict.fromkeys(p.geometry for p in places))}
    sizes = [(geometries[p.geometry], len(p.outline), len(p.echoes), len(p.image)) for p in places]
    return {
        "spacing": np.array([atlas.spacing]),
        "settled": np.array([settled], np.int32),
        "poses": atlas.poses[:count].copy(),
        "twists": np.array([place.twist for place in places], float).reshape(-1, 3),
        "geometries": np.array([astuple(geometry) for geometry in geometries], float).reshape(-1, 9),
        "contents": np.array(sizes, np.int32).reshape(-1, 4),
        "outlines": np.concatenate([np.zeros((0, 3), np.float32), *(place.outline for place in places)]),
        "echoes": np.column_stack([echoes[name] for name in _ECHO_COLUMNS]),
        "images": np.frombuffer(b"".join(place.image for place in places), np.uint8),
        "edges": np.column_stack([edges["start"], edges["end"], edges["closure"]]).astype(np.int32),
        "motions": edges["motion"].copy(),
        "covariances": np.linalg.inv(edges["information"]),
        "view_keyframes": anchors.keyframes.astype(np.int32),
        "view_offsets": anchors.offsets,
    }


def unpack(state: Mapping[str, Array], views: int) -> tuple[Atlas, Anchors, bool]:
    """Also whether the poses are already the graph's solution. An InputError names any damage."""
    spacing = float(_numbers(state, "spacing", 1)[0])
    if not 1e-3 < spacing < 1e6:
        _damaged("spacing", f"is {spacing:g}")
    atlas, poses = Atlas(spacing), _numbers(state, "poses", None, 3)
    if not len(poses):
        raise InputError("the session is empty: no frame had been tracked when it was saved")
    for place, pose in zip(_places(state, len(poses)), poses, strict=True):
        atlas.add(place, Pose.from_array(pose))

    edges = _indices(state, "edges", (len(poses), len(poses), 2), None, 3)
    motions, covariances = (
        _numbers(state, "motions", len(edges), 3),
        _numbers(state, "covariances", len(edges), 3, 3),
    )
    covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    if len(edges) and np.linalg.eigvalsh(covariances).min() < 1e-15:
        _damaged("covariances", "has one that is not positive definite")
    for (start, end, closure), motion, covariance in zip(edges.tolist(), motions, covariances, strict=True):
        atlas.link(start, end, Pose.from_array(motion), covariance, closure=bool(closure))
    anchors = Anchors(
        _indices(state, "view_keyframes", len(poses), views), _numbers(state, "view_offsets", views, 3)
    )
    return atlas, anchors, bool(_indices(state, "settled", 2, 1)[0])


def _places(state: Mapping[str, Array], count: int) -> list[Place]:
    geometries = [_geometry(row) for row in _numbers(state, "geometries", None, 9).tolist()]
    contents = _indices(
        state, "contents", (len(geometries), _MOST_POINTS, _MOST_POINTS, 2 * _MOST_CELLS), count, 4
    )
    totals, cuts = contents.sum(axis=0).tolist(), np.cumsum(contents, axis=0)[:-1]
    outlines = _numbers(state, "outlines", totals[1], 3).astype(np.float32)
    columns = _numbers(state, "echoes", totals[2], len(_ECHO_COLUMNS), largest=_LARGEST_LEVEL)
    echoes = np.zeros(len(columns), ECHO)
    for name, column in zip(_ECHO_COLUMNS, columns.T, strict=True):
        echoes[name] = column
    if (np.delete(columns, 1, axis=1) <= 0).any() or (np.abs(columns[:, :4]) > _LARGEST).any():
        _damaged("echoes", "has an impossible range, deviation or level")
    if (outlines[:, 2] < 0).any():
        _damaged("outlines", "has a negative weight")
    images = _indices(state, "images", 256, totals[3]).astype(np.uint8, copy=False)
    parts = (np.split(values, cuts[:, column]) for column, values in enumerate((outlines, echoes, images), 1))
    return [
        Place(geometries[index], outline, heard, _image(image.tobytes(), geometries[index]), Twist(*twist))
        for index, twist, outline, heard, image in zip(
            contents[:, 0].tolist(), _numbers(state, "twists", count, 3).tolist(), *parts, strict=True
        )
    ]


def _geometry(row: list[float]) -> Geometry:
    rows, columns, _, angle_step, *_ = row
    if max(rows, columns) > _MOST_SIDE or rows * columns > _MOST_CELLS or angle_step <= 0:
        _damaged("geometries", "has an impossible frame")
    return Geometry.from_numbers(row)


def _image(packed: bytes, geometry: Geometry) -> bytes:
    if packed:
        cells, inflater = geometry.rows * geometry.columns, zlib.decompressobj()
        try:
            whole = len(inflater.decompress(packed, cells + 1)) == cells and inflater.eof
        except zlib.error:
            whole = False
        if not whole:
            _damaged("images", "has one that does not fit its geometry")
    return packed


def _numbers(state: Mapping[str, Array], name: str, *shape: int | None, largest: float = _LARGEST) -> Array:
    """A length of None in `shape` may be any."""
    if name not in state:
        _damaged(name, "is missing")
    values = state[name]
    fits = values.ndim == len(shape) and all(b in (a, None) for a, b in zip(values.shape, shape, strict=True))
    if values.dtype.kind not in "iuf" or not fits:
        _damaged(name, f"has the wrong form: {values.dtype} of shape {values.shape}")
    if values.size and not -largest <= float(values.min()) <= float(values.max()) <= largest:
        _damaged(name, "has a value that is not finite, or far too large")
    return values


def _indices(state: Mapping[str, Array], name: str, ends: int | tuple[int, ...], *shape: int | None) -> Array:
    """Whole numbers from 0 up to but not including `ends`, which may differ by column."""
    values = _numbers(state, name, *shape)
    if values.dtype.kind == "f" or (values < 0).any() or (values >= np.array(ends)).any():
        _damaged(name, "points at something that is not there")
    return values


def _damaged(name: str, fault: str) -> NoReturn:
    raise InputError(f"the stored graph is damaged: `{name}` {fault}")
