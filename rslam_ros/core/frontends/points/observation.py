"""A cloud's usable points, and the same as a sparse image, a scan and echoes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PointsConfig, PreprocessConfig
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.observation import ECHO, Observation, common_fields
from rslam_ros.core.point_frame import PointFrame

# Metres: nearer points are the antennas' coupling and the housing, and farther ones are no measurement.
_COUPLING, _FARTHEST = 0.3, 1600.0
# The reach of an indoor radar, and the bearing beyond which a radar must see all round.
_LEAST_REACH, _BEHIND = 15.0, math.radians(100)
# Metres between keyframes, as long as the points' mean range is no more than indoors.
SPACING, _INDOOR_RANGE = 0.25, 5.0
_COLUMNS, _ROW = 501, math.radians(1)
# The deviations of a point: a share of the reach, and radians.
_RANGE_SIGMA, BEARING_SIGMA = 0.003, 0.05
# Drivers give levels in units of their own, so every point counts as a plain detection.
_SNR = 10.0
_NO_PLACES = np.zeros(0, np.complex64)


@dataclass(frozen=True, eq=False)
class PointObservation(Observation):
    """`filtered` and `scan` show the obstacles, and `echoes` those of them that are not known to move."""

    kind = "points"
    # Float32 rows of x, y, z and radial speed (NaN if there is none), the strongest first.
    cloud: Array
    # For each row, whether it is neither floor nor ceiling.
    obstacle: Array
    # As x + jy: what stood still in this frame and the last ones, the newest first. The estimator fills it.
    surroundings: Array

    @classmethod
    def of(cls, stamp: float, cloud: Array, obstacle: Array) -> PointObservation:
        x, y = cloud[obstacle, :2].T
        echoes = np.empty(len(x), ECHO)
        ranges, bearings = echoes["range"], echoes["bearing"] = np.hypot(x, y), np.arctan2(y, x)
        geometry = _geometry_for(ranges, bearings)
        echoes["range_sigma"], echoes["bearing_sigma"] = _RANGE_SIGMA * geometry.range_max, BEARING_SIGMA
        echoes["snr"] = echoes["contrast"] = _SNR
        shown = ranges <= geometry.range_max
        rows = (
            np.rint((bearings[shown] - geometry.angle_min) / _ROW)
            .clip(0, geometry.rows - 1)
            .astype(np.uint16)
        )
        columns = np.rint(ranges[shown] / geometry.range_step).astype(np.uint16)
        scan = np.full(geometry.rows, np.inf, np.float32)
        np.minimum.at(scan, rows, ranges[shown])
        cells = SparseFrame(rows, columns, np.ones(len(rows), np.float32), geometry)
        return cls(stamp, cells, scan, echoes, cloud, obstacle, _NO_PLACES)

    @classmethod
    def from_arrays(cls, stamp: float, arrays: Mapping[str, Array]) -> Observation:
        cloud, obstacle = arrays["cloud"].reshape(-1, 4), arrays["obstacle"].astype(bool)
        return cls(*common_fields(stamp, arrays), cloud, obstacle, arrays["surroundings"].view(np.complex64))

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {
            "cloud": self.cloud.ravel(),
            "obstacle": self.obstacle.view(np.uint8),
            "surroundings": self.surroundings.view(np.float32),
        }

    def mirrored(self) -> Observation:
        return self.of(self.stamp, self.cloud * np.array([1, -1, -1, 1], np.float32), self.obstacle)

    def levelled(self, tilt: Array, height: float, limits: PointsConfig) -> Observation:
        cloud, flat, level = self.cloud, not self.cloud[:, 2].any(), tilt[2, 2] == 1
        if flat and level:
            return self
        if not level:
            cloud = cloud.copy()
            cloud[:, :3] = cloud[:, :3] @ tilt.T
        across = np.hypot(cloud[:, 0], cloud[:, 1])
        obstacle = across > _COUPLING / 2
        if flat:
            # A radar that measures no elevation sees mostly what is level with it, at the full range.
            cloud[obstacle, :2] *= (np.hypot(across, cloud[:, 2])[obstacle] / across[obstacle])[:, None]
            cloud[:, 2] = 0
        else:
            floor, ceiling = _band(height, limits)
            obstacle &= (cloud[:, 2] >= floor) & (cloud[:, 2] <= ceiling)
        return self.of(self.stamp, cloud, obstacle)


def observe_cloud(frame: PointFrame, config: PreprocessConfig) -> PointObservation:
    cloud = np.empty((len(frame.points), 4), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        cloud[:, :3], cloud[:, 3] = frame.points, np.nan if frame.doppler is None else frame.doppler
        across = np.hypot(cloud[:, 0], cloud[:, 1])
        ranges = np.hypot(across, cloud[:, 2])
    usable = np.flatnonzero((ranges > (config.min_range or _COUPLING)) & (ranges < _FARTHEST) & (across > 0))
    if frame.intensity is not None:
        usable = usable[np.argsort(-frame.intensity[usable], kind="stable")]
    return PointObservation.of(frame.stamp, cloud[usable], np.ones(len(usable), bool))


def echo_places(echoes: Array) -> Array:
    """As x + jy."""
    places: Array = echoes["range"] * np.exp(1j * echoes["bearing"])
    return places


def spacing_of(observation: Observation) -> float:
    """Metres between keyframes."""
    ranges = observation.echoes["range"]
    return SPACING * max(float(ranges.sum()) / max(len(ranges), 1) / _INDOOR_RANGE, 1)


def _band(height: float, limits: PointsConfig) -> tuple[float, float]:
    """The lowest and highest obstacle, from the radar. What is level with it is always one."""
    floor, ceiling = limits.min_height - height, limits.max_height - height
    if floor >= 0:
        # A height of 0 was never given, so the floor could be anywhere below.
        floor = -height / 2 if height > 0 else -math.inf
    return floor, ceiling if ceiling > 0 else limits.max_height / 2


def _geometry_for(ranges: Array, bearings: Array) -> Geometry:
    """In coarse steps, and blind to a few stray points, so that it stays the same from frame to frame."""
    reach = _LEAST_REACH
    while np.count_nonzero(ranges > reach) > 1 + len(ranges) / 3:
        reach *= 3
    return _geometry(reach, bool(np.abs(bearings).max(initial=0) > _BEHIND))


@lru_cache
def _geometry(reach: float, all_round: bool) -> Geometry:
    rows, first = (360, -math.pi) if all_round else (181, -math.pi / 2)
    return Geometry(rows, _COLUMNS, first, _ROW, 0, reach)
