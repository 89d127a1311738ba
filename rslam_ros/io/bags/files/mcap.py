"""An MCAP file (https://mcap.dev/spec) of ROS 2 or ROS 1 messages, with or without chunks and summary."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rslam_ros.io.bags.files.base import Message, read_at, unpacked
from rslam_ros.io.bags.files.chunked import Chunk, ChunkedFile

MARK = b"\x89MCAP0\r\n"

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS, _DATA_END = 3, 4, 5, 6, 8, 11, 15
# Each record starts with its kind and its length.
_RECORD = struct.Struct("<BQ")
_FOOTER_BYTES = _RECORD.size + 20 + len(MARK)
# Messages outside chunks are read in runs of about this many bytes.
_RUN_BYTES = 2**20


class McapFile(ChunkedFile):
    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, str] = {}
        super().__init__(path)

    def read_index(self, file: BinaryIO, size: int) -> bool:
        footer = read_at(file, max(size - _FOOTER_BYTES, 0), size)
        self.cut = size <= _FOOTER_BYTES or not footer.endswith(MARK)
        summary = 0 if self.cut else struct.unpack_from("<Q", footer, _RECORD.size)[0]
        for kind, body in _records(read_at(file, summary, size - _FOOTER_BYTES) if summary else b""):
            self._declare(kind, body)
            if kind == _CHUNK_INDEX:
                first_time, _, start, length = struct.unpack_from("<4Q", body)
                self.chunks.append(Chunk(first_time, start, start + length, _by_channel(body, 32) or None))
            elif kind == _STATISTICS:
                self.counts.update(_by_channel(body, 42))
        # Each part of a summary is optional.
        named = all(each in self.channels and self.channels[each].kind for each in +self.counts)
        return bool(self.chunks and self.counts and named)

    def spans(self, file: BinaryIO, size: int) -> Iterator[tuple[int, int]]:
        start = position = len(MARK)
        while position + _RECORD.size <= size:
            kind, length = _RECORD.unpack(read_at(file, position, position + _RECORD.size))
            if kind in (0, _DATA_END):
                break
            position = min(position + _RECORD.size + length, size)
            if kind == _CHUNK or position - start > _RUN_BYTES:
                yield start, position
                start = position
        if position > start:
            yield start, position

    def read_chunk(self, file: BinaryIO, start: int, end: int) -> Iterator[Message]:
        for outer, content in _records(read_at(file, start, end)):
            for kind, body in _records(_content(content)) if outer == _CHUNK else [(outer, content)]:
                if kind == _MESSAGE:
                    channel, _, time = struct.unpack_from("<HIQ", body)
                    yield channel, time, bytes(body[22:])
                else:
                    self._declare(kind, body)

    def _declare(self, kind: int, body: memoryview) -> None:
        if kind == _SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif kind == _CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            topic, after = _text(body, 4)
            self.add_channel(number, topic, self._schemas.get(schema, ""), _text(body, after)[0] == "ros1")


def _records(data: bytes) -> Iterator[tuple[int, memoryview]]:
    """Those that are whole, and what there is of a last chunk."""
    view, position = memoryview(data), 0
    while position + _RECORD.size <= len(data):
        kind, length = _RECORD.unpack_from(data, position)
        start, position = position + _RECORD.size, position + _RECORD.size + length
        if position <= len(data) or kind == _CHUNK:
            yield kind, view[start:position]


def _content(chunk: memoryview) -> bytes:
    (checksum,) = struct.unpack_from("<I", chunk, 24)
    compression, after = _text(chunk, 28)
    (length,) = struct.unpack_from("<Q", chunk, after)
    stored = bytes(chunk[after + 8 : after + 8 + length])
    content = unpacked(stored, compression)
    if checksum and len(stored) == length and zlib.crc32(content) != checksum:
        raise ValueError("a chunk's checksum is wrong")
    return content


def _text(body: memoryview, position: int) -> tuple[str, int]:
    """A string, and where the next field starts."""
    end = position + 4 + struct.unpack_from("<I", body, position)[0]
    return str(body[position + 4 : end], "utf-8"), end


def _by_channel(body: memoryview, position: int) -> dict[int, int]:
    (length,) = struct.unpack_from("<I", body, position)
    return dict(struct.iter_unpack("<HQ", body[position + 4 : position + 4 + length]))
