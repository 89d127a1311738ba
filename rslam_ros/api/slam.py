"""The Python API. Its names are kept for good, and so are independent of the core's."""

from __future__ import annotations

import os
import warnings
from array import array
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rslam_ros.api.arguments import ArrayFrames, file_name, in_keywords, input_options
from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.config import read_settings, sets_mount
from rslam_ros.io.formats import open_recording
from rslam_ros.io.recording import Unreadable
from rslam_ros.io.session import SESSION_FILE, session_bytes
from rslam_ros.io.tum import read_tum
from rslam_ros.report.views import Views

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
    `method` is short for `{"method": method}`.
    """

    def __init__(self, *config: FileName | Mapping[str, Any], method: str | None = None) -> None:
        settings, self._mount_given = Config(), False
        for source in config:
            if not isinstance(source, Mapping):
                source = read_settings(file_name(source, "a config that is no dict"))
            settings = updated(settings, source)
            self._mount_given |= sets_mount(source)
        self._pipeline = Pipeline(settings if method is None else updated(settings, {"method": method}))
        self._arrays = ArrayFrames(settings.sensor)
        self._views = Views()
        self._quality = array("d")

    def add(
        self,
        frame: ArrayLike,
        angles: ArrayLike,
        ranges: ArrayLike,
        stamp: float,
        *,
        scale: str | None = None,
    ) -> PoseEstimate:
        """Take the next frame, and return the pose at its `stamp` in seconds.

        `frame` has a row for each of `angles` (radians, counter-clockwise) and a column for each of `ranges`
        (metres). `scale` is linear, power, db or log. After a SkippedFrame, go on with the next frame.
        """
        told = len(self._arrays.notes)
        try:
            made = self._arrays.frame(frame, angles, ranges, stamp, scale or "")
        except InputError as error:
            raise InputError(in_keywords(str(error))) from None
        for note in self._arrays.notes[told:]:
            warnings.warn(in_keywords(note), stacklevel=2)
        return self._step(made)

    def add_recording(self, path: FileName, **options: Any) -> list[PoseEstimate]:
        """Take every frame of anything that `rslam run` reads. Unusable ones are left out, with a warning.

        `options` are the command line's flags for reading, as in `angle_unit="deg"` for `--angle-unit deg`.
        """
        config, poses, skipped = self._pipeline.config, [], []
        try:
            recording = open_recording(file_name(path, "path"), input_options(config.sensor, options))
            if not (self._mount_given or self._quality):
                self._pipeline = Pipeline(recording.mounted(config))
            for frame in recording:
                try:
                    if isinstance(frame, Unreadable):
                        raise SkippedFrame(frame.kind, frame.reason)
                    poses.append(self._step(frame))
                except SkippedFrame as error:
                    skipped.append(str(error))
        except InputError as error:
            raise InputError(in_keywords(str(error))) from None
        lost = [
            f"{len(skipped)} of {recording.count} frames skipped; the first: {why}" for why in skipped[:1]
        ]
        if not poses:
            raise InputError(f"{path} has no usable frame: {lost[0] if lost else 'it is empty'}")
        for line in (*dict.fromkeys(recording.notes), *lost):
            warnings.warn(in_keywords(f"{path}: {line}"), stacklevel=2)
        return poses

    def trajectory(self) -> Array:
        """Rows of stamp, x, y and heading: each pose so far, as later frames have corrected it."""
        return self._pipeline.tracker.trajectory()

    def map(self) -> Map:
        """The map so far, as a copy. Drawing it takes far longer than a frame does."""
        grid = self._occupancy()
        return Map(grid.trinary(), grid.probability.copy(), grid.resolution, grid.origin)

    def save(self, folder: FileName, *, truth: FileName | None = None) -> dict[str, Any]:
        """Write the files of `rslam run`, with errors if `truth` names a TUM file.

        Returns what summary.json holds.
        """
        # Only a user who saves waits for matplotlib.
        from rslam_ros.report.results import Result, check_output_folder, write_results

        folder = file_name(folder, "folder")
        if not self._quality:
            raise InputError("there is nothing to save before the first frame")
        check_output_folder(folder)
        pipeline, occupancy = self._pipeline, self._occupancy()
        tracker, odometry = pipeline.tracker, pipeline.tracker.odometry
        result = Result(
            folder.resolve().name,
            self.trajectory(),
            occupancy,
            {"method": odometry.method, "reason": odometry.reason, "settings": asdict(pipeline.config)},
            online=tracker.online(),
            truth=None if truth is None else read_tum(file_name(truth, "truth")),
            quality=np.reshape(self._quality, (-1, 2)).copy(),
            views=self._views,
            closures=tracker.closures(),
        )
        session = {SESSION_FILE: session_bytes(pipeline.state())} if len(tracker.keyframes()) else {}
        return write_results(folder, result, session)

    def _occupancy(self) -> OccupancyMap:
        self._pipeline.finish()
        return self._pipeline.mapper.occupancy()

    def _step(self, frame: Frame) -> PoseEstimate:
        observation, track = self._pipeline.process(frame)
        self._views.add(observation, self._pipeline.tracker.mount)
        quality, tracking = float(track.odometry.quality), bool(track.odometry.tracking)
        self._quality.extend((track.stamp, quality))
        x, y, heading = map(float, track.pose)
        return PoseEstimate(track.stamp, x, y, heading, track.covariance.copy(), quality, tracking)
