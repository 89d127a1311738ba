"""Which session `resume` goes on from: that of the map which was being made last."""

import os
from contextlib import suppress
from pathlib import Path

from rslam_ros.io.atomic import spare_folder, write_atomically
from rslam_ros.io.results.session import SESSION_FILE
from rslam_ros.nodes.storage.earlier_results import file_date

# From a new map's first frame until its first save, this holds the date of the session that is still there.
_SUPERSEDED = ".superseded"


def last_session(output: Path) -> Path | None:
    """The one in `output`, unless the saves have had to go elsewhere since."""
    own, spare = output / SESSION_FILE, spare_folder(output) / SESSION_FILE
    own_date, spare_date = file_date(own), file_date(spare)
    if spare_date and (spare_date > own_date if own_date else not os.access(output, os.W_OK)):
        return spare
    return None if own_date is None else own


def is_superseded(session: Path) -> bool:
    with suppress(OSError):
        return session.with_name(_SUPERSEDED).read_bytes() == str(file_date(session)).encode()
    return False


def mark_superseded(output: Path) -> None:
    if session := last_session(output):
        with suppress(OSError):
            write_atomically(session.with_name(_SUPERSEDED), str(file_date(session)))


def forget_superseded(folder: Path) -> None:
    with suppress(OSError):
        (folder / _SUPERSEDED).unlink()
