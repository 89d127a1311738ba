"""Where and when the nodes save their files."""

import itertools
import os
import time
from pathlib import Path

from rslam_ros.nodes.runtime.parameters import Parameters


class OutputFolder:
    """Follows the parameters `output` and `save_period` as they change."""

    def __init__(self, settings: Parameters, namespace: str) -> None:
        self._settings, self._namespace = settings, namespace
        self._saved_at = time.monotonic()

    @property
    def on(self) -> bool:
        """Whether results are saved without being asked for."""
        return bool(self._settings.node.output or self._settings.node.save_period)

    @property
    def folder(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros") / "rslam" / self._namespace.strip("/")
        return Path(self._settings.node.output or home).expanduser().absolute()

    def due(self) -> bool:
        """True once in each `save_period`."""
        period, now = self._settings.node.save_period, time.monotonic()
        if not period or now < self._saved_at + period:
            return False
        self._saved_at = now
        return True


def numbered(path: Path) -> Path:
    """The first of `map-1.yaml`, `map-2.yaml` and so on that is free, for `map.yaml`."""
    names = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
