""".npy and .npz files. Headers are checked before any data is read, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from remimo_env.channels.files.formats import SAVED_AGAIN, format_by_content
from remimo_env.channels.files.variables import Array, Group, Unsupported, check_entries, naming, parsing


class _Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]


@contextmanager
def open_npy(path: Path) -> Iterator[Group]:
    """Yield the one array of a .npy file, under an empty name."""
    header = _header(lambda: path.open("rb"), path.stat().st_size, mappable=path)
    yield Group("file", [""], lambda _: _variable(header))


@contextmanager
def open_npz(path: Path) -> Iterator[Group]:
    """Yield the arrays of a .npz file."""
    with _npz_headers(path) as headers:
        yield Group("file", headers, lambda name: _variable(headers[name]))


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return all arrays of one of remimo's own .npz files."""
    with naming(path):
        found = format_by_content(path)
        if found != ".npz":
            actual = f"a {found} file, and " if found else ""
            raise ValueError(f"it is {actual}not a .npz file as remimo writes them")
        with _npz_headers(path) as headers:
            entries = sum(math.prod(header.shape) for header in headers.values())
            check_entries((1 + entries,))  # The 1 keeps a file without entries from being refused as empty.
            return {name: header.read() for name, header in headers.items()}


@contextmanager
def _npz_headers(path: Path) -> Iterator[dict[str, _Header]]:
    with parsing():
        archive = zipfile.ZipFile(path)
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if archive.namelist() and not members:
            raise ValueError(_what_else_it_is(archive.namelist()))
        if members and min(member.header_offset for member in archive.infolist()) > 0:
            raise ValueError(f"bytes are left over before its last archive. {SAVED_AGAIN}")
        yield {
            member.filename.removesuffix(".npy"): _header(partial(archive.open, member), member.file_size)
            for member in members
        }


def _what_else_it_is(names: list[str]) -> str:
    if "policy.pth" in names:
        return "it is a Stable-Baselines3 model; to score it, name it .zip, and enter it with -a"
    if any(name.endswith("/data.pkl") for name in names):
        return (
            "it is a PyTorch file, and those are never loaded. For a network, write a function from a Problem to "
            "watts that uses it, and enter -a entry.py:function. For channels, save a NumPy array"
        )
    return "it is a zip archive without NumPy arrays, such as a spreadsheet"


def _header(open_stream: Callable[[], IO[bytes]], stored_bytes: int, mappable: Path | None = None) -> _Header:
    with parsing(), open_stream() as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        missing = stream.tell() + math.prod(shape) * dtype.itemsize - stored_bytes

    def read() -> np.ndarray:
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save plain arrays")
        if missing > 0:
            raise ValueError(f"the file is truncated: {missing:,} bytes of the shape {shape} are missing")
        if missing < 0:
            raise ValueError(f"{-missing:,} bytes are left over after the array of shape {shape}. {SAVED_AGAIN}")
        if mappable and dtype.kind == "c":  # Samples are many, and only pass through on their way to Ω.
            with parsing():
                return npy.open_memmap(mappable, "r")
        with parsing(), open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return _Header(shape, dtype, read)


def _variable(header: _Header) -> Array | Unsupported:
    if header.dtype.hasobject:
        return Unsupported("pickled object", "those are never loaded, so save one plain numeric array")
    if header.dtype.kind not in "fiuc":
        return Unsupported(str(header.dtype))
    return Array(header.shape, header.dtype.kind == "c", header.read)
