"""What every kind of storage file gives, and the three compressions that they use."""

import bz2
import os
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rslam_ros.core.errors import InputError

# A channel's number, the time of recording in nanoseconds, and the serialised message.
Message = tuple[int, int, bytes]

ZSTD_MARK = b"\x28\xb5\x2f\xfd"
# No recorder writes a larger chunk or message, so more than this is not unpacked.
_MOST_BYTES = 2**30
_BLOCK = 2**20


class Channel(NamedTuple):
    topic: str
    # As ROS 2 names it: sensor_msgs/msg/Image.
    kind: str
    ros1: bool


class StorageFile(ABC):
    """Holds a file's index. The file itself is open only while messages are read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        # Whether the file ends before its recorder closed it.
        self.cut = False
        # Where parts of it turned out to be unreadable.
        self.damaged_at: set[int] = set()

    @abstractmethod
    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        """In the order of their times."""

    def add_channel(self, number: int, topic: str, kind: str, ros1: bool) -> None:
        kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
        self.channels[number] = Channel("/" + topic.lstrip("/"), kind, ros1)


def read_at(file: BinaryIO, start: int, end: int) -> bytes:
    """Less if the file ends sooner."""
    file.seek(start)
    return file.read(min(max(end - start, 0), _MOST_BYTES))


def written_size(file: BinaryIO) -> int:
    """Without the zeros that a power failure leaves where data had not reached the disk."""
    end = file.seek(0, os.SEEK_END)
    size = end
    while size > 0:
        start = max(size - _BLOCK, 0)
        size = start + len(read_at(file, start, size).rstrip(b"\0"))
        if size > start:
            break
    # A file system loses whole sectors; a few zeros are the end of the last message.
    return size if end - size >= 512 else end


def unpacker(compression: str) -> Any:
    """A streaming decompressor, since that also gives what there is of data that were cut off."""
    if compression == "bz2":
        return bz2.BZ2Decompressor()
    # Both come with rosbags.
    if compression == "lz4":
        return import_module("lz4.frame").LZ4FrameDecompressor()
    if compression == "zstd":
        return zstd().ZstdDecompressor()
    raise InputError(f"its compression, {compression!r}, is none of zstd, lz4 and bz2; record it without")


def unpacked(data: bytes, compression: str) -> bytes:
    """A ValueError if the data are damaged."""
    if compression in ("", "none"):
        return data
    stream, parts = unpacker(compression), []
    try:
        parts.append(stream.decompress(data, _BLOCK))
        while not (stream.eof or stream.needs_input) and len(parts) < _MOST_BYTES // _BLOCK:
            parts.append(stream.decompress(b"", _BLOCK))
    # Each library has an exception of its own.
    except Exception as error:
        raise ValueError(str(error)) from error
    return b"".join(parts)


def zstd() -> Any:
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
