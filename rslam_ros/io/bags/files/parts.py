"""Which files make up a bag, and opening each as what its content shows it to be."""

import re
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import yaml

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.files import mcap, ros1, sqlite
from rslam_ros.io.bags.files.base import ZSTD_MARK, StorageFile, zstd

_METADATA = "metadata.yaml"
_READERS: dict[bytes, Callable[[Path], StorageFile]] = {
    ros1.MARK: ros1.Ros1File,
    mcap.MARK: mcap.McapFile,
    sqlite.MARK: sqlite.open_sqlite,
}
# A recording's name, the number of its part with ROS 1's date before it, and the suffixes of every recorder.
_NAME = re.compile(r"(.*?)(?:(?:_[\d-]{19})?_(\d+))?\.(?:bag|mcap|db3)(?:\.active|\.zstd?)?", re.DOTALL)
_PACKED = re.compile(r"\.zstd?$")
# Beside a database, these hold what had not been moved into it when its recorder died.
_JOURNALS = ("-wal", "-journal")
_MOST_METADATA = 2**20


def bag_parts(path: Path, notes: list[str] | None = None) -> list[Path]:
    """The files to read, in order; none if `path` is no bag. `notes` say what is left out."""
    notes = [] if notes is None else notes
    if path.name == _METADATA and not path.is_dir():
        path = path.parent
    if not path.is_dir():
        is_bag = path.is_file() and (
            _NAME.fullmatch(path.name) or _head(path).startswith((*_READERS, ZSTD_MARK))
        )
        if is_bag and len(listed := _listed(path.parent)) > 1 and path.name in listed:
            notes.append(f"{path} is one of a bag's {len(listed)} files; give its folder to read them all")
        return [path] if is_bag else []
    # Hidden files are a Mac's notes on the real ones.
    files = [each for each in path.iterdir() if _NAME.fullmatch(each.name) and not each.name.startswith("._")]
    files, listed = [each for each in files if each.is_file()], _listed(path)
    # A player unpacks a compressed file beside itself, and a recorder packs each when it has closed it.
    files.sort(key=lambda each: (each.name in listed, not _PACKED.search(each.name)))
    parts = {_PACKED.sub("", each.name): each for each in files}
    wanted = [_PACKED.sub("", name) for name in listed]
    if listed and not parts:
        raise InputError(f"{path / listed[0]} is missing, though {_METADATA} lists it; copy the whole folder")
    if recordings := {_split(name)[0] for name in wanted if name in parts}:
        notes.extend(
            f"{path / name} is missing, though {_METADATA} lists it; the other files are read"
            for name, plain in zip(listed, wanted, strict=True)
            if plain not in parts
        )
        parts = {name: each for name, each in parts.items() if _split(name)[0] in recordings}
    elif len({_split(name)[0] for name in parts}) > 1:
        raise InputError(f"{path} holds several bags; give one of {', '.join(sorted(parts))}")
    return sorted(parts.values(), key=lambda each: _split(each.name))


def open_part(path: Path) -> StorageFile | None:
    """None if the recorder wrote nothing into it. A file that must be changed to be read is copied first."""
    journals = [
        each for each in _JOURNALS if (beside := Path(f"{path}{each}")).is_file() and beside.stat().st_size
    ]
    if not (journals or _head(path).startswith(ZSTD_MARK)):
        return _open(path)
    folder = tempfile.mkdtemp(prefix="rslam-")
    copy, part = Path(folder) / "part", None
    try:
        whole = _replay_journals(path, journals, copy) if journals else _unpack(path, copy)
        part = _open(copy)
    except OSError as error:
        raise InputError(
            f"it has to be unpacked, and that failed in {Path(folder).parent}: {error.strerror or error}; "
            "set TMPDIR to a folder with room"
        ) from error
    finally:
        if part is None:
            shutil.rmtree(folder)
    if part is not None:
        part.cut |= not whole
        weakref.finalize(part, shutil.rmtree, folder, ignore_errors=True)
    return part


def _open(path: Path) -> StorageFile | None:
    head = _head(path)
    for mark, reader in _READERS.items():
        if head.startswith(mark):
            return reader(path)
    if any(mark.startswith(head.rstrip(b"\0")) for mark in _READERS):
        return None
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is only Git LFS's pointer to the bag; `git lfs pull` fetches the bag itself")
    if head.lstrip().lower().startswith((b"<!doctype", b"<html")):
        raise InputError("it is a web page, not a bag; download the raw file")
    raise InputError("it is no bag, or its start is damaged: it begins as no MCAP, SQLite or ROS 1 file does")


def _unpack(path: Path, copy: Path) -> bool:
    """Whether the file was whole."""
    library = zstd()
    with library.open(path) as source, copy.open("wb") as target:
        try:
            while block := source.read1(2**20):
                target.write(block)
        except (EOFError, library.ZstdError):
            return False
    return True


def _replay_journals(path: Path, journals: list[str], copy: Path) -> bool:
    for suffix in ("", *journals):
        shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return False


def _listed(folder: Path) -> list[str]:
    """The files that metadata.yaml names. All else in it is in those files too, and truer there."""
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError, RecursionError):
        text = _head(folder / _METADATA, _MOST_METADATA)
        # Only this key is parsed: the rest is long, and may be cut off.
        found = re.findall(rb"relative_file_paths:.*(?:\n *- .*)*", text)[0]
        return [Path(name).name for name in yaml.safe_load(found)["relative_file_paths"]]
    return []


def _split(name: str) -> tuple[str, int]:
    """The recording that a file belongs to, and its number in that."""
    match = _NAME.fullmatch(name)
    return (match[1], int(match[2] or -1)) if match else (name, -1)


def _head(path: Path, size: int = 64) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
