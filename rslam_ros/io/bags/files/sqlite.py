"""A rosbag2 SQLite file. One that SQLite refuses, as after a power failure, is read page by page.

The pages are laid out as https://www.sqlite.org/fileformat2.html says.
"""

import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.files.base import Message, StorageFile, read_at, written_size

MARK = b"SQLite format 3"

_TABLE_LEAF = 13
# The bytes of a value by its type, up to the first type of text and blobs.
_WIDTHS = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)


def open_sqlite(path: Path) -> StorageFile:
    try:
        return _Database(path)
    except sqlite3.DatabaseError:
        return _Pages(path)


class _Database(StorageFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._connect() as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if tables and not tables >= {"topics", "messages"}:
                raise InputError("it is an SQLite database, but no bag: it has no topics and messages")
            for number, topic, kind in database.execute("SELECT id, name, type FROM topics"):
                self.add_channel(number, str(topic), str(kind), False)
            self.counts.update(dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY 1")))
            # This count goes through the index of times, which the messages are read by.
            if database.execute("SELECT count(*) FROM messages").fetchone()[0] != self.counts.total():
                raise sqlite3.DatabaseError("the index is incomplete")

    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        wanted = ", ".join("?" * len(channels))
        query = (
            f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted}) ORDER BY timestamp"
        )
        given = 0
        try:
            with self._connect() as database:
                for given, message in enumerate(database.execute(query, list(channels)), 1):  # noqa: B007
                    yield message
        except sqlite3.DatabaseError:
            self.cut = True
            for index, message in enumerate(_Pages(self.path).messages(channels)):
                if index >= given:
                    yield message

    def _connect(self) -> closing[sqlite3.Connection]:
        # Immutable, so that nothing is written beside a bag, and a read-only one opens.
        address = self.path.absolute().as_uri() + "?immutable=1"
        return closing(sqlite3.connect(address, uri=True, check_same_thread=False))


class _Row(NamedTuple):
    """A table's row: its size, the bytes of it that lie in its own page, and the page that goes on."""

    size: int
    start: int
    end: int
    overflow: int


class _Pages(StorageFile):
    """Takes each whole row that looks like a topic or a message, so it needs none of the pages above them."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.cut = True
        found: dict[int, tuple[int, int, int, _Row]] = {}
        with path.open("rb") as file:
            size = int.from_bytes(read_at(file, 16, 18), "big")
            self._page = 2**16 if size == 1 else max(size, 512)
            self._size = written_size(file)
            for start in range(self._page, self._size, self._page):
                with suppress(struct.error, LookupError, ValueError):
                    for number, row in self._rows(file, start):
                        if message := self._take(file, number, row):
                            found[number] = message
        self._found = sorted((found[number] for number in sorted(found)), key=lambda each: each[1])
        self.counts.update(each[0] for each in self._found)

    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        with self.path.open("rb") as file:
            for channel, time, offset, row in self._found:
                if channel in channels:
                    data = b"".join(read_at(file, *piece) for piece in self._pieces(file, row))
                    yield channel, time, data[offset:]

    def _rows(self, file: BinaryIO, start: int) -> Iterator[tuple[int, _Row]]:
        page = read_at(file, start, start + self._page)
        if page[0] != _TABLE_LEAF or len(page) < self._page:
            return
        for cell in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
            size, position = _varint(page, cell)
            number, position = _varint(page, position)
            most, least = self._page - 35, (self._page - 12) * 32 // 255 - 23
            local = size if size <= most else least + (size - least) % (self._page - 4)
            end = position + (local if local <= most else least)
            yield (
                number,
                _Row(size, start + position, start + end, int.from_bytes(page[end : end + 4], "big")),
            )

    def _take(self, file: BinaryIO, number: int, row: _Row) -> tuple[int, int, int, _Row] | None:
        """A whole message's channel, time, offset in its row, and row. A topic is noted."""
        data = read_at(file, row.start, row.end)
        offset, position = _varint(data, 0)
        kinds, values, header_end = [], [], min(offset, len(data))
        while position < header_end:
            kind, position = _varint(data, position)
            width = _WIDTHS[kind] if kind < len(_WIDTHS) else (kind - len(_WIDTHS)) // 2
            kinds.append(kind)
            # Two types stand for the numbers 0 and 1 themselves.
            values.append(bytes([kind - 8]) if kind in (8, 9) else data[offset : offset + width])
            offset += width
        if len(kinds) < 4 or offset != row.size:
            return None
        if kinds[1] < len(_WIDTHS) and kinds[2] < len(_WIDTHS) and kinds[3] % 2 == 0:
            if sum(end - start for start, end in self._pieces(file, row)) == row.size:
                channel, time = (int.from_bytes(value, "big", signed=True) for value in values[1:3])
                return channel, time, row.size - width, row
        elif values[3] == b"cdr":
            self.add_channel(number, values[1].decode(), values[2].decode(), False)
        return None

    def _pieces(self, file: BinaryIO, row: _Row) -> Iterator[tuple[int, int]]:
        """Where a row's bytes lie in the file, as far as they are there."""
        yield row.start, row.end
        left, page = row.size - (row.end - row.start), row.overflow
        while 0 < left <= self._size and page:
            start = (page - 1) * self._page + 4
            end = start + min(left, self._page - 4)
            if end > self._size:
                return
            yield start, end
            left, page = left - (end - start), int.from_bytes(read_at(file, start - 4, start), "big")


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """A number of seven bits a byte, and where the next field starts."""
    value = 0
    for end in range(position + 1, position + 9):
        value = value << 7 | data[end - 1] & 0x7F
        if data[end - 1] < 0x80:
            return value, end
    raise ValueError("no bag has a number this large")
