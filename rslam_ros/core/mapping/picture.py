"""The tiles of a drawing as one picture, which is made coarser if it would be too large."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.drawing import BLOCK, Drawing
from rslam_ros.core.mapping.grid import TILE, Box, nonzero_box
from rslam_ros.core.mapping.occupancy import MOST_CELLS, OccupancyMap

# A part that lies apart, with less than this share of the largest part's views, comes from wild poses.
_STRAY_SHARE = 0.25


def picture(drawing: Drawing, resolution: float, notes: list[str]) -> OccupancyMap:
    """What is known, with a border of unknown cells, in cells of `resolution` if that many fit."""
    cell, tiles = drawing.cell, drawing.grades.tiles
    known = {tile: nonzero_box(values, tile) for tile, values in tiles.items()}
    if not known:
        return OccupancyMap(np.full((1, 1), 0.5, np.float32), resolution, (0, 0), "; ".join(notes))
    subdivision = cell / resolution
    if not _fits(Box.union(list(known.values())), 1, subdivision):
        known, strays = _without_strays(known, drawing)
        if strays:
            notes = [*notes, f"the map's picture leaves out {strays} frame(s) placed far from all the others"]
    box, factor = Box.union(list(known.values())), 1
    while not _fits(box, factor, 1):
        factor *= 2
    side = resolution if _fits(box, 1, subdivision) else cell * factor
    if side != resolution:
        height, width = (cell * size for size in box.shape)
        coarser = (
            f"the map spans {width:.0f} m by {height:.0f} m, so its picture has cells of {side:g} m and not "
            f"{resolution:g} m; no obstacle is lost, and the session keeps the full detail"
        )
        notes = [*notes, coarser]

    box = _pooled_box(box, factor).grown(1)
    grades = np.zeros(box.shape, np.int8)
    for tile in known:
        own = _pooled_box(tile, factor)
        part = own.cut_to(box)
        values, window = _pooled(tiles[tile], factor)[part.inside(own)], grades[part.inside(box)]
        # A cell that is larger than a tile can be occupied, but is never known to be free all over.
        window[...] = values if factor <= TILE else np.maximum(window, values)
    if side < cell:
        grades = _finer(grades, subdivision)
    origin = box.left * cell * factor, box.bottom * cell * factor
    return OccupancyMap(drawing.probability(grades), side, origin, "; ".join(notes))


def _fits(box: Box, factor: int, subdivision: float) -> bool:
    rows, columns = _pooled_box(box, factor).grown(1).shape
    return round(rows * subdivision) * round(columns * subdivision) <= MOST_CELLS


def _pooled_box(box: Box, factor: int) -> Box:
    return Box(box.left // factor, box.bottom // factor, -(-box.right // factor), -(-box.top // factor))


def _pooled(grades: Array, factor: int) -> Array:
    """The highest grade counts: a cell is occupied if any part of it is, and free only if all of it is."""
    while factor > 1 and len(grades) > 1:
        grades = np.maximum(grades[::2], grades[1::2])
        grades, factor = np.maximum(grades[:, ::2], grades[:, 1::2]), factor // 2
    return grades


def _finer(image: Array, factor: float) -> Array:
    rows, columns = (
        ((np.arange(round(size * factor)) + 0.5) / factor).astype(int).clip(0, size - 1)
        for size in image.shape
    )
    finer: Array = image[np.ix_(rows, columns)]
    return finer


def _without_strays(known: dict[Box, Box], drawing: Drawing) -> tuple[dict[Box, Box], int]:
    """The tiles of the large parts and of what lies among them, and how many views are in the others."""
    corners = np.array(list(known))
    tree = cKDTree(corners[:, :2] + TILE / 2)
    pairs = tree.query_pairs(BLOCK, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(corners),) * 2)
    count, parts = connected_components(links, directed=False)
    nearest = tree.query(np.array([view.pose[:2] for view in drawing.boxes]) / drawing.cell)[1]
    views = np.bincount(parts[nearest], minlength=count)
    main = Box.union(corners[(views >= _STRAY_SHARE * views.max())[parts]])
    kept = np.isin(parts, parts[main.grown(BLOCK).overlaps(corners)])
    tiles = {tile: box for (tile, box), keep in zip(known.items(), kept, strict=True) if keep}
    return tiles, int((~kept[nearest]).sum())
