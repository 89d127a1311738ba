"""The pose node's files: the session and the trajectories."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import RslamError
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.results.session import SESSION_FILE, write_session
from rslam_ros.io.results.tum import write_tum
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.storage.output_folder import numbered


class SessionWriter:
    """Sessions are written one after another by a thread, so that no frame waits for the disk."""

    def __init__(self, node: StageNode) -> None:
        self._node, self._saving = node, node.saving
        self._writer = ThreadPoolExecutor(1)
        self._periodic: Future[str] | None = None
        self._written: set[Path] = set()

    def save_session(self, pipeline: Pipeline) -> Future[str]:
        return self._writer.submit(self._write, self._saving.folder / SESSION_FILE, pipeline.state())

    def save_if_due(self, pipeline: Pipeline) -> bool:
        if (self._periodic is not None and not self._periodic.done()) or not self._saving.due():
            return False
        self._periodic = self.save_session(pipeline)
        self._periodic.add_done_callback(self._report)
        return True

    def save_all(self, pipeline: Pipeline, with_session: bool, set_aside: bool) -> None:
        """With `set_aside`, under numbered names, which the next map will not take."""

        def path(name: str) -> Path:
            return numbered(self._saving.folder / name) if set_aside else self._saving.folder / name

        if with_session:
            self._writer.submit(self._write, path(SESSION_FILE), pipeline.state()).result()
        write_tum(path("trajectory.tum"), pipeline.tracker.trajectory())
        write_tum(path("online.tum"), pipeline.tracker.online())

    def _write(self, path: Path, state: Mapping[str, Array]) -> str:
        if path not in self._written and path.is_file():
            # It may be all that is left of a run that was killed.
            kept = numbered(path)
            write_atomically(kept, path.read_bytes())
            self._node.log.info(f"kept an earlier run's session as {kept}")
        self._written.add(path)
        write_session(path, state)
        return str(path)

    def _report(self, outcome: Future[str]) -> None:
        try:
            outcome.result()
        except (RslamError, OSError) as error:
            self._node.health.fault("unsaved", f"the session could not be saved: {error}")
