"""The public data sets' own truth files, each known by its header or its place."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import axes
from rslam_ros.io.recording import reading
from rslam_ros.io.text.decoding import read_text
from rslam_ros.io.text.stamp_list import listed_stamps
from rslam_ros.io.text.tables import Line, numbered_lines, read_table
from rslam_ros.io.truth.planar import planar_poses, quaternion_rotations

_OXFORD = ["source_timestamp", "destination_timestamp", "x", "y", "z", "roll", "pitch", "yaw"]
_OXFORD += ["source_radar_timestamp", "destination_radar_timestamp"]
_BOREAS = ["easting", "northing", "altitude", "vel_east", "vel_north", "vel_up", "roll", "pitch", "heading"]
# WGS 84.
_EQUATOR_METRES, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69438e-3
# In m/s: a slower GPS receiver does not know its course.
_MOVING = 1.0


def dataset_poses(path: Path, lines: Sequence[Line], notes: list[str]) -> Array | None:
    """Rows of stamp, x, y and heading; None if the file is of no data set."""
    header = re.findall(r"\w+", lines[0][1].lower()) if lines else []
    if header[:10] == _OXFORD:
        return _oxford(_values(lines, 10))
    if header[1:10] == _BOREAS:
        return _boreas(_values(lines, 10), notes)
    if path.name == "groundtruth_poses.txt" and path.with_name("timestamps.txt").is_file():
        return _coloradar(path, _values(lines, 7), notes)
    if path.name == "GPS_IMU_Twist.txt":
        return _radiate(path, notes)
    return None


def _values(lines: Sequence[Line], width: int) -> Array:
    values = read_table(lines).values[:, :width]
    if values.shape[1] < width or not np.isfinite(values).all():
        raise InputError(f"each of its lines must start with {width} finite numbers")
    return values


def _oxford(values: Array) -> Array:
    """Each line is the step between two sweeps, in axes with y to the right and z down."""
    ahead, right, turn, later, earlier = values[np.argsort(values[:, 8])][:, [2, 3, 7, 8, 9]].T
    if (broken := np.flatnonzero(earlier[1:] != later[:-1])).size:
        raise InputError(f"its steps do not join up: none starts at {later[broken[0]]:.0f}")
    headings = np.r_[0, -turn.cumsum()]
    places = np.r_[0, ((ahead - 1j * right) * np.exp(1j * headings[:-1])).cumsum()]
    stamps = axes.stamps_in_seconds(np.r_[earlier[0], later], "", [])
    return np.column_stack([stamps, places.real, places.imag, np.angle(np.exp(1j * headings))])


def _boreas(values: Array, notes: list[str]) -> Array:
    """The heading is that of the sensor's x axis, which Boreas turns by -heading, -pitch and -roll."""
    roll, pitch, heading = values[:, 7:10].T
    east = np.cos(pitch) * np.cos(heading)
    north = np.sin(roll) * np.sin(pitch) * np.cos(heading) - np.cos(roll) * np.sin(heading)
    stamps = axes.stamps_in_seconds(values[:, 0], "", notes)
    return np.column_stack([stamps, values[:, 1:3], np.arctan2(north, east)])


def _coloradar(path: Path, values: Array, notes: list[str]) -> Array:
    with reading(listing := path.with_name("timestamps.txt")):
        stamps = _values(numbered_lines(read_text(listing)), 1)
    if len(stamps) != len(values):
        raise InputError(f"it has {len(values)} poses, but {listing} has {len(stamps)} stamps")
    return np.column_stack([stamps, planar_poses(values[:, :3], quaternion_rotations(values[:, 3:]), notes)])


def _radiate(path: Path, notes: list[str]) -> Array:
    """A file for each fix. Its compass is far off the course, so the heading is that of its velocity."""
    files = sorted(path.with_suffix("").glob("[0-9]*.txt"))
    if not files:
        raise InputError(f"the fixes that it lists are not in {path.with_suffix('')}")
    stamps, once = np.unique(listed_stamps(path, files, "s", notes), return_index=True)
    latitude, longitude, northward, eastward = np.array([_radiate_fix(files[index]) for index in once]).T
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude[0]) ** 2
    east = (longitude - longitude[0]) * np.cos(latitude) * _EQUATOR_METRES / flattening**0.5
    north = (latitude - latitude[0]) * _EQUATOR_METRES * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    moving = np.hypot(northward, eastward) > _MOVING
    course = np.unwrap(np.arctan2(northward, eastward)[moving])
    headings = np.interp(stamps, stamps[moving], course) if moving.any() else 0 * stamps
    notes.append("RADIATE's truth is its GPS receiver's position and course, which are taken as the radar's")
    return np.column_stack([stamps, east, north, np.angle(np.exp(1j * headings))])


def _radiate_fix(path: Path) -> Array:
    with reading(path):
        lines = numbered_lines(read_text(path))
        if len(lines) < 17:
            raise InputError(f"it has {len(lines)} of the 18 lines of a fix")
        return _values([lines[0], lines[16]], 2).ravel()
