"""Which session `resume` goes on from: that of the map which was being made last."""

from contextlib import suppress
from pathlib import Path

from rslam_ros.io.atomic import spare_folder, write_atomically
from rslam_ros.io.results.session import SESSION_FILE
from rslam_ros.nodes.storage.earlier_results import file_date

# This holds the date of a session that is out of date, as from a new map's first frame until its first save.
_SUPERSEDED = ".superseded"


def last_session(output: Path) -> Path | None:
    """The one in `output`, unless the saves have had to go elsewhere since."""
    paths = (folder / SESSION_FILE for folder in (spare_folder(output), output))
    return max(((date, path) for path in paths if (date := file_date(path))), default=(0, None))[1]


def is_superseded(session: Path) -> bool:
    with suppress(OSError):
        return session.with_name(_SUPERSEDED).read_bytes() == str(file_date(session)).encode()
    return False


def mark_superseded(output: Path) -> None:
    for folder in (output, spare_folder(output)):
        _mark(folder)


def mark_saved(output: Path, folder: Path) -> None:
    """A session has just been written in `folder`, which is `output` or stands in for it."""
    with suppress(OSError):
        (folder / _SUPERSEDED).unlink()
    if folder == output:
        _mark(spare_folder(output))


def _mark(folder: Path) -> None:
    if (date := file_date(folder / SESSION_FILE)) and not is_superseded(folder / SESSION_FILE):
        with suppress(OSError):
            write_atomically(folder / _SUPERSEDED, str(date))
