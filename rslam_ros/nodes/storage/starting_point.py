"""The sessions that the pose node's maps start from, by the parameters `session` and `resume`."""

from pathlib import Path

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import ConfigError, InputError, RslamError
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.results.session import read_session
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.storage.resuming import is_superseded, last_session


class StartingPoint:
    """`first` is the first map's pipeline, for as long as the radar's mount is unknown."""

    def __init__(self, node: StageNode) -> None:
        self._node, names = node, node.settings.node
        self.localizing = names.mode == "localization"
        self._given = read_session(Path(names.session).expanduser()) if names.session else None
        self._resumed: dict[str, Array] | None = None
        # Localisation writes no session, so the one that is given cannot be out of date.
        wanted = names.resume and not (self.localizing and names.session)
        pipeline = self._resume() if wanted else None
        if self.localizing and not self.has_session:
            raise ConfigError("mode localization needs the parameter session, the path of a session.npz")
        try:
            self.first = pipeline or self.pipeline(None)
        except InputError as error:
            raise InputError(f"{names.session}: {error}") from error

    @property
    def has_session(self) -> bool:
        return self.resumed or self._given is not None

    @property
    def resumed(self) -> bool:
        return self._resumed is not None

    def forget_resumed(self) -> None:
        """Later maps start as they would have without `resume`."""
        if self.localizing and self.resumed:
            self._given = self._resumed
        self._resumed = None

    def pipeline(self, mount: Mount | None) -> Pipeline:
        return Pipeline(
            self._node.settings.config,
            mount,
            session=self._resumed or self._given,
            localize=self.localizing,
            background=self._node.live,
        )

    def _resume(self) -> Pipeline | None:
        log, saving = self._node.log, self._node.saving
        path = last_session(saving.folder) if saving.on else None
        if path is None:
            where = f"there is no session in {saving.folder}" if saving.on else "output is not set"
            log.info(f"nothing to resume: {where}")
            return None
        if is_superseded(path):
            log.warning(f"not resuming {path}: later work has superseded it; session:={path} goes on from it")
            return None
        try:
            self._resumed = read_session(path)
            pipeline = self.pipeline(None)
        except (RslamError, OSError) as error:
            self._resumed = None
            warning = f"cannot resume: {error}; starting without it. The next save keeps it under a number"
            self._node.health.caution("resume", warning)
            return None
        log.info(f"resuming {path}")
        return pipeline
