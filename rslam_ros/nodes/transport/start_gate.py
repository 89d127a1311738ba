"""A command holds its source node's first frame back until the command's own listener is connected.

DDS can take seconds to discover that listener, and a replay is half over by then.
"""

import os
from pathlib import Path

# Names a file. The gate is shut for as long as that exists.
_VARIABLE = "_RSLAM_START_GATE"


def shut_gate(path: Path) -> dict[str, str]:
    """The environment for a node that is to wait until `path` is deleted."""
    path.touch()
    return {_VARIABLE: str(path)}


def gate_is_shut() -> bool:
    return _VARIABLE in os.environ and Path(os.environ[_VARIABLE]).exists()
