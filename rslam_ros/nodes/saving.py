"""Where the nodes put their files."""

from __future__ import annotations

import itertools
import os
from pathlib import Path


def fallback_folder(namespace: str) -> Path:
    """For what must be saved though the parameter `output` names no folder."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
    return home / "rslam" / namespace.strip("/")


def numbered(path: Path) -> Path:
    """The first of `map-1.yaml`, `map-2.yaml` and so on that is free, for `map.yaml`."""
    names = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
