"""Maps as Nav2's map server reads and writes them: a YAML file and a grey picture."""

import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.core.mapping.occupancy import (
    FREE,
    FREE_BELOW,
    MOST_CELLS,
    OCCUPIED,
    OCCUPIED_ABOVE,
    OccupancyMap,
)
from rslam_ros.core.pose import Pose
from rslam_ros.io.atomic import write_together
from rslam_ros.io.images.pictures import read_picture
from rslam_ros.io.recording import reading
from rslam_ros.io.text.decoding import find_file, load_mapping
from rslam_ros.io.text.tables import parse_number

_OCCUPIED_GREY, _UNKNOWN_GREY, _FREE_GREY = 0, 205, 254


def map_files(path: Path, occupancy: OccupancyMap) -> dict[Path, bytes | str]:
    """The contents of the YAML file at `path` and of the picture beside it."""
    cells = occupancy.trinary()[::-1]
    grey = np.full(cells.shape, _UNKNOWN_GREY, np.uint8)
    grey[cells == FREE], grey[cells == OCCUPIED] = _FREE_GREY, _OCCUPIED_GREY
    picture = path.with_suffix(".pgm")
    description = {
        "image": picture.name,
        "mode": "trinary",
        "resolution": float(occupancy.resolution),
        "origin": [*(round(float(value), 9) for value in occupancy.origin), 0.0],
        "negate": 0,
        "occupied_thresh": OCCUPIED_ABOVE,
        "free_thresh": FREE_BELOW,
    }
    comment = f"# {occupancy.note}\n" if occupancy.note else ""
    return {
        picture: f"P5\n{len(grey.T)} {len(grey)}\n255\n".encode() + grey.tobytes(),
        path: comment
        + yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True),
    }


def write_map(path: Path, occupancy: OccupancyMap) -> None:
    write_together(map_files(path, occupancy))


def read_map(path: Path) -> OccupancyMap:
    """The map with each cell's probability 0, 0.5 or 1. A turned map is redrawn along the axes."""
    description = load_mapping(path)
    with reading(path):
        for key in ("image", "resolution", "origin"):
            if description.get(key) is None:
                raise InputError(f"a Nav2 map needs `{key}`")
        resolution = _number("resolution", description["resolution"])
        if resolution <= 0:
            raise InputError(f"resolution must be above 0, not {resolution:g}")
        origin = description["origin"]
        if not isinstance(origin, list) or len(origin) != 3:
            raise InputError(f"origin must be [x, y, yaw], not {origin!r}")
        corner = Pose(*(_number("origin", value) for value in origin))
        picture = read_picture(find_file(path.parent, str(description["image"])), _check_size)
        return _along_axes(_probability(picture[::-1], description), resolution, corner)


def _number(key: str, value: Any) -> float:
    number = parse_number(str(value).strip())
    if number is None or not math.isfinite(number):
        raise InputError(f"{key} must be a number, not {value!r}")
    return number


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(f"a map of {columns} × {rows} cells is over the limit of {MOST_CELLS:,}")


def _probability(picture: Array, description: dict[str, Any]) -> Array:
    free = _number("free_thresh", description.get("free_thresh", FREE_BELOW))
    occupied = _number("occupied_thresh", description.get("occupied_thresh", OCCUPIED_ABOVE))
    if not 0 <= free <= occupied <= 1:
        raise InputError(f"free_thresh ({free:g}) and occupied_thresh ({occupied:g}) must rise within 0 to 1")
    mode = str(description.get("mode", "trinary")).strip().lower()
    if mode not in ("trinary", "scale", "raw"):
        raise InputError(f"mode must be trinary, scale or raw, not {mode!r}")
    negate = str(description.get("negate", 0)).strip().lower()
    if negate not in ("0", "1", "0.0", "1.0", "false", "true"):
        raise InputError(f"negate must be 0 or 1, not {negate!r}")

    shade = (
        picture[..., :3].mean(axis=2, dtype=np.float32) if picture.ndim == 3 else picture.astype(np.float32)
    )
    shade = shade / np.float32(255 if picture.dtype == np.uint8 else 65535)
    if mode == "raw":
        belief = np.where(shade * 255 > 100.5, np.nan, shade * 2.55)
    else:
        belief = shade if negate in ("1", "1.0", "true") else 1 - shade
    probability = np.full(belief.shape, 0.5, np.float32)
    probability[belief < free], probability[belief > occupied] = 0, 1
    if picture.ndim == 3:
        probability[picture[..., 3] < 255] = 0.5
    return probability


def _along_axes(probability: Array, resolution: float, corner: Pose) -> OccupancyMap:
    if corner.heading == 0:
        return OccupancyMap(probability, resolution, (corner.x, corner.y))
    rows, columns = probability.shape
    turn = Pose(heading=corner.heading)
    outline = turn.apply(np.array([(0, 0), (columns, 0), (0, rows), (columns, rows)])).round(3)
    low = outline.min(axis=0)
    width, height = np.ceil(outline.max(axis=0) - low).astype(int).tolist()
    _check_size(height, width)
    shift = turn.apply(np.full((1, 2), 0.5))[0] - low - 0.5
    matrix = np.column_stack([turn.rotation()[:2, :2], shift])
    turned = cv2.warpAffine(probability, matrix, (width, height), flags=cv2.INTER_NEAREST, borderValue=(0.5,))
    return OccupancyMap(turned, resolution, (corner.x + low[0] * resolution, corner.y + low[1] * resolution))
