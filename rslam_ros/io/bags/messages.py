"""Frames from and to an Image and its `radar/info` LaserScan, whether rclpy or rosbags holds them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.io.row_times import SHARE_BEFORE_STAMP
from rslam_ros.io.sensor_images import NO_GEOMETRY as NO_GEOMETRY
from rslam_ros.io.sensor_images import SensorImages, UnsettledLayout

# A type's first name is the one that is written.
_ENCODINGS = {
    "32FC1": "f4",
    "mono8": "u1",
    "8UC1": "u1",
    "mono16": "u2",
    "16UC1": "u2",
    "64FC1": "f8",
    "8SC1": "i1",
    "16SC1": "i2",
    "32SC1": "i4",
}
_NANOSECONDS = 10**9


def stamp_seconds(stamp: Any) -> float:
    return (int(stamp.sec) * _NANOSECONDS + int(stamp.nanosec)) / _NANOSECONDS


def stamp_fields(seconds: float) -> dict[str, int]:
    """`sec` and `nanosec` of a Time message."""
    whole = math.floor(seconds)
    carry, nanosec = divmod(round((seconds - whole) * _NANOSECONDS), _NANOSECONDS)
    if not -(2**31) <= whole + carry < 2**31:
        raise InputError(f"the stamp {seconds:g} s does not fit a ROS header; is it in seconds?")
    return {"sec": whole + carry, "nanosec": nanosec}


def decode_frame(image: Any, info: Any | None, sensor: SensorConfig | SensorImages) -> Frame:
    """The frame in an Image, sharing its memory where the layout allows. A stream needs one SensorImages.

    A bad message raises SkippedFrame; settings that leave the geometry or the rows open, an InputError.
    """
    images = sensor if isinstance(sensor, SensorImages) else SensorImages(sensor)
    if info is None and not images.sensor.has_geometry:
        raise InputError(NO_GEOMETRY)
    stamp = stamp_seconds(image.header.stamp)
    try:
        values = _pixels(image)
        return images.frame(values, stamp) if info is None else _described(values, info, images, stamp)
    except (SkippedFrame, UnsettledLayout):
        raise
    except InputError as error:
        raise SkippedFrame("malformed", str(error)) from None


def image_fields(values: Array) -> dict[str, Any]:
    """An Image's fields but for the header. `data` is a flat uint8 array, a view of `values` if possible."""
    encodings = {code: name for name, code in reversed(_ENCODINGS.items())}
    code = values.dtype.str[1:]
    if code not in encodings:
        code = "f4" if np.can_cast(values.dtype, np.float32) else "f8"
    pixels = np.ascontiguousarray(values, "<" + code)
    return {
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": encodings[code],
        "is_bigendian": 0,
        "step": pixels.shape[1] * pixels.itemsize,
        "data": pixels.reshape(-1).view(np.uint8),
    }


def info_fields(geometry: Geometry) -> dict[str, Any]:
    """A `radar/info` LaserScan's fields but for the header; `ranges` and `intensities` are float32 arrays."""
    return {
        "angle_min": geometry.angle_min,
        "angle_max": geometry.angle_max,
        "angle_increment": geometry.angle_step,
        "time_increment": geometry.row_time_step,
        "scan_time": abs(geometry.row_time_step) * geometry.rows,
        "range_min": geometry.range_min,
        "range_max": geometry.range_max,
        "ranges": np.zeros(0, np.float32),
        # What a LaserScan has no field for. Their presence marks the description as complete.
        "intensities": np.array([geometry.logarithmic, geometry.row_time_first], np.float32),
    }


def _pixels(image: Any) -> Array:
    codes = {name.lower(): code for name, code in _ENCODINGS.items()}
    if image.encoding.lower() not in codes:
        raise InputError(f"the image's encoding is {image.encoding!r}, not one of {', '.join(_ENCODINGS)}")
    native = np.dtype(codes[image.encoding.lower()])
    height, width, step = int(image.height), int(image.width), int(image.step)
    if step < width * native.itemsize:
        raise InputError(f"the image's step, {step} bytes, cannot hold {width} {image.encoding} pixels")
    if not 0 < height * step <= len(image.data):
        raise InputError(f"the image has {len(image.data)} bytes; its header claims {height} × {step}")
    stored = native.newbyteorder(">" if image.is_bigendian else "<")
    pixels: Array = np.ndarray((height, width), stored, image.data, strides=(step, native.itemsize))
    return np.require(pixels, native, ("C", "A"))


def _described(pixels: Array, info: Any, images: SensorImages, stamp: float) -> Frame:
    sensor, complete = images.sensor, len(info.intensities) == 2
    height, width = pixels.shape
    # A complete description is of angle rows, whatever profile is loaded for the radar's own driver.
    if not complete and (sensor.rows != "auto" or (_fits(info, height) and _fits(info, width))):
        pixels = images.angle_rows(pixels)
    elif not _fits(info, height) and _fits(info, width):
        pixels = np.ascontiguousarray(pixels.T)
    if not _fits(info, len(pixels)):
        raise SkippedFrame(
            "reshaped",
            f"radar/info's angles, {info.angle_min:g} to {info.angle_max:g} rad in steps of "
            f"{info.angle_increment:g}, do not fit an image of {height} × {width}",
        )
    sign = -1 if sensor.clockwise and info.angle_increment > 0 and not complete else 1
    geometry = Geometry(
        pixels.shape[0],
        pixels.shape[1],
        sign * info.angle_min,
        sign * info.angle_increment,
        info.range_min,
        info.range_max,
        row_time_step=info.time_increment,
    )
    if not complete:
        first = -SHARE_BEFORE_STAMP[sensor.stamped] * geometry.row_time_step * (geometry.rows - 1)
        geometry = replace(geometry, logarithmic=sensor.scale == "log", row_time_first=first)
        return images.placed(pixels, geometry, stamp)
    logarithmic = bool(info.intensities[0]) if sensor.scale == "auto" else sensor.scale == "log"
    geometry = replace(geometry, logarithmic=logarithmic, row_time_first=float(info.intensities[1]))
    return images.timer.timed(Frame(pixels, geometry, stamp))


def _fits(info: Any, angles: int) -> bool:
    """Drivers leave angle_max at 0, or give the last angle, or the one after it."""
    step = float(info.angle_increment)
    if info.angle_max == 0 or step == 0:
        return True
    return -0.5 < (float(info.angle_max) - float(info.angle_min)) / step - (angles - 1) < 1.5
