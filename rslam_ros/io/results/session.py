"""`session.npz`: the arrays of `Pipeline.state` under a version number. Nothing in it is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import limits
from rslam_ros.io.arrays.npz import npz_variables
from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.recording import reading

SESSION_FILE = "session.npz"
_VERSION_KEY, _VERSION = "rslam_session", 2
_MOST_BYTES = 2048 * limits.MIB


def session_bytes(state: Mapping[str, Array]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in {_VERSION_KEY: np.array([_VERSION], np.int32), **state}.items():
            # With no date in it, the same session is the same file.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, np.ascontiguousarray(values), allow_pickle=False)
    return file.getvalue()


def write_session(path: Path, state: Mapping[str, Array]) -> None:
    write_atomically(path, session_bytes(state))


def session_path(path: Path) -> Path:
    """A folder of results stands for the session in it."""
    return path / SESSION_FILE if path.is_dir() else path


def read_session(path: Path) -> dict[str, Array]:
    """The arrays for `Pipeline`, which checks what they say."""
    path = session_path(path)
    if not path.is_file():
        raise InputError(f"there is no session {path}")
    with reading(path):
        variables = {variable.name: variable for variable in npz_variables(path)}
        marker = variables.pop(_VERSION_KEY, None)
        if marker is None:
            raise InputError(f"it is not a session; rslam run writes one as {SESSION_FILE}")
        version = marker.vector("iu")
        if len(version) != 1 or version[0] < 1:
            raise InputError("the session's version number is damaged")
        if version[0] > _VERSION:
            raise InputError(
                f"the session has version {version[0]}, and this release reads up to {_VERSION}; "
                "update rslam_ros"
            )
        for variable in variables.values():
            variable.require("fiu", "numbers")
        size = sum(math.prod(each.shape) * each.dtype.itemsize for each in variables.values())
        limits.check_bytes("the session", size, _MOST_BYTES)
        return {name: variable.load() for name, variable in variables.items()}
