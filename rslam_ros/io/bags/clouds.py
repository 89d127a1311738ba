"""Point frames from a PointCloud2 or a RadarScan, whether rclpy or rosbags holds it, and back."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.io.bags.messages import stamp_seconds

# PointField's data types.
_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_FLOAT32 = 7
# Drivers' field names as `plain_name` gives them, the best first.
_RANGE = ("range", "r", "distance", "dist")
_AZIMUTH = ("azimuth", "azimuthangle", "az", "azi", "bearing", "angle")
_ELEVATION = ("elevation", "elevationangle", "el", "ele", "elev")
_SPEED = ("vr", "vrad", "radvel", "relativevelocity", "relvel", "velocity", "speed", "vel", "v")
_LEVEL = ("intensity", "snr", "signaltonoiseratio", "power", "amplitude", "magnitude", "peakval", "rcs")
_DOPPLER = re.compile(r"doppler|rangerate|radial(vel|speed)|(v|velocity|speed)radial")
# A speed's spread or bin; or one from which the driver has taken the very motion that is to be measured.
_NOT_DOPPLER = re.compile(
    r"std|var|rms|sigma|err|res|ambig|bin|idx|index|comp|ground|abs|snr|conf|qual|valid"
)
_UNIT = re.compile(r"[_ \[(]+(m|mps|ms|m_s|m/s|kmh|kph|km/h|db|dbm|dbsm|rad|deg|degrees)[\])]?$")
RETURN_FIELDS = ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")


def plain_name(field: str) -> str:
    """In lower case, without its unit and its separators."""
    return re.sub(r"[_ ]", "", _UNIT.sub("", field.lower()))


def has_doppler(fields: Iterable[str]) -> bool:
    names = set(map(plain_name, fields))
    return bool(_doppler_names(names)) or {"vx", "vy"} <= names


def decode_cloud(message: Any, stamp: float | None = None) -> PointFrame:
    """A PointCloud2 or a RadarScan, at `stamp` or else at its own. A bad message raises SkippedFrame."""
    stamp = stamp_seconds(message.header.stamp) if stamp is None else stamp
    fields = _returns(message) if hasattr(message, "returns") else _fields(message)
    if not fields and not message.width * message.height:
        return PointFrame(np.zeros((0, 3), np.float32), None, None, stamp)
    # Drivers mark a missing point with NaN or infinity.
    with np.errstate(all="ignore"):
        columns = {plain_name(name): _in_si(name, values) for name, values in fields.items()}
        points = _positions(columns)
        if points is None:
            raise SkippedFrame(
                "malformed",
                "a cloud needs the fields x and y, or range and azimuth; this one has "
                + (", ".join(fields) or "none"),
            )
        doppler, level = _first(columns, _doppler_names(columns)), _first(columns, _LEVEL)
        if doppler is None and {"vx", "vy"} <= columns.keys():
            velocity = _vectors(columns["vx"], columns["vy"], columns.get("vz"))
            doppler = (velocity * points).sum(axis=1) / np.linalg.norm(points, axis=1)
        speeds, levels = (None if each is None else each.astype(np.float32) for each in (doppler, level))
        return PointFrame(points.astype(np.float32), speeds, levels, stamp)


def cloud_fields(frame: PointFrame) -> dict[str, Any]:
    """A PointCloud2's fields but for the header. `fields` holds each PointField's; `data` is flat uint8."""
    given = zip(
        ("x", "y", "z", "intensity", "doppler"),
        (*frame.points.T, frame.intensity, frame.doppler),
        strict=True,
    )
    columns = {name: values for name, values in given if values is not None}
    rows = np.ascontiguousarray(np.column_stack(list(columns.values())), "<f4")
    return {
        "height": 1,
        "width": len(rows),
        "fields": [
            {"name": name, "offset": 4 * index, "datatype": _FLOAT32, "count": 1}
            for index, name in enumerate(columns)
        ],
        "is_bigendian": False,
        "point_step": 4 * len(columns),
        "row_step": rows.nbytes,
        "data": rows.reshape(-1).view(np.uint8),
        "is_dense": bool(np.isfinite(frame.points).all()),
    }


def _doppler_names(names: Collection[str]) -> list[str]:
    told = [name for name in names if _DOPPLER.search(name) and not _NOT_DOPPLER.search(name)]
    return sorted(told, key=len) + [name for name in _SPEED if name in names]


def _returns(scan: Any) -> dict[str, Array]:
    return {name: np.array([getattr(each, name) for each in scan.returns], float) for name in RETURN_FIELDS}


def _fields(cloud: Any) -> dict[str, Array]:
    height, width, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    # Some drivers leave row_step at 0.
    row_step = max(int(cloud.row_step), width * step)
    if height * width and len(cloud.data) < (height - 1) * row_step + width * step:
        raise SkippedFrame(
            "malformed",
            f"the cloud has {len(cloud.data)} bytes; its header claims {height} × {width} points of {step}",
        )
    columns = {}
    for field in cloud.fields:
        if field.datatype not in _TYPES:
            continue
        kind = np.dtype((">" if cloud.is_bigendian else "<") + _TYPES[field.datatype])
        if not height * width:
            columns[field.name] = np.zeros(0, kind)
        elif field.offset + kind.itemsize > step:
            raise SkippedFrame("malformed", f"the field {field.name} lies outside a point's {step} bytes")
        else:
            stored: Array = np.ndarray((height, width), kind, cloud.data, field.offset, (row_step, step))
            columns[field.name] = stored.reshape(-1)
    return columns


def _in_si(name: str, values: Array) -> Array:
    if re.search(r"km/?h|kph", name.lower()):
        return values / 3.6
    return np.radians(values.astype(float)) if "deg" in name.lower() else values


def _positions(columns: Mapping[str, Array]) -> Array | None:
    if "x" in columns and "y" in columns:
        return _vectors(columns["x"], columns["y"], columns.get("z"))
    distance, azimuth, elevation = (_first(columns, names) for names in (_RANGE, _AZIMUTH, _ELEVATION))
    if distance is None or azimuth is None:
        return None
    angles = np.array([azimuth, np.zeros(len(azimuth)) if elevation is None else elevation], float)
    # ROS has radians, but more than a full turn can only be degrees.
    if np.abs(angles[np.isfinite(angles)]).max(initial=0) > math.tau + 0.01:
        angles = np.radians(angles)
    (cos, level), (sin, up) = np.cos(angles), np.sin(angles)
    return _vectors(distance * level * cos, distance * level * sin, distance * up)


def _vectors(x: Array, y: Array, z: Array | None) -> Array:
    return np.column_stack([x, y, np.zeros(len(x)) if z is None else z]).astype(float)


def _first(columns: Mapping[str, Array], names: Iterable[str]) -> Array | None:
    return next((columns[name] for name in names if name in columns), None)
