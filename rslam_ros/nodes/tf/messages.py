"""tf2_msgs' TFMessage: the installed one, or else one that is built on first use into the user's cache."""

import atexit
import functools
import hashlib
import importlib
import importlib.metadata
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from rslam_ros.core.errors import RslamError

_BUILDER = Path(__file__).with_name("build.py")


@functools.cache
def tf_message_type() -> Any:
    """The class, or an RslamError that says what to install."""
    try:
        return importlib.import_module("tf2_msgs.msg").TFMessage
    except ImportError:
        sys.path.append(str(_built()))
        return importlib.import_module("tf2_msgs.msg").TFMessage


def _built() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser().absolute() / "rslam_ros"
    folder = cache / f"tf2_msgs-{_fingerprint()}"
    if folder.is_dir():
        return folder
    compiler = _compiler()
    try:
        _build_once(folder, compiler)
    except OSError:
        # A read-only home, as in some containers, costs a build at each start.
        folder = Path(tempfile.mkdtemp(prefix="rslam-")) / folder.name
        atexit.register(shutil.rmtree, folder.parent, ignore_errors=True)
        _build_once(folder, compiler)
    return folder


def _fingerprint() -> str:
    try:
        wheels = importlib.metadata.version("ros-geometry-msgs")
    except importlib.metadata.PackageNotFoundError:
        distribution = os.environ.get("ROS_DISTRO", "DISTRO")
        raise RslamError(f"tf2_ros is missing: install ros-{distribution}-tf2-ros-py") from None
    recipe = hashlib.sha256(_BUILDER.read_bytes()).hexdigest()[:8]
    return f"{wheels}-{sysconfig.get_config_var('SOABI')}-{recipe}"


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CXX", "")) or ["c++"]
    if not shutil.which(command[0]):
        raise RslamError(
            "tf2_msgs has to be compiled once: install a C++ compiler (apt install g++ python3-dev)"
        )
    if not (Path(sysconfig.get_path("include")) / "Python.h").is_file():
        raise RslamError(
            "tf2_msgs has to be compiled once: install Python's headers (apt install python3-dev)"
        )
    return command


def _build_once(folder: Path, compiler: list[str]) -> None:
    """One process builds while the others wait. The folder appears whole, and a lock dies with its holder."""
    import fcntl

    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / "build.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if folder.is_dir():
            return
        for abandoned in folder.parent.glob("building-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix="building-", dir=folder.parent) as scratch:
            staged = Path(scratch) / "staged"
            command = [sys.executable, "-I", str(_BUILDER), str(staged), *compiler]
            result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
            if result.returncode:
                log = folder.parent / "build.log"
                log.write_bytes(result.stdout)
                raise RslamError(f"tf2_msgs could not be compiled: it needs g++ and python3-dev; see {log}")
            staged.rename(folder)
