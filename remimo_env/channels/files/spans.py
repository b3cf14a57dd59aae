"""Random access to a stretch of a file, plain or compressed, in bounded memory."""

import zlib
from typing import Any, BinaryIO

from remimo_env.channels.files.variables import damaged, parsing

# A compressed stretch is unpacked in blocks, and each keeps a bookmark of about 50 kB.
_BLOCK_BYTES = 2**22
_PACKED_CHUNK_BYTES = 2**16
# Two unpacked blocks are kept, because a header may lie across the border between them.
_RECENT_BLOCKS = 2


class Span:
    """Bytes of a file as they are."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file = file
        self._start = start
        self._size = size

    def read(self, offset: int, size: int) -> bytearray:
        """Return exactly `size` bytes."""
        if offset + size > self._size:
            raise damaged("a variable ends early")
        data = bytearray(size)
        self._file.seek(self._start + offset)
        self._file.readinto(data)  # type: ignore[attr-defined]
        return data

    def verify(self, size: int) -> None:
        """Raise ValueError unless the checksum of a variable of `size` bytes holds. Plain bytes have none."""


class PackedSpan(Span):
    """The bytes that a zlib stream unpacks to.

    Args:
        recent: The latest blocks. All spans of a file share them, so that memory does not grow with their number.
    """

    def __init__(self, file: BinaryIO, start: int, size: int, recent: dict[tuple[int, int], bytes]) -> None:
        super().__init__(file, start, size)
        self._recent = recent
        # For each block that was reached, the packed bytes before it and the state of the unpacker there.
        self._bookmarks: list[tuple[int, Any]] = [(0, None)]
        self._length: int | None = None
        self._has_checksum = False

    def read(self, offset: int, size: int) -> bytearray:
        data = bytearray()  # It grows as bytes arrive, because a header may promise more than there is.
        while len(data) < size:
            number, within = divmod(offset + len(data), _BLOCK_BYTES)
            part = memoryview(self._block(number))[within : within + size - len(data)]
            if not part:
                raise damaged("a compressed variable ends early")
            data += part
        return data

    def verify(self, size: int) -> None:
        """Unpacking tests the checksum. Some programs write none, and then the length is all that shows damage."""
        while self._length is None and (len(self._bookmarks) - 1) * _BLOCK_BYTES <= size:
            self._unpack(len(self._bookmarks) - 1)
        # Octave may declare more than it writes.
        if self._length is None or self._length > size or (self._length < size and not self._has_checksum):
            raise damaged("a compressed variable is not as long as it says")

    def _block(self, number: int) -> bytes:
        key = self._start, number
        if key not in self._recent:
            while number >= len(self._bookmarks) and self._length is None:
                self._unpack(len(self._bookmarks) - 1)
            if len(self._recent) == _RECENT_BLOCKS:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._unpack(number) if number < len(self._bookmarks) else b""
        return self._recent[key]

    def _unpack(self, number: int) -> bytes:
        """Unpack a block from its bookmark. Note the next block's bookmark, or the length if the stream ends here."""
        used, state = self._bookmarks[number]
        unpacker = state.copy() if state else zlib.decompressobj()
        parts = []
        room = _BLOCK_BYTES
        while room and not unpacker.eof:
            packed = super().read(used, min(_PACKED_CHUNK_BYTES, self._size - used))
            with parsing():
                parts.append(unpacker.decompress(packed, room))
            used += len(packed) - len(unpacker.unconsumed_tail)
            room -= len(parts[-1])
            if not packed and not parts[-1]:
                break
        if room or unpacker.eof:
            self._length = (number + 1) * _BLOCK_BYTES - room
            self._has_checksum = unpacker.eof
        elif number == len(self._bookmarks) - 1:
            self._bookmarks.append((used, unpacker))
        return b"".join(parts)
