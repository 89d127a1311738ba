"""Poses in a table: under a header that names the columns, or laid out as TUM or KITTI have them."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import options
from rslam_ros.io.text.columns import (
    STAMP,
    Column,
    Name,
    column_seconds,
    header_names,
    named_columns,
    stamp_column,
    table_lines,
)
from rslam_ros.io.text.tables import Line, holds_numbers, numeric_cells, read_table
from rslam_ros.io.truth.planar import course_misfit, matrix_poses, planar_poses, quaternion_rotations

_TUM = "t x y z qx qy qz qw"
_QUATERNION = ("qx", "qy", "qz", "qw")
_LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254}
# Words that say whose pose it is, or in what unit, and not which part of it.
_ASIDE = {"field", "pose", "transform", "gt", "true", "truth", "robot", *_LENGTH_UNITS, *options.ANGLE_UNITS}
# The frames in a name such as EuRoC's p_RS_R_x or q_RS_w.
_FRAMES = re.compile(r"^([pq])(?:_[A-Z]{1,2})+(?=_[xyzw])")
_POSITION = re.compile(r"(?:p|t|pos|position|trans|translation|loc|location)?([xyz])(?:pos|position)?$")
_ROTATION = re.compile(r"(?:q|o|r|quat|quaternion|ori|orient|orientation|rot|rotation)([xyzw])$")
_OTHER_ROLES = {
    **{"easting": "x", "east": "x", "northing": "y", "north": "y"},
    **{"w": "qw", "qi": "qx", "qj": "qy", "qk": "qz"},
    **dict.fromkeys(("yaw", "heading", "theta", "psi"), "yaw"),
}
# In radians: how far a vehicle's heading lies from its line of travel, at most, and a wrong one's, at least.
_ON_COURSE, _OFF_COURSE = 0.2, 0.4


def table_poses(path: Path, lines: Sequence[Line], notes: list[str]) -> Array:
    """Rows of stamp, x, y and heading. The stamps are NaN if the file has none."""
    if not _is_annotated_tum(lines) and (columns := named_columns(lines, _role)) is not None:
        poses = _named_poses(columns, notes)
        if STAMP not in columns:
            notes.append("its header names no time, such as time_s")
            return np.column_stack([_stamps_beside(path, len(poses), notes), poses])
        return np.column_stack([column_seconds(stamp_column(columns), notes), poses])
    table = read_table(lines)
    values, width = table.values, table.values.shape[1]
    if width in (12, 16):
        return np.column_stack([_stamps_beside(path, len(values), notes), matrix_poses(values, notes)])
    if width in (13, 17):
        poses = matrix_poses(values[:, 1:], notes)
    elif width == 8:
        poses = _tum_poses(values, notes)
    else:
        raise InputError(
            f"a line needs 8 values ({_TUM}) or KITTI's 12, not {width}; or else a header that names them"
        )
    names = header_names(table.heading[-1]) if table.heading else []
    time = stamp_column({STAMP: Column(names[0] if len(names) == width else Name.of(""), values[:, 0])})
    return np.column_stack([column_seconds(time, notes), poses])


def _is_annotated_tum(lines: Sequence[Line]) -> bool:
    """Whether there are eight columns under lines that neither name them all nor contradict TUM."""
    heading = [line for _, line in itertools.takewhile(lambda line: not holds_numbers(line[1]), lines)]
    if len(heading) == len(lines) or len(numeric_cells(lines[len(heading)][1].partition(" #")[0])) != 8:
        return False
    order = [STAMP, *_TUM.split()[1:]]
    for names in map(header_names, heading):
        roles = list(dict.fromkeys(STAMP if name.is_time else _role(name) for name in names))
        roles = [role for role in roles if role]
        in_order = roles == [role for role in order if role in roles]
        in_metres = all(_metres(name) == 1 for name in names if _role(name))
        # By custom q0 is w.
        lone_w = ("qw" in roles and "qx" not in roles) or any(name.words == ("q", "0") for name in names)
        if len(roles) >= 3 and (roles == order or lone_w or not (in_order and in_metres)):
            return False
    return True


def _metres(name: Name) -> float:
    return _LENGTH_UNITS[name.unit(_LENGTH_UNITS) or "m"]


def _role(name: Name) -> str:
    joined = "".join(word for word in Name.of(_FRAMES.sub(r"\1", name.text)).words if word not in _ASIDE)
    if found := _POSITION.match(joined):
        return found[1]
    if found := _ROTATION.match(joined):
        return f"q{found[1]}"
    return _OTHER_ROLES.get(joined, "")


def _named_poses(columns: Mapping[str, Column], notes: list[str]) -> Array:
    if not {"x", "y"} <= columns.keys():
        raise InputError(f"its header names no x and y; name the columns as in {_TUM}")
    flat = Column(Name.of(""), np.zeros(len(columns["x"].values)))
    place = [columns.get(axis, flat) for axis in "xyz"]
    positions = np.column_stack([each.values * _metres(each.name) for each in place])
    if set(_QUATERNION) <= columns.keys() or columns.keys() & set(_QUATERNION) == {"qz", "qw"}:
        quaternions = np.column_stack([columns.get(part, flat).values for part in _QUATERNION])
    elif "yaw" in columns:
        halves = _headings(columns["yaw"], positions, notes) / 2
        quaternions = np.column_stack([flat.values, flat.values, np.sin(halves), np.cos(halves)])
    else:
        raise InputError(
            "its header does not say which way each pose faces; name the quaternion's columns "
            "qx, qy, qz and qw, in whatever order they stand, or give yaw_rad or yaw_deg"
        )
    return planar_poses(positions, quaternion_rotations(quaternions), notes)


def _headings(column: Column, positions: Array, notes: list[str]) -> Array:
    """Radians from x towards y. Without a unit in the header, one must fit the line of travel."""
    readings = {unit: column.values * factor for unit, factor in options.ANGLE_UNITS.items()}
    misfits = {unit: course_misfit(positions, headings) for unit, headings in readings.items()}
    unit = column.name.unit(options.ANGLE_UNITS)
    if not unit and column.values.any():
        unit, other = sorted(misfits, key=lambda each: misfits[each])
        if not misfits[unit] < min(_ON_COURSE, misfits[other] / 3):
            raise InputError(f"{column.name.text} could be in degrees or radians; head it yaw_deg or yaw_rad")
        notes.append(f"{column.name.text} is taken to be in {unit}, since it then follows the line of travel")
    headings: Array = readings[unit or "rad"]
    if misfits[unit or "rad"] > _OFF_COURSE and course_misfit(positions, math.pi / 2 - headings) < _ON_COURSE:
        raise InputError(
            f"{column.name.text} fits the path only as a compass bearing; count it from x towards y"
        )
    return headings


def _tum_poses(values: Array, notes: list[str]) -> Array:
    """TUM's order holds, unless the robot tumbles in it and would be level with w first."""
    rotations, w_first = quaternion_rotations(values[:, 4:]), quaternion_rotations(values[:, [5, 6, 7, 4]])
    poses = planar_poses(values[:, 1:4], rotations, notes)
    apart = np.abs(np.sin((np.arctan2(w_first[:, 1, 0], w_first[:, 0, 0]) - poses[:, 2]) / 2)).max()
    if (
        np.median(w_first[:, 2, 2]) > 0.9 > rotations[:, 2, 2].min()
        and apart > 0.02 + np.ptp(w_first[:, 2, 2]) ** 0.5
    ):
        raise InputError(
            "its quaternions seem to have w first, where TUM has it last; "
            f"say which with a header, such as t x y z qw qx qy qz or {_TUM}"
        )
    return poses


def _stamps_beside(path: Path, count: int, notes: list[str]) -> Array:
    """KITTI keeps the stamps in a file of their own."""
    listing = path.with_name("times.txt")
    if listing.is_file() and (values := read_table(table_lines(listing)).values).shape == (count, 1):
        notes.append(f"the stamps are taken from {listing}")
        return column_seconds(Column(Name.of(""), values[:, 0]), notes)
    return np.full(count, np.nan)
