"""What the readers of all formats share: a variable that is known by its header before it is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from remimo_env.model.checks import MAX_FILE_ENTRIES

NUMERIC, CELL, PICKLED = "numeric", "cell array", "pickled object"

_MAGIC = {
    b"\x93NUMPY": ".npy",
    b"PK\x03\x04": ".npz",
    b"PK\x05\x06": ".npz",
    b"MATLAB ": ".mat",
    b"\x89HDF": "plain HDF5",
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "Excel",
    **{bytes([0x80, protocol]): "pickle" for protocol in range(2, 6)},
}


class Variable(NamedTuple):
    """An array in a file. For a cell array, `read` gives an array of arrays."""

    shape: tuple[int, ...]
    kind: str
    read: Callable[[], np.ndarray]


class UnusableFileError(ValueError):
    """A file that cannot be used. The message starts with its name."""


def sniff(path: Path) -> str | None:
    """Return what a file is by its first bytes, if they say."""
    if path.is_dir():
        raise ValueError("it is a folder, not a file")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise ValueError("the file is empty")
    found = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    # Any program may write the text of a MAT header, and any CSV title may start with "MATLAB ".
    if found in (None, ".mat"):
        return ".mat" if head[124:] in (b"\x00\x01IM", b"\x00\x02IM", b"\x01\x00MI", b"\x02\x00MI") else None
    return found


def check_entries(shape: tuple[int, ...]) -> None:
    """Refuse a header that declares nothing, or too much."""
    if min(shape, default=1) <= 0:
        raise ValueError(f"the array is empty: its shape is {shape}")
    if math.prod(shape) > MAX_FILE_ENTRIES:
        raise ValueError(f"the shape {shape} is past the limit of {MAX_FILE_ENTRIES:,} entries in one file")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except UnusableFileError:
        raise
    except ValueError as error:
        raise UnusableFileError(f"{path}: {error}") from None


@contextmanager
def parsing() -> Iterator[None]:
    """Report whatever a library raises on bad bytes as damage. They raise a dozen unrelated types."""
    try:
        yield
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise ValueError(f"the file is truncated or damaged ({detail})") from None
