"""Worlds from files: our own YAML, or a Nav2 map."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from rslam_ros.core.config.schema import Rule
from rslam_ros.core.errors import ConfigError, InputError
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.text.decoding import load_mapping
from rslam_ros.sim.floorplan import world_from_map
from rslam_ros.sim.world import Body, Wall, World

_FAR = 1e7
_SHARE, _PLACE, _TIME = (0.0, 1.0), (-_FAR, _FAR), (-1e12, 1e12)
_WALL_NUMBERS = {"roughness": _SHARE, "reflectivity": _SHARE}
_OBJECT_NUMBERS = {
    "radius": (0.0, 10.0),
    "reflectivity": _SHARE,
    "cross_section": (0.0, 1e4),
    "height": (-10.0, 10.0),
    "appears": _TIME,
    "leaves": _TIME,
}


def read_world(path: Path, seed: int, roughness: float) -> World:
    """`roughness` is for the walls that do not state their own."""
    description = load_mapping(path)
    if "image" in description:
        return world_from_map(read_map(path), seed, roughness)
    try:
        _check_keys("a world", description, ("walls", "objects"))
        walls = [
            wall for name, entry in _entries(description, "walls") for wall in _walls(name, entry, roughness)
        ]
        bodies = [_body(name, entry) for name, entry in _entries(description, "objects")]
        if not walls and not bodies:
            raise ConfigError("a world needs `walls` or `objects`, and a Nav2 map needs `image`")
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from error
    return World(tuple(walls), tuple(bodies), seed)


def _entries(description: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    entries = description.get(key) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ConfigError(f"`{key}` must be a list, each entry with `key: value` pairs")
    return [(f"{key[:-1]} {number}", entry) for number, entry in enumerate(entries, 1)]


def _walls(name: str, entry: dict[str, Any], roughness: float) -> list[Wall]:
    _check_keys(name, entry, ("points", *_WALL_NUMBERS))
    points = [(x, y) for x, y in _rows(f"{name}: points", entry.get("points"), (_PLACE, _PLACE), "[x, y]")]
    surface = {"roughness": roughness} | _numbers(name, entry, _WALL_NUMBERS)
    return [Wall(start, end, **surface) for start, end in pairwise(points)]


def _body(name: str, entry: dict[str, Any]) -> Body:
    _check_keys(name, entry, ("at", "route", *_OBJECT_NUMBERS))
    numbers = _numbers(name, entry, _OBJECT_NUMBERS)
    if not numbers.get("radius") and not numbers.get("cross_section"):
        raise ConfigError(f"{name} needs a `radius` or a `cross_section` above 0")
    if numbers.get("leaves", math.inf) <= numbers.get("appears", -math.inf):
        raise ConfigError(f"{name} leaves before it appears")
    if ("at" in entry) == ("route" in entry):
        raise ConfigError(f"{name} needs either `at` or `route`")
    if "at" in entry:
        x, y = _row(f"{name}: at", entry["at"], (_PLACE, _PLACE), "[x, y]")
        return Body(x, y, route=(), **numbers)
    rows = _rows(f"{name}: route", entry["route"], (_TIME, _PLACE, _PLACE), "[time, x, y]")
    if any(later[0] <= earlier[0] for earlier, later in pairwise(rows)):
        raise ConfigError(f"{name}: the route's times must rise")
    return Body(rows[0][1], rows[0][2], route=tuple((time, x, y) for time, x, y in rows), **numbers)


def _check_keys(name: str, entry: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in entry:
        if key not in known:
            raise ConfigError(f"{name} has no key {key!r}; it takes {', '.join(known)}")


def _number(name: str, value: Any, limits: tuple[float, float]) -> float:
    return float(Rule(0.0, "", *limits).check(name, value))


def _numbers(name: str, entry: dict[str, Any], limits: dict[str, tuple[float, float]]) -> dict[str, float]:
    return {key: _number(f"{name}: {key}", entry[key], limits[key]) for key in limits if key in entry}


def _row(name: str, row: Any, limits: tuple[tuple[float, float], ...], form: str) -> list[float]:
    if not isinstance(row, list) or len(row) != len(limits):
        raise ConfigError(f"{name} needs {form}, not {str(row)[:40]}")
    return [_number(name, value, limit) for value, limit in zip(row, limits, strict=True)]


def _rows(name: str, rows: Any, limits: tuple[tuple[float, float], ...], form: str) -> list[list[float]]:
    if not isinstance(rows, list) or len(rows) < 2:
        raise ConfigError(f"{name} must list two {form} or more")
    return [_row(name, row, limits, form) for row in rows]
