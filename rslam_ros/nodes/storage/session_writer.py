"""The pose node's files: the session and the trajectories."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import RslamError
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.results.session import SESSION_FILE, session_bytes
from rslam_ros.io.results.tum import format_tum
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.storage.earlier_results import MAP_FILE, file_date, numbered
from rslam_ros.nodes.storage.output_folder import Files, NumberedFiles, Saved, grid_files
from rslam_ros.nodes.storage.resuming import mark_saved, mark_superseded
from rslam_ros.nodes.transport.map_replica import MapSender
from rslam_ros.nodes.transport.progress import is_mapping


class SessionWriter:
    """Saves the sender's map. Files are written one after another by a thread, so that no frame waits."""

    def __init__(self, node: StageNode, sender: MapSender) -> None:
        self._node, self._saving, self._sender = node, node.saving, sender
        self._writer = ThreadPoolExecutor(1)
        self._periodic: Future[str] | None = None

    def begin(self, supersedes: bool) -> None:
        """A map begins. `supersedes` says that a session which is in the folder is not of this one."""
        self._unsaved, self._supersedes = False, supersedes
        # Of the last frame, as a file's date; 0 before the first.
        self._tracked_at = 0

    def note_frame(self) -> None:
        self._unsaved, self._tracked_at = True, time.time_ns()

    def save_session(self) -> Future[str]:
        self._warn_if_untied()
        return self._writer.submit(self._write_session, self._sender.pipeline.state())

    def keep_up(self) -> None:
        if self._supersedes and self._sender.grown and self._saving.on:
            self._supersedes = False
            self._writer.submit(mark_superseded, self._saving.folder)
        busy = self._periodic is not None and not self._periodic.done()
        if self._unsaved and self._sender.grown and not busy and self._saving.due():
            self._unsaved = False
            self._periodic = self._writer.submit(self._write_session, self._sender.pipeline.state())
            self._periodic.add_done_callback(self._report)

    def close_last(self) -> None:
        # The mapping node may have ended in good order a moment ago.
        drawn = (file_date(self._saving.folder / MAP_FILE) or 0) > self._tracked_at
        if files := self._close(drawn):
            self._writer.submit(self._write, files(0)).result()

    def close_and_set_aside(self, forced: bool) -> str:
        """Says where the files went. Unless the map has to end, an OSError leaves it ready to go on."""
        if not (files := self._close(drawn=False)):
            return ""
        try:
            saved = self._writer.submit(self._saving.set_aside, files).result()
        except OSError as error:
            if not forced:
                raise
            self._saving.postpone(files, error)
            return "the results so far will be saved as soon as there is room"
        if self._sender.grown:
            self._writer.submit(mark_superseded, self._saving.folder).result()
        self._sender.send_note("number", saved.number)
        return f"{saved.note or f'saved in {saved.folder}'}, under the number {saved.number}"

    def _close(self, drawn: bool) -> NumberedFiles | None:
        """Bring the map to its best, and give the files to save: the grid too, if nobody else draws it."""
        if not self._tracked_at:
            return None
        # If the last correction fails, the map is still worth saving.
        with self._node.handling(None):
            self._sender.pipeline.finish()
            self._sender.send_change()
        if not self._saving.on:
            return None
        self._warn_if_untied()
        return _result_files(self._sender.pipeline, self._sender.grown, not (drawn or is_mapping(self._node)))

    def _warn_if_untied(self) -> None:
        if count := len(self._sender.pipeline.tracker.untied_stamps()):
            self._node.log.warning(
                f"saving with {count} frames untied: tracking broke off before them, so their poses are "
                "guesses. They are in the session, but not in the map"
            )

    def _write_session(self, state: Mapping[str, Array]) -> str:
        return self._write({SESSION_FILE: session_bytes(state)}).reply(SESSION_FILE)

    def _write(self, files: Files) -> Saved:
        saved = self._saving.write(files)
        if SESSION_FILE in files:
            mark_saved(self._saving.folder, saved.folder)
            self._node.health.caution("resume", "")
        return saved

    def _report(self, outcome: Future[str]) -> None:
        try:
            outcome.result()
        except (RslamError, OSError) as error:
            self._unsaved = True
            self._node.health.fault("unsaved", f"the session could not be saved: {error}")


def _result_files(pipeline: Pipeline, with_session: bool, with_grid: bool) -> NumberedFiles:
    """As they are now, whatever becomes of the pipeline."""
    files: dict[str, bytes | str] = {SESSION_FILE: session_bytes(pipeline.state())} if with_session else {}
    files["trajectory.tum"] = format_tum(pipeline.tracker.trajectory())
    files["online.tum"] = format_tum(pipeline.tracker.online())
    grid = pipeline.mapper.occupancy() if with_grid and len(pipeline.mapper.stamps) else None
    return lambda number: {
        **{numbered(name, number): content for name, content in files.items()},
        **({} if grid is None else grid_files(grid, number)),
    }
