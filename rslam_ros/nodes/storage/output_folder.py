"""Where and when the nodes save their files."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.io.atomic import locked, prepare_folder, ros_home, save_somewhere, spare_folder, write_together
from rslam_ros.io.results.nav2 import map_files
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.runtime.parameters import Parameters
from rslam_ros.nodes.storage.earlier_results import MAP_FILE, EarlierResults, numbered

Files = Mapping[str, bytes | str]
# The files as they are under a number, which a map's YAML has to know.
NumberedFiles = Callable[[int], Files]

_RETRY_SECONDS = 10.0


class Saved(NamedTuple):
    folder: Path
    # Why this is not the folder that was asked for, if it is not.
    note: str
    number: int = 0

    def path(self, name: str) -> Path:
        return self.folder / numbered(name, self.number)

    def reply(self, name: str) -> str:
        return f"{self.note}: {self.path(name)}" if self.note else str(self.path(name))


class OutputFolder:
    """Follows the parameters `output` and `save_period` as they change.

    No write replaces an earlier run's results. One that fails goes elsewhere, or else is an OSError.
    """

    def __init__(self, settings: Parameters, namespace: str, health: Health) -> None:
        self._settings, self._health = settings, health
        self._default, self._start = ros_home() / namespace.strip("/"), Path.cwd()
        self._saved_at = self._tried_at = time.monotonic()
        self._earlier: dict[Path, EarlierResults] = {}
        self._postponed: list[NumberedFiles] = []
        settings.veto_saving = self._try

    @property
    def on(self) -> bool:
        """Whether results are saved without being asked for."""
        return self._settings.node.saves

    @property
    def folder(self) -> Path:
        return self._folder(self._settings.node)

    def begin(self) -> None:
        """What the folder holds now is an earlier run's. A bad one is found now, not after the drive."""
        self._earlier.clear()
        try:
            self._try(self._settings.node)
        except ConfigError as error:
            # A node that is started again in mid-run does more good if it goes on.
            if not self._settings.node.resume:
                raise
            self._health.caution("output", f"{error}; results go to {spare_folder(self.folder)}")

    def due(self) -> bool:
        """True once in each `save_period`."""
        period, now = self._settings.node.save_period, time.monotonic()
        if not period or now < self._saved_at + period:
            return False
        self._saved_at = now
        return True

    def write(self, files: Files) -> Saved:
        def replace(folder: Path, earlier: EarlierResults) -> int:
            self._keep(folder, earlier.keep(files))
            write_together({folder / name: content for name, content in files.items()})
            earlier.wrote(files)
            return 0

        return self._save(replace)

    def set_aside(self, files: NumberedFiles, wanted: int = 0) -> Saved:
        """Write under a number, which the next map will not take: the one that is wanted, if it is free."""

        def add(folder: Path, earlier: EarlierResults) -> int:
            self._keep(folder, earlier.keep())
            free = wanted and not any((folder / name).exists() for name in files(wanted))
            number = wanted if free else earlier.free_number()
            write_together({folder / name: content for name, content in files(number).items()})
            return number

        return self._save(add)

    def keep_all(self) -> Saved:
        """Give the results in the folder a number now."""
        return self._save(lambda _, earlier: earlier.keep_all())

    def postpone(self, files: NumberedFiles, error: OSError) -> None:
        """Hold on to what could not be set aside, until `catch_up` finds room for it."""
        self._postponed.append(files)
        self._tried_at = time.monotonic()
        self._health.caution("postponed", f"the map before this one is held in memory: {error}")

    def catch_up(self, last_chance: bool = False) -> None:
        if not self._postponed or not (last_chance or time.monotonic() > self._tried_at + _RETRY_SECONDS):
            return
        self._tried_at = time.monotonic()
        with suppress(*(() if last_chance else (OSError,))):
            while self._postponed:
                saved = self.set_aside(self._postponed[0])
                self._health.tell(f"saved an earlier map in {saved.folder}, as number {saved.number}")
                del self._postponed[0]
            self._health.caution("postponed", "")

    def _save(self, write: Callable[[Path, EarlierResults], int]) -> Saved:
        numbers: list[int] = []

        def attempt(folder: Path) -> None:
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder):
                numbers.append(write(folder, self._earlier_in(folder)))

        folder, note = save_somewhere(self.folder, attempt)
        self._health.caution("output", note)
        return Saved(folder, note, numbers[0])

    def _keep(self, folder: Path, number: int) -> None:
        if number:
            self._health.tell(f"kept the earlier results in {folder} under the number {number}")

    def _earlier_in(self, folder: Path) -> EarlierResults:
        if folder not in self._earlier:
            self._earlier[folder] = EarlierResults(folder)
        return self._earlier[folder]

    def _folder(self, config: NodeConfig) -> Path:
        return self._start / Path(config.output or self._default).expanduser()

    def _try(self, config: NodeConfig) -> None:
        try:
            folder = self._folder(config)
            for each in (folder, spare_folder(folder)):
                self._earlier_in(each)
            if config.saves:
                prepare_folder(folder)
        except (OSError, RuntimeError, ValueError) as error:
            raise ConfigError(f"output: {error}; name a folder that can be written") from error
        self._health.caution("output", "")


def grid_files(occupancy: OccupancyMap, number: int = 0) -> Files:
    files = map_files(Path(numbered(MAP_FILE, number)), occupancy)
    return {path.name: content for path, content in files.items()}
