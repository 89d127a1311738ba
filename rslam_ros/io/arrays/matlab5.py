"""MATLAB's version 5 format (`save -v6` and `-v7`), as MathWorks' "MAT-File Format" describes it.

scipy's reader loads a variable whole and trusts its headers; this one streams, and checks them first.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io import limits
from rslam_ros.io.arrays.regroup import streamed_variable
from rslam_ros.io.arrays.variables import Variable, foreign_variable
from rslam_ros.io.recording import reading

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _OPAQUE = 1, 2, 4, 17
_COMPLEX_FLAG = 0x800
# How values are stored, which may be in a smaller type than their class.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {16: "u1", 17: "u2", 18: "u4"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6)) | {_TEXT: "u4"}
_OTHER_FORMS = {
    b"Octave-1": "in Octave's own binary format",
    b"\x1f\x8b": "packed by gzip, as Octave's -zip does",
    b"\0\0\0\0": "of MATLAB's version 4, which cannot hold three axes",
}
_DAMAGE = (EOFError, zlib.error, struct.error, ValueError)


@dataclass(frozen=True)
class _Element:
    """One top-level variable's bytes in the file."""

    path: Path
    order: str
    start: int
    size: int
    compressed: bool
    from_octave: bool


class _Stream:
    def __init__(self, file: BinaryIO, element: _Element) -> None:
        file.seek(element.start)
        self.element = element
        self.position = 0
        self._file = file
        self._left = element.size
        self._inflater = zlib.decompressobj()

    def read(self, count: int) -> bytes:
        self.position += count
        pieces = []
        while count:
            if self.element.compressed:
                packed = self._inflater.unconsumed_tail or self._raw(1 << 16)
                piece = self._inflater.decompress(packed, count)
            else:
                packed = piece = self._raw(count)
            if not piece and (not packed or self._inflater.eof):
                raise EOFError("a variable ends before its header says")
            pieces.append(piece)
            count -= len(piece)
        return b"".join(pieces)

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, limits.MIB))

    def verify(self) -> None:
        """zlib compares its checksum only at the end, which follows the last value and its padding."""
        if self.element.compressed and not self._inflater.eof:
            self._inflater.decompress(self._inflater.unconsumed_tail + self._raw(1 << 16), 1 << 16)

    def tag(self) -> tuple[int, int, int]:
        """The next part's type, its size, and where the part after it starts."""
        (word,) = struct.unpack(self.element.order + "I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, self.position + 4
        (size,) = struct.unpack(self.element.order + "I", self.read(4))
        return word, size, self.position + size + -size % 8

    def small_part(self) -> bytes:
        _, size, end = self.tag()
        limits.check_bytes("a variable's header", size, limits.MIB)
        content = self.read(size)
        self.skip_to(end)
        return content

    def integers(self) -> tuple[int, ...]:
        content = self.small_part()
        return struct.unpack(f"{self.element.order}{len(content) // 4}i", content)

    def _raw(self, count: int) -> bytes:
        raw = self._file.read(min(count, self._left))
        self._left -= len(raw)
        return raw


def version_5_variables(path: Path) -> list[Variable]:
    variables: list[Variable] = []
    with path.open("rb") as file, reading(path, *_DAMAGE):
        header = file.read(_HEADER_BYTES)
        order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
        if order is None:
            forms = [form for mark, form in _OTHER_FORMS.items() if header.startswith(mark)]
            raise InputError(
                f"it is {min(forms, default='no MATLAB file of version 5 or 7.3')}; save it with -v7"
            )
        while head := file.read(8):
            kind, size = struct.unpack(order + "II", head)
            start, end = file.tell(), file.tell() + size
            if kind not in (_MATRIX, _COMPRESSED):
                raise EOFError("a variable runs past the end of the file")
            stream = _Stream(
                file, _Element(path, order, start, size, kind == _COMPRESSED, b"Octave" in header)
            )
            if kind == _COMPRESSED:
                _list_matrix(stream, "", stream.tag()[1], variables)
            else:
                end -= _list_matrix(stream, "", size, variables)
            if end > path.stat().st_size:
                raise EOFError("a variable runs past the end of the file")
            file.seek(end)
    return variables


def _list_matrix(stream: _Stream, name: str, size: int, variables: list[Variable]) -> int:
    """Add the array at the stream's position, or a struct's fields. A field is given its `name`.

    Returns by how much `size` is too large: Octave adds 4 bytes for each matrix of up to four characters.
    """
    limits.check_variable_count(len(variables), name.count("."))
    flags, _ = stream.integers()
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else stream.integers()
    own_name = stream.small_part().decode("latin-1")
    name = name or own_name
    if kind in _CLASSES:
        variables.append(_numeric(stream, name, shape, kind, bool(flags & _COMPLEX_FLAG)))
        return size % 8 if kind == _TEXT and stream.element.from_octave else 0
    listed = kind == _STRUCT and math.prod(shape) == 1
    if not listed:
        variables.append(foreign_variable(name, shape))
    if not (listed or (kind in (_CELL, _STRUCT) and stream.element.from_octave)):
        return 0
    fields = [""]
    if kind == _STRUCT:
        (width,) = stream.integers()
        text = stream.small_part().decode("latin-1")
        fields = [
            text[start : start + width].partition("\0")[0] for start in range(0, len(text), max(width, 1))
        ]
    end = excess = 0
    for index in range(len(fields) * math.prod(shape)):
        stream.skip_to(end)
        inner = stream.tag()[1]
        end, field = stream.position + inner, f"{name}.{fields[index % len(fields)]}"
        over = _list_matrix(stream, field, inner, variables if listed else []) if inner else 0
        end, excess = end - over + -(inner - over) % 8, excess + over
    return excess


def _numeric(stream: _Stream, name: str, shape: tuple[int, ...], kind: int, is_complex: bool) -> Variable:
    element, real_at = stream.element, stream.position
    own = np.dtype(_CLASSES[kind])
    if kind == _TEXT:
        # Characters of several bytes do not fit the count; such a text is none of ours.
        stored, size, _ = stream.tag()
        if size != math.prod(shape) * np.dtype((_TYPES | _TEXT_TYPES).get(stored, "u8")).itemsize:
            return foreign_variable(name, shape)
        starts, dtype = [real_at], np.dtype("U1")
    else:
        _, imaginary_at = _stored_type(stream, name, shape)
        starts = [real_at, imaginary_at] if is_complex else [real_at]
        dtype = np.result_type(own, np.complex64) if is_complex else own

    @contextmanager
    def opened() -> Iterator[Callable[[int], Array]]:
        with ExitStack() as files, reading(element.path, *_DAMAGE):
            # All real parts are stored before the first imaginary one, so each has a stream of its own.
            parts = []
            for start in starts:
                part = _Stream(files.enter_context(element.path.open("rb")), element)
                part.skip_to(start)
                parts.append((part, _stored_type(part, name, shape)[0]))

            def take(count: int) -> Array:
                real, *imaginary = (
                    np.frombuffer(part.read(count * stored.itemsize), stored).astype(own)
                    for part, stored in parts
                )
                return (real + 1j * imaginary[0]).astype(dtype) if imaginary else real.view(dtype)

            yield take
            parts[-1][0].verify()

    return streamed_variable(name, shape, dtype, True, opened)


def _stored_type(stream: _Stream, name: str, shape: tuple[int, ...]) -> tuple[np.dtype[Any], int]:
    """The type of the values that follow, and where they end."""
    kind, size, end = stream.tag()
    code = (_TYPES | _TEXT_TYPES).get(kind)
    if code is None or min(shape, default=-1) < 0 or size != math.prod(shape) * np.dtype(code).itemsize:
        raise InputError(f"{name} claims the shape {shape}, but holds {size:,} bytes")
    return np.dtype(stream.element.order + code), end
