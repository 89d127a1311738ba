"""KISS-ICP on our detections, for comparison."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP


class Tuning(NamedTuple):
    voxel: float
    # KISS-ICP's first correspondence threshold, in metres.
    threshold: float
    # Of the detections, strongest first.
    share: float


def tunings(reach):
    """Settings to try on a radar that sees `reach` metres. The result reported is the best of them."""
    scale = max(1, reach / 30)
    grid = itertools.product((0.15, 0.3, 0.45, 0.7, 1.0), (0.1, 0.25, 0.5), (0.06, 0.15, 0.4, 1.0))
    return [Tuning(voxel * scale, threshold * scale**1.5, share) for voxel, threshold, share in grid]


# For the long runs of a single-chip radar, where the whole grid would take an hour.
INDOOR_TUNINGS = [Tuning(voxel, 0.25, share) for voxel in (0.15, 0.3, 0.6) for share in (0.15, 0.6)]


def points_of(seen):
    """Points in 3-D, strongest first: a wideband radar's echoes, or else the cells that GEM and NM leave."""
    ranges, bearings, strengths = seen.echoes["range"], seen.echoes["bearing"], seen.echoes["snr"]
    if seen.kind == "intensity":
        cells = seen.filtered
        ranges, bearings = cells.geometry.ranges[cells.columns], cells.geometry.angles[cells.rows]
        strengths = cells.values
    points = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), np.zeros(len(ranges))])
    return points[np.argsort(-strengths)]


def kiss_trajectory(stamps, clouds, tuning):
    config = KISSConfig()
    config.data.deskew, config.data.max_range = False, 200.0
    config.mapping.voxel_size = tuning.voxel
    config.registration.max_num_threads = 1
    config.adaptive_threshold.initial_threshold = tuning.threshold
    odometry, poses = KissICP(config), []
    for stamp, cloud in zip(stamps, clouds, strict=True):
        odometry.register_frame(cloud[: math.ceil(len(cloud) * tuning.share)], np.zeros(0))
        pose = odometry.last_pose
        poses.append((stamp, pose[0, 3], pose[1, 3], math.atan2(pose[1, 0], pose[0, 0])))
    return np.array(poses)
