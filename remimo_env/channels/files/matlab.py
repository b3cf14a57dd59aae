"""MATLAB files from v5 to v7, by MathWorks' "MAT-File Format". Shapes are as MATLAB shows them.

SciPy can only load a variable whole. It allocates whatever the cells within declare, and cannot list a file that
holds a string or a table. This reads headers, skips what is not asked for, and leaves the limits to its caller.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import Shape
from remimo_env.channels.files.formats import SAVED_AGAIN
from remimo_env.channels.files.spans import PackedSpan, Span
from remimo_env.channels.files.variables import EMPTY, Array, Cells, Group, Unsupported, Variable, damaged, join_parts
from remimo_env.model.checks import MAX_FILE_ENTRIES

_HEADER_BYTES = 128
_TAG_BYTES = 8
_FLAGS_BYTES = 8
# The types of data elements.
_MATRIX = 14
_COMPRESSED = 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# The classes of arrays, and their flags. A string, a table or a datetime is opaque.
_CLASS_MASK = 0xFF
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_OPAQUE = 17
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {4: "char", 5: "sparse matrix", 16: "function handle"}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
# Room for a shape, a name, or the names of 16,384 fields.
_MAX_LABEL_BYTES = 2**20


class _Element(NamedTuple):
    """A tag, and where its data lies."""

    type: int
    start: int
    size: int
    following: int


def is_version_73(path: Path) -> bool:
    """Tell whether a MATLAB file is HDF5 within."""
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES).endswith((b"\x00\x02IM", b"\x02\x00MI"))


@contextmanager
def open_mat(path: Path) -> Iterator[Group]:
    """Yield the variables of a MATLAB file."""
    end = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        by_octave = b"Octave" in header
        variables: dict[str, Variable] = {}
        recent_blocks: dict[tuple[int, int], bytes] = {}
        offset = _HEADER_BYTES
        while offset < end:
            parser = _Parser(Span(file, offset, end - offset), order, by_octave)
            stored = parser.outermost
            if stored.type == _COMPRESSED:
                length = _TAG_BYTES + stored.size
                parser = _Parser(PackedSpan(file, offset + _TAG_BYTES, stored.size, recent_blocks), order, by_octave)
            else:
                length = parser.end_of(stored, in_doubt=offset + stored.following > end)
            if offset + length > end:
                raise damaged("a variable ends early")
            name, variable = parser.variable(parser.outermost)
            if name in variables:
                raise ValueError(f"it holds the variable {name!r} more than once. {SAVED_AGAIN}")
            if name and not name.startswith("__"):  # MATLAB keeps its objects' contents in a nameless variable.
                variables[name] = variable
            offset += length
        yield Group("file", variables, variables.__getitem__)


class _Parser:
    """Makes variables from the data elements of a span, which holds one of the file's own variables."""

    def __init__(self, span: Span, order: str, by_octave: bool) -> None:
        self._span = span
        self._order = order
        self._by_octave = by_octave
        self._pair = struct.Struct(f"{order}II")
        self.outermost = self.element(0)

    def element(self, offset: int) -> _Element:
        first, size = self._pair.unpack(self._span.read(offset, _TAG_BYTES))
        small_size = first >> 16
        if small_size:  # In the format's small element, a tag of four bytes is followed by up to four of data.
            return _Element(first & 0xFFFF, offset + 4, small_size, offset + _TAG_BYTES)
        padding = -size % 8
        return _Element(first, offset + _TAG_BYTES, size, offset + _TAG_BYTES + size + padding)

    def end_of(self, matrix: _Element, in_doubt: bool = False) -> int:
        """Return where an array ends.

        Octave declares 4 bytes too many for a char matrix of 3 or 4 letters, and so for every array that holds one.
        True sizes are multiples of 8, which shows one such error. Two errors add up to a multiple of 8 again, so
        Octave's cells and structs are always walked through.
        """
        at = matrix.start - _TAG_BYTES
        end = matrix.start + matrix.size
        if not (self._by_octave or in_doubt or matrix.size % 8):
            return end
        while at < end:
            part = self.element(at)
            if part.type != _MATRIX or part.size == 0:
                at = part.following
            elif self._flags(part) & _CLASS_MASK in (_CELL, _STRUCT, _OBJECT):
                at = part.start
            else:
                excess = part.size % 8
                at = part.start + part.size - excess
                end -= excess
        return at

    def _flags(self, matrix: _Element) -> int:
        return self._pair.unpack(self._span.read(matrix.start + _TAG_BYTES, _FLAGS_BYTES))[0]

    def variable(self, matrix: _Element) -> tuple[str, Variable]:
        if matrix.type != _MATRIX:
            raise damaged(f"an element of type {matrix.type} stands for an array")
        if matrix.size == 0:
            return "", EMPTY
        flags = self._flags(matrix)
        offset = matrix.start + _TAG_BYTES + _FLAGS_BYTES
        if flags & _CLASS_MASK == _OPAQUE:
            return _text(self._label(offset)[0]), Unsupported("object")
        shape, offset = self._lengths(offset)
        name, offset = self._label(offset)
        return _text(name), self._contents(matrix, flags, shape, offset)

    def _contents(self, matrix: _Element, flags: int, shape: Shape, offset: int) -> Variable:
        kind = flags & _CLASS_MASK
        is_complex = bool(flags & _COMPLEX_FLAG)
        if kind in _NUMERIC:
            if flags & _LOGICAL_FLAG:
                return Unsupported("logical")
            return Array(shape, is_complex, partial(self._numbers, offset, shape, is_complex))
        if kind not in (_CELL, _STRUCT):
            return Unsupported(_OTHER_CLASSES.get(kind, "object"))
        if matrix.size > 8 * MAX_FILE_ENTRIES:  # Even to skip through it would take long.
            return Unsupported(
                "cell array" if kind == _CELL else "struct",
                f"it holds {matrix.size:,} bytes, past the limit of {MAX_FILE_ENTRIES:,} doubles",
            )
        if kind == _CELL:
            return Cells(shape, partial(self._items, [offset], range(math.prod(shape))))
        return EMPTY if 0 in shape else self._struct(shape, offset)

    def _struct(self, shape: Shape, offset: int) -> Group:
        """Return a struct or struct array. The file stores all fields of one element, and then those of the next."""
        widths, offset = self._lengths(offset)
        padded, offset = self._label(offset)
        width = max(sum(widths), 1)
        names = [_text(padded[start : start + width]) for start in range(0, len(padded), width)]
        numbers: dict[str, int] = {}
        for number, name in enumerate(names):
            numbers.setdefault(name, number)
        count = math.prod(shape)
        starts = [offset]

        def member(name: str) -> Variable:
            indices = range(numbers[name], count * len(names), len(names))
            items = partial(self._items, starts, indices)
            return next(items()) if count == 1 else Cells(shape, items)

        return Group("struct" if count == 1 else "struct array", numbers, member)

    def _items(self, starts: list[int], indices: range) -> Iterator[Variable]:
        """Yield some of the variables in a row. `starts` remembers where they begin, so that none is skipped twice."""
        for index in indices:
            while len(starts) <= index:
                starts.append(self.end_of(self.element(starts[-1])))
            element = self.element(starts[index])
            if len(starts) == index + 1:
                starts.append(self.end_of(element))
            yield self.variable(element)[1]

    def _label(self, offset: int) -> tuple[bytearray, int]:
        """Return the bytes of a shape or of names, and the offset of the next element."""
        element = self.element(offset)
        if element.size > _MAX_LABEL_BYTES:
            raise damaged(f"a header of {element.size:,} bytes")
        return self._span.read(element.start, element.size), element.following

    def _lengths(self, offset: int) -> tuple[Shape, int]:
        data, following = self._label(offset)
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data), following

    def _numbers(self, offset: int, shape: Shape, is_complex: bool) -> np.ndarray:
        real = self.element(offset)
        values = self._part(real, shape)
        if is_complex:
            values = join_parts(values, self._part(self.element(real.following), shape))
        self._span.verify(_TAG_BYTES + self.outermost.size)
        return values.reshape(shape, order="F")

    def _part(self, element: _Element, shape: Shape) -> np.ndarray:
        """MATLAB stores whole numbers in the smallest type that holds them, whatever their class."""
        if element.type not in _NUMBERS:
            raise damaged(f"an element of type {element.type} stands for numbers")
        dtype = np.dtype(self._order + _NUMBERS[element.type])
        if element.size != math.prod(shape) * dtype.itemsize:
            raise damaged(f"{element.size:,} bytes stand for the shape {shape}")
        return np.frombuffer(self._span.read(element.start, element.size), dtype)


def _text(data: bytearray) -> str:
    return data.partition(b"\0")[0].decode("latin-1")
