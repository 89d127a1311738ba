"""The Python API. Its names are kept for good, and so are independent of the core's."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rslam_ros.api.arguments import (
    ArrayFrames,
    file_name,
    imu_rows,
    in_keywords,
    input_options,
    planar,
    point_frame,
)
from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.errors import InputError
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.tracker import Track
from rslam_ros.io.config import read_settings, sets_mount
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.run import ReportedRun

FileName = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The robot at one frame, in the frame of its first pose: x forward, y left; seconds, metres, radians."""

    stamp: float
    x: float
    y: float
    heading: float
    # 3 × 3, over x, y and heading.
    covariance: Array
    # From 0 (no match) to 1 (a good one).
    quality: float
    # False when the pose is only a prediction.
    tracking: bool
    # "mapping", or in a saved map "localized", "lost" or "unknown". In the last two, the pose is NaN.
    status: str = "mapping"
    # False after a break in tracking, until the place is recognised: the pose in the map is then a guess.
    tied: bool = True


@dataclass(frozen=True, eq=False)
class Map:
    """An occupancy grid. Rows run along y and columns along x, from the corner at `origin`, in metres."""

    # -1 unknown, 0 free and 100 occupied, as in ROS.
    cells: Array
    # Of an obstacle; 0.5 where never seen.
    probability: Array
    resolution: float
    origin: tuple[float, float]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, for `imshow(..., origin="lower", extent=extent)`."""
        (x, y), (rows, columns) = self.origin, self.cells.shape
        return x, x + columns * self.resolution, y, y + rows * self.resolution


class Slam:
    """Radar SLAM on one stream of frames, with the stages of `rslam run` and of the nodes.

    Each `config` is a YAML file, a shipped profile's name or a dict of settings; the last one wins.
    `method` is short for `{"method": method}`. With a `session`, mapping goes on in that saved map, or with
    `localize` the map stays as it is. `initial_pose` is roughly where the robot starts in it.
    """

    def __init__(
        self,
        *config: FileName | Mapping[str, Any],
        method: str | None = None,
        session: FileName | None = None,
        localize: bool = False,
        initial_pose: ArrayLike | None = None,
    ) -> None:
        settings, self._mount_given = Config(), False
        for source in config:
            if not isinstance(source, Mapping):
                source = read_settings(file_name(source, "a config that is no dict"))
            settings = updated(settings, source)
            self._mount_given |= sets_mount(source)
        self._config = settings if method is None else updated(settings, {"method": method})
        path = None if session is None else file_name(session, "session")
        start = planar(initial_pose, "initial_pose")
        self._new_run = partial(ReportedRun, session=path, localize=localize, initial_pose=start)
        with _keywords():
            self._run = self._new_run(self._config)
        self._arrays = ArrayFrames(settings.sensor)
        self._told: set[str] = set()

    def add(
        self,
        frame: ArrayLike,
        angles: ArrayLike,
        ranges: ArrayLike,
        stamp: float,
        *,
        scale: str | None = None,
        row_times: ArrayLike | None = None,
        wheels: ArrayLike | None = None,
    ) -> PoseEstimate:
        """Take the next frame, and return the pose at its `stamp` in seconds.

        `frame` has a row for each of `angles` (radians, counter-clockwise) and a column for each of `ranges`
        (metres). `scale` is linear, power, db or log. `row_times` are the seconds from the stamp to each
        row. `wheels` is the robot's x, y and heading by wheel odometry.
        After a SkippedFrame, go on with the next frame.
        """
        told = len(self._arrays.notes)
        with _keywords():
            made = self._arrays.frame(frame, angles, ranges, stamp, scale or "", row_times)
        for note in self._arrays.notes[told:]:
            warnings.warn(in_keywords(note), stacklevel=2)
        return self._add(made, wheels)

    def add_points(
        self,
        points: ArrayLike,
        stamp: float,
        *,
        doppler: ArrayLike | None = None,
        intensity: ArrayLike | None = None,
        wheels: ArrayLike | None = None,
    ) -> PoseEstimate:
        """As `add`, for a radar that reports detections: rows of x, y and perhaps z, in metres.

        `doppler` has each one's radial speed in m/s, of either sign convention, and `intensity` its level.
        """
        return self._add(point_frame(points, doppler, intensity, stamp), wheels)

    def add_imu(self, stamps: ArrayLike, rates: ArrayLike, accelerations: ArrayLike | None = None) -> None:
        """Take one sample or many, before the frames whose sweeps they cover.

        `rates` are rad/s about x, y and z, or about z alone. They are in the robot's axes, unless
        `accelerations` (m/s²) are given: gravity then tells which way the IMU is mounted.
        """
        self._run.add_imu(
            imu_rows(stamps, rates, accelerations), np.eye(3) if accelerations is None else None
        )

    def add_recording(self, path: FileName, **options: Any) -> list[PoseEstimate]:
        """Take every frame of anything that `rslam run` reads. Unusable ones are left out, with a warning.

        `options` are the command line's flags for reading, as in `angle_unit="deg"` for `--angle-unit deg`.
        """
        with _keywords():
            recording = open_recording(file_name(path, "path"), input_options(self._config.sensor, options))
            if not (self._mount_given or self._run.statuses):
                self._run = self._new_run(recording.mounted(self._config))
            self._run.flush()
            before = Counter(self._run.skipped)
            poses = list(map(_estimate, self._run.follow(recording, recording)))
        lost = self._run.skip_warnings(self._run.skipped - before, recording.count)
        if not poses:
            raise InputError(f"{path} has no usable frame: {lost[0] if lost else 'it is empty'}")
        for line in (*dict.fromkeys(recording.notes), *lost, *self._new_faults()):
            warnings.warn(in_keywords(f"{path}: {line}"), stacklevel=2)
        return poses

    def trajectory(self) -> Array:
        """Rows of stamp, x, y and heading: each pose so far, as later frames have corrected it."""
        pending = [self._run.preview(count + 1) for count in range(self._run.pending)]
        rows = [(track.stamp, *track.pose) for track in pending if track.placed]
        return np.vstack([self._run.pipeline.tracker.trajectory(), np.reshape(rows, (-1, 4))])

    def map(self) -> Map:
        """The map so far, as a copy. Drawing it takes far longer than a frame does."""
        self._run.pipeline.finish()
        grid = self._run.pipeline.mapper.occupancy()
        return Map(grid.trinary(), grid.probability.copy(), grid.resolution, grid.origin)

    def save(self, folder: FileName, *, truth: FileName | None = None) -> dict[str, Any]:
        """Write the files of `rslam run`, with errors if `truth` names a TUM file.

        Returns what summary.json holds.
        """
        folder = file_name(folder, "folder")
        if not self._run.statuses:
            raise InputError("there is nothing to save before the first frame")
        with _keywords():
            self._run.check_output(folder)
            poses = None if truth is None else read_tum(file_name(truth, "truth"))
            return self._run.save(folder, folder.resolve().name, poses, {})

    def _add(self, frame: AnyFrame, wheels: ArrayLike | None) -> PoseEstimate:
        track = self._run.add(frame, planar(wheels, "wheels"))
        for fault in self._new_faults():
            warnings.warn(fault, stacklevel=3)
        return _estimate(track)

    def _new_faults(self) -> list[str]:
        """Each is told once."""
        gyro = self._run.pipeline.tracker.odometry.gyro
        faults = [each for each in (*self._run.faults, gyro.fault) if each and each not in self._told]
        self._told.update(faults)
        return faults


def _estimate(track: Track) -> PoseEstimate:
    x, y, heading = map(float, track.pose) if track.placed else (math.nan,) * 3
    covariance, own = track.covariance * (1 if track.placed else math.nan), track.odometry
    return PoseEstimate(
        track.stamp,
        x,
        y,
        heading,
        covariance,
        float(own.quality),
        bool(own.tracking),
        track.status,
        track.tied,
    )


@contextmanager
def _keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_keywords(str(error))) from None
