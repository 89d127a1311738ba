"""What MCAP files and ROS 1 bags share: messages in chunks, and an index of those that is written last."""

import heapq
import os
import struct
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.files.base import Message, StorageFile, written_size

# What parsing runs into where the bytes are not what they should be.
DAMAGE = (struct.error, ValueError, LookupError, OverflowError)


class Chunk(NamedTuple):
    first_time: int
    start: int
    end: int
    # None if the index does not say.
    channels: Collection[int] | None


class ChunkedFile(StorageFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.chunks: list[Chunk] = []
        with path.open("rb") as file:
            if not self._indexed(file):
                self._scan(file)
        self.chunks.sort(key=lambda chunk: chunk[:2])

    @abstractmethod
    def read_index(self, file: BinaryIO, size: int) -> bool:
        """Fill in the channels, counts and chunks, or return False. Sets `cut` if the file was not closed."""

    @abstractmethod
    def spans(self, file: BinaryIO, size: int) -> Iterator[tuple[int, int]]:
        """Where each chunk starts and ends, found without the index. The last may be incomplete."""

    @abstractmethod
    def read_chunk(self, file: BinaryIO, start: int, end: int) -> Iterator[Message]:
        """Its whole messages. Channels that it declares are added."""

    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        # Chunks may overlap in time, so a message waits until no chunk can hold an earlier one.
        waiting: list[tuple[int, int, int, Message]] = []
        with self.path.open("rb") as file:
            for chunk in self.chunks:
                if chunk.channels is None or any(each in chunk.channels for each in channels):
                    while waiting and waiting[0][0] <= chunk.first_time:
                        yield heapq.heappop(waiting)[3]
                    for index, message in enumerate(self._sound_part(file, chunk.start, chunk.end)):
                        if message[0] in channels:
                            heapq.heappush(waiting, (message[1], chunk.start, index, message))
        while waiting:
            yield heapq.heappop(waiting)[3]

    def _indexed(self, file: BinaryIO) -> bool:
        try:
            return self.read_index(file, file.seek(0, os.SEEK_END))
        except InputError:
            raise
        except DAMAGE:
            self.cut = True
            return False

    def _scan(self, file: BinaryIO) -> None:
        listed, self.chunks, self.counts = self.counts.total(), [], Counter()
        spans: list[tuple[int, int]] = []
        with suppress(*DAMAGE):
            spans.extend(self.spans(file, written_size(file)))
        for start, end in spans:
            if found := [message[:2] for message in self._sound_part(file, start, end)]:
                channels, times = zip(*found, strict=True)
                self.counts.update(channels)
                self.chunks.append(Chunk(min(times), start, end, set(channels)))
        if self.cut and spans:
            self.damaged_at.discard(spans[-1][0])
        elif self.counts.total() < listed:
            self.damaged_at.add(spans[-1][0] if spans else 0)

    def _sound_part(self, file: BinaryIO, start: int, end: int) -> Iterator[Message]:
        try:
            yield from self.read_chunk(file, start, end)
        except InputError:
            raise
        except DAMAGE:
            self.damaged_at.add(start)
