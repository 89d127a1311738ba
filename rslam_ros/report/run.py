"""A run that can be saved: all that `rslam run`, `rslam localize` and the Python API do."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Unreadable
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose
from rslam_ros.core.run import Run
from rslam_ros.core.tracker import Track
from rslam_ros.io.recording import Recording, reading
from rslam_ros.io.results.session import SESSION_FILE, read_session, session_bytes, session_path
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import frame_times
from rslam_ros.report.previews import ScanPreviews


class ReportedRun(Run):
    def __init__(
        self, config: Config, session: Path | None, localize: bool, initial_pose: Pose | None
    ) -> None:
        if session is None and (localize or initial_pose):
            what = "localising" if localize else "--initial-pose is a pose in a saved map, and"
            raise InputError(f"{what} needs --session")
        self._config, self._localize, self._initial_pose = config, localize, initial_pose
        self._session, self._started = session, time.perf_counter()
        # What the readers had to assume.
        self.notes: list[str] = []
        super().__init__(self._new_pipeline, lambda track: self._previews.add(track.observation, self._mount))

    def follow(self, recording: Recording, frames: Iterable[AnyFrame | Unreadable]) -> Iterator[Track]:
        """The tracks of a recording's `frames`, with the help of its IMU and wheels."""
        if recording.imu:
            self.add_imu(*recording.imu())
        yield from self.steps(frames, recording.wheels() if recording.wheels else None)
        self.notes += recording.notes

    def check_output(self, folder: Path) -> None:
        # Only a user who saves waits for matplotlib.
        from rslam_ros.report.results import check_output_folder

        check_output_folder(folder)
        if (
            self._localize
            and self._session
            and session_path(self._session).resolve().parent == folder.resolve()
        ):
            raise InputError(f"{folder} holds the results that the session came with; choose another --out")

    def save(self, folder: Path, title: str, truth: Array | None, facts: Mapping[str, Any]) -> dict[str, Any]:
        """Write the results, and return what summary.json holds: `facts`, and what is known of the run."""
        from rslam_ros.report.results import Result, write_results

        self.flush()
        if not self._localize and "mapping" not in self.statuses:
            raise InputError(
                f"no place in {facts.get('input', 'the frames')} was recognised in {self._session}, "
                "so the map cannot go on from it; give --initial-pose if you know where the recording starts"
            )
        pipeline, tracker, used = self.pipeline, self.pipeline.tracker, self.used
        pipeline.finish()
        occupancy, closures, keyframes = (
            pipeline.mapper.occupancy(),
            tracker.closures(),
            len(tracker.keyframes()),
        )
        facts = {
            **facts,
            "method": tracker.odometry.method,
            "reason": tracker.odometry.reason,
            "frames": self.frame_counts(),
            **({"session": str(self._session), "status": dict(self.statuses)} if self._session else {}),
            "graph": {"keyframes": keyframes, "closures": len(closures)},
            "timing": {"wall_s": time.perf_counter() - self._started, **frame_times(used[:, 2])},
            "settings": asdict(pipeline.config),
        }
        result = Result(
            title,
            self.trajectory(),
            occupancy,
            facts,
            online=self.online(),
            truth=truth,
            quality=used[:, :2],
            warnings=[*dict.fromkeys(self.notes), *self.warnings()],
            seconds=used[:, ::2],
            views=self._previews,
            closures=None if self._localize else closures,
            predicted=np.array(self.unmatched),
            untied=tracker.untied_stamps(),
            in_saved_map=bool(self._session),
        )
        files = {SESSION_FILE: session_bytes(pipeline.state())} if keyframes and not self._localize else {}
        return write_results(folder, result, files)

    def _new_pipeline(self) -> Pipeline:
        if self._session is None:
            pipeline = Pipeline(self._config)
        else:
            with reading(session_path(self._session)):
                pipeline = Pipeline(
                    self._config, session=read_session(self._session), localize=self._localize
                )
        if self._initial_pose:
            pipeline.tracker.set_pose(self._initial_pose)
        self._previews, self._mount = ScanPreviews(), pipeline.tracker.mount
        return pipeline


def own_truth(recording: Recording) -> Array | None:
    """The reference that came with a data set. Nobody asked for it, so a fault in it costs only a note."""
    try:
        return read_tum(recording.truth) if recording.truth else None
    except InputError as error:
        recording.notes.append(f"no errors were computed: {error}")
        return None
