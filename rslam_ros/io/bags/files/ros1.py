"""A ROS 1 bag (http://wiki.ros.org/Bags/Format/2.0), also one that was never closed."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.files.base import Message, read_at, unpacked
from rslam_ros.io.bags.files.chunked import Chunk, ChunkedFile

MARK = b"#ROSBAG V"

_VERSION = MARK + b"2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"


class _Record(NamedTuple):
    start: int
    fields: dict[bytes, bytes]
    # Where its data lie. The end may be beyond the file's.
    data: tuple[int, int]


class Ros1File(ChunkedFile):
    def read_index(self, file: BinaryIO, size: int) -> bool:
        version = read_at(file, 0, len(_VERSION))
        if not _VERSION.startswith(version):
            raise InputError("it is not of the bag format 2.0; `rosbag fix` converts an older one")
        header = _record(file, len(_VERSION), size).fields
        if header.get(b"encryptor"):
            raise InputError("it is encrypted; run `rosbag decrypt` on it first")
        index, starts = _number(header[b"index_pos"]), []
        for record in _records(file, index, size) if index else ():
            if record.fields[b"op"] == _CONNECTION:
                self._declare(file, record)
            elif record.fields[b"op"] == _CHUNK_INFO and record.data[1] <= size:
                counts = dict(struct.iter_unpack("<II", read_at(file, *record.data)))
                self.counts.update(counts)
                starts.append(
                    (_number(record.fields[b"chunk_pos"]), _time(record.fields[b"start_time"]), counts)
                )
        starts.sort(key=lambda each: each[0])
        ends = [*(each[0] for each in starts[1:]), index]
        self.chunks = [
            Chunk(time, start, end, held) for (start, time, held), end in zip(starts, ends, strict=False)
        ]
        self.cut = not 0 < index <= size or len(starts) < _number(header[b"chunk_count"])
        return not self.cut

    def spans(self, file: BinaryIO, size: int) -> Iterator[tuple[int, int]]:
        for record in _records(file, len(_VERSION), size):
            if record.fields[b"op"] == _CHUNK:
                end = _chunk_data(record, size)[1]
                yield record.start, end
                if end == size:
                    return

    def read_chunk(self, file: BinaryIO, start: int, end: int) -> Iterator[Message]:
        chunk = _record(file, start, end)
        content = unpacked(read_at(file, *_chunk_data(chunk, end)), chunk.fields[b"compression"].decode())
        inner = io.BytesIO(content)
        for record in _records(inner, 0, len(content)):
            fields, (first, last) = record.fields, record.data
            if last <= len(content) and fields[b"op"] == _MESSAGE:
                yield _number(fields[b"conn"]), _time(fields[b"time"]), content[first:last]
            elif last <= len(content) and fields[b"op"] == _CONNECTION:
                self._declare(inner, record)

    def _declare(self, file: BinaryIO, connection: _Record) -> None:
        kind = _fields(read_at(file, *connection.data))[b"type"].decode()
        self.add_channel(
            _number(connection.fields[b"conn"]), connection.fields[b"topic"].decode(), kind, True
        )


def _records(file: BinaryIO, position: int, end: int) -> Iterator[_Record]:
    """Each is the length of its fields, the fields, the length of its data, and the data."""
    while (start := position + 8 + _number(read_at(file, position, position + 4))) <= end:
        header = file.read(start - position - 4)
        record = _Record(position, _fields(header[:-4]), (start, start + _number(header[-4:])))
        yield record
        position = record.data[1]


def _record(file: BinaryIO, position: int, end: int) -> _Record:
    for record in _records(file, position, end):
        return record
    raise ValueError("a record is cut off")


def _chunk_data(chunk: _Record, size: int) -> tuple[int, int]:
    """A chunk's length is 0 until it has been finished."""
    start, end = chunk.data
    return start, min(end, size) if end > start else size


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position < len(header):
        start = position + 4
        position = start + _number(header[position:start])
        name, value = header[start:position].split(b"=", 1)
        fields[name] = value
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    return _number(data[:4]) * 10**9 + _number(data[4:])
