"""Results that a run finds in its folder, and keeps under one number before it replaces any of them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from rslam_ros.io.atomic import write_atomically
from rslam_ros.io.results.session import SESSION_FILE

MAP_FILE, _PICTURE = "map.yaml", "map.pgm"
_RESULTS = (MAP_FILE, _PICTURE, SESSION_FILE, "trajectory.tum", "online.tum", "truth.tum")
# Not worth a number of their own.
_REPORTS = tuple(f"{role}.json" for role in ("radar_sim", "replay", "preprocess", "pose", "mapping"))


class EarlierResults:
    """Each node has its own. A kept file has its original's date, by which the other nodes know it.

    The originals stay until they are replaced, so nothing is ever missing. Hold the folder's lock.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found = self._dates(_RESULTS + _REPORTS)
        self._written: dict[str, int] = {}

    def keep(self, replaced: Iterable[str] = ()) -> int:
        """Before files of these names are written. The number that was used, or 0 if none was needed."""
        # One that has appeared since the start is another program's, unless this node wrote it.
        foreign = self._dates(name for name in replaced if name in _RESULTS).items() - self._written.items()
        unchanged = self._dates(self._found).items() & self._found.items()
        return self._keep(dict(foreign | unchanged))

    def keep_all(self) -> int:
        """Also what this run has written so far."""
        return self._keep(self._dates(_RESULTS))

    def wrote(self, names: Iterable[str]) -> None:
        self._written |= self._dates(names)

    def free_number(self) -> int:
        return 1 + max((number for name in _RESULTS for number in self._numbers(name)), default=0)

    def _keep(self, dates: dict[str, int]) -> int:
        names = {
            name
            for name, date in dates.items()
            if date not in self._dates(numbered(name, number) for number in self._numbers(name)).values()
        }
        if names.isdisjoint(_RESULTS):
            return 0
        if not names.isdisjoint((MAP_FILE, _PICTURE)):
            names |= self._dates((MAP_FILE, _PICTURE)).keys()
        number = self.free_number()
        for name in sorted(names):
            _duplicate(self._folder / name, number)
        return number

    def _numbers(self, name: str) -> list[int]:
        stem, suffix = name.split(".")
        ends = (path.stem.removeprefix(f"{stem}-") for path in self._folder.glob(f"{stem}-*.{suffix}"))
        return [int(end) for end in ends if end.isdecimal()]

    def _dates(self, names: Iterable[str]) -> dict[str, int]:
        return {name: date for name in names if (date := file_date(self._folder / name)) is not None}


def numbered(name: str, number: int) -> str:
    """`map-2.yaml` for `map.yaml` and 2. The number 0 leaves the name as it is."""
    return name.replace(".", f"-{number}.") if number else name


def file_date(path: Path) -> int | None:
    """When the file was written, in nanoseconds; None if there is none to be seen."""
    try:
        return path.stat().st_mtime_ns if path.is_file() else None
    except OSError:
        return None


def _duplicate(path: Path, number: int) -> None:
    kept, status = path.with_name(numbered(path.name, number)), path.stat()
    if path.name == MAP_FILE:
        picture = numbered(_PICTURE, number).encode()
        write_atomically(
            kept, re.sub(rb"(?m)^(image:.*[\s'\"/])map\.pgm", rb"\1" + picture, path.read_bytes())
        )
    else:
        try:
            # A second name takes no time, and no room on a full disk.
            os.link(path, kept)
        except OSError:
            write_atomically(kept, path.read_bytes())
        else:
            return
    os.utime(kept, ns=(status.st_atime_ns, status.st_mtime_ns))
