"""The small 8-bit image that direct registration works on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame, Geometry, SparseFrame
from rslam_ros.core.observation import Observation, common_fields
from rslam_ros.core.published.masking import LOG_SPAN, noise_level
from rslam_ros.core.published.thinning import pooled_geometry

# Odometry gains from up to twice as many range bins as the map and the loop closures get.
MOST_COLUMNS = 640
# A marine radar sends thousands of spokes, many for each width of its beam.
_MOST_ROWS = 720
_ROUNDING_ROWS, _ROW_STRIDE = 11, 3
# Rayleigh noise passes this multiple of its median in one cell of 500.
_NOISE_MARGIN = 3.0
_ONE_DEVIATION_DOWN = 0.16


@dataclass(frozen=True, eq=False)
class IntensityObservation(Observation):
    kind = "intensity"
    intensity: Frame
    # Put off until the image is needed, since most frames become neither a keyframe nor a view of the map.
    correction: Callable[[Frame], Frame] | None = None

    @cached_property
    def image(self) -> Frame:
        return self.correction(self.intensity) if self.correction else self.intensity

    @classmethod
    def from_arrays(cls, stamp: float, arrays: Mapping[str, Array]) -> Observation:
        geometry = Geometry.from_numbers(arrays["intensity_geometry"].tolist())
        values = arrays["intensity"].reshape(geometry.rows, geometry.columns)
        return cls(*common_fields(stamp, arrays), Frame(values, geometry, stamp))

    def arrays(self) -> dict[str, Array]:
        geometry = np.array(astuple(self.image.geometry), np.float64)
        return super().arrays() | {"intensity": self.image.values, "intensity_geometry": geometry}

    @property
    def bearing_blur(self) -> float:
        return self.intensity.geometry.angle_step

    def mirrored(self) -> Observation:
        image = Frame(self.image.values[::-1].copy(), self.image.geometry.mirrored(), self.stamp)
        return replace(super().mirrored(), intensity=image, correction=None)  # type: ignore[call-arg]


def image_of(observation: Observation) -> Frame:
    if isinstance(observation, IntensityObservation):
        return observation.image
    return _image_of_cells(observation.filtered)


def intensity_image(frame: Frame, first_column: int) -> Frame:
    """Logarithmic levels, from 0 at the top of the noise to 255 at the maximum, from `first_column` on."""
    geometry = frame.geometry
    first = min(first_column, geometry.columns - 2)
    factor = math.ceil((geometry.columns - first) / MOST_COLUMNS)
    factor = factor if factor < 3 else math.ceil(factor / 2)
    columns = (geometry.columns - first) // factor
    image = _levels(_pooled(frame.values[:, first : first + columns * factor], factor), geometry.logarithmic)
    if first < first_column:
        image[:] = 0
    pooled = pooled_geometry(geometry, factor, columns, first)
    return _fewer_rows(Frame(image, replace(pooled, logarithmic=True), frame.stamp))


def fewer_columns(image: Frame) -> Frame:
    if image.geometry.columns <= MOST_COLUMNS:
        return image
    columns = image.geometry.columns // 2
    return Frame(
        _pooled(image.values[:, : 2 * columns], 2), pooled_geometry(image.geometry, 2, columns), image.stamp
    )


def _fewer_rows(image: Frame) -> Frame:
    geometry = image.geometry
    if geometry.rows <= _MOST_ROWS:
        return image
    rows = round(geometry.rows / math.ceil(geometry.rows / _MOST_ROWS))
    factor = geometry.rows / rows
    pooled = replace(
        geometry,
        rows=rows,
        angle_min=geometry.angle_min + geometry.angle_step * (factor - 1) / 2,
        angle_step=geometry.angle_step * factor,
        row_time_first=geometry.row_time_first + geometry.row_time_step * (factor - 1) / 2,
        row_time_step=geometry.row_time_step * factor,
    )
    values = cv2.resize(image.values, (geometry.columns, rows), interpolation=cv2.INTER_AREA)
    return Frame(values, pooled, image.stamp)


def _image_of_cells(cells: SparseFrame) -> Frame:
    """The same kind of image for any other radar, from what GEM and NM have left."""
    geometry = cells.geometry
    factor = math.ceil(geometry.columns / MOST_COLUMNS)
    columns = math.ceil(geometry.columns / factor)
    image: Array = np.zeros((geometry.rows, columns), np.uint8)
    if len(cells.values):
        levels = np.log(cells.values * (2 / cells.values.min()))
        np.maximum.at(
            image, (cells.rows, cells.columns // factor), (levels * (255 / levels.max())).astype(np.uint8)
        )
    # Interpolated rows peak at the measured ones; rounding those corners off finds the bearing between them.
    gaps = geometry.rows if geometry.full_circle else geometry.rows - 1
    stride = _ROW_STRIDE if gaps % _ROW_STRIDE == 0 and gaps > _ROUNDING_ROWS else 1
    image = np.ascontiguousarray(cv2.blur(image, (1, _ROUNDING_ROWS))[::stride])
    pooled = replace(
        pooled_geometry(geometry, factor, columns),
        rows=len(image),
        angle_step=geometry.angle_step * stride,
        row_time_step=geometry.row_time_step * stride,
        logarithmic=True,
    )
    return Frame(image, pooled, 0.0)


def _pooled(values: Array, factor: int) -> Array:
    """The mean of each `factor` columns."""
    if factor == 1:
        return np.ascontiguousarray(values)
    size = values.shape[1] // factor, len(values)
    # Halving by interpolation is the same mean, and faster.
    return cv2.resize(values, size, interpolation=cv2.INTER_LINEAR if factor == 2 else cv2.INTER_AREA)


def _levels(values: Array, logarithmic: bool) -> Array:
    top, noise = float(values.max()), noise_level(values)
    if logarithmic:
        # Echoes widen the spread above the median, but not the one below it.
        spread = noise - noise_level(values, _ONE_DEVIATION_DOWN)
        floor = noise + min(2 * spread, (top - noise) / 4)
    else:
        floor = max(noise * _NOISE_MARGIN, top * math.exp(-LOG_SPAN))
    if top <= max(floor, -math.inf if logarithmic else 0):
        return np.zeros(values.shape, np.uint8)
    # Bytes go through a table, which is faster.
    levels = np.arange(256, dtype=np.float32) if values.dtype == np.uint8 else values
    levels = levels.clip(floor, top)
    levels = (
        (levels - floor) / (top - floor) if logarithmic else np.log(levels / floor) / math.log(top / floor)
    )
    image: Array = (levels * 255 + 0.5).astype(np.uint8)
    return cv2.LUT(values, image) if values.dtype == np.uint8 else image
