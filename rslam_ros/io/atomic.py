"""Writing a file so that a reader, or a crash, sees the old one whole or the new one whole."""

import errno
import hashlib
import os
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

_PARTIAL_FILES = f".*.{'[0-9a-f]' * 8}.partial"


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an exception."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    with _partial_file(path) as partial:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


def write_atomically(path: Path, content: bytes | str) -> None:
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace none of the files until all are on the disk."""
    with ExitStack() as signals, ExitStack() as files:
        for path, content in contents.items():
            file = files.enter_context(atomic_file(path))
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        signals.enter_context(_uninterrupted())


def prepare_folder(folder: Path) -> None:
    """Make the folder, clear away what killed writers left in it, and try a write. An OSError if it fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for partial in folder.glob(_PARTIAL_FILES):
            with suppress(OSError), locked(partial, wait=False) as abandoned:
                if abandoned:
                    partial.unlink()
        with _partial_file(folder / "trial") as trial, trial.open("wb") as file:
            # More than a file system keeps beside the name, so that a full disk shows.
            file.write(bytes(8192))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(f"cannot write in {folder}: {_cause(error)}") from error


def save_somewhere(folder: Path, write: Callable[[Path], object]) -> tuple[Path, str]:
    """Call `write` with the folder, or else with a spare one.

    Returns the folder that took the files and, if that is a spare, a sentence that says why and where.
    """
    failures: list[str] = []
    choices: tuple[Callable[[Path], Path], ...] = (Path, spare_folder, _temporary_folder)
    for choose in choices:
        place: Path | None = None
        try:
            write(place := choose(folder))
        except OSError as error:
            failures.append(f"{place or 'a temporary folder'} ({_cause(error)})")
        else:
            return place, f"cannot write in {failures[0]}, so saved in {place} instead" if failures else ""
    raise OSError(f"cannot write in {', nor in '.join(failures)}")


def ros_home() -> Path:
    """This package's folder among ROS's own files."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    # A container's user may have no home.
    with suppress(RuntimeError):
        home = home.expanduser()
    return home.absolute() / "rslam"


def spare_folder(folder: Path) -> Path:
    """The same for every process that writes in `folder`, so that their results stay together."""
    digest = hashlib.sha256(os.fsencode(folder.absolute())).hexdigest()[:8]
    return ros_home() / "rescued" / f"{folder.name[:40]}-{digest}"


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold the lock of a file or folder, which dies with its process. False if it was not to be had."""
    if sys.platform == "win32":
        yield False
        return
    # NFS locks only what is open for writing.
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        held = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held
    finally:
        os.close(descriptor)


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """A new file beside `path`. Its lock tells `prepare_folder` that the writer is alive."""
    with ExitStack() as stack:
        while True:
            partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
            partial.touch()
            stack.callback(partial.unlink, missing_ok=True)
            with suppress(FileNotFoundError):
                stack.enter_context(locked(partial))
            # Another process may have cleared it away just before it was locked.
            if partial.exists():
                break
        yield partial


@cache
def _temporary_folder(_: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix="rslam-rescued-"))


def _cause(error: OSError) -> str:
    return (
        "a file is in the way"
        if error.errno in (errno.EEXIST, errno.ENOTDIR)
        else error.strerror or str(error)
    )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait until the block has ended. Only the main thread ever sees them."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # A handler that a C library installed, as rclpy's is, could not be put back.
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in numbers
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in caught:
            signal.raise_signal(pending)
