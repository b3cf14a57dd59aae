"""What the readers of all formats share: a tree of variables, each known by its header before it is read."""

import errno
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import Shape
from remimo_env.model.checks import MAX_FILE_ENTRIES

# Every cell becomes a Python object. This allows 4,096 drops of the largest number of users.
MAX_CELLS = 2**20
# Cells and structs within each other. DeepMIMO has five, and links may run in a circle.
MAX_DEPTH = 16
# NumPy's own limit is 64, and reading adds a few axes.
MAX_AXES = 32


class Array(NamedTuple):
    """A numeric array. Its values stay in the file until `read` is called."""

    shape: Shape
    is_complex: bool
    read: Callable[[], np.ndarray]


class Cells(NamedTuple):
    """A cell array, or one field of all elements of a struct array."""

    shape: Shape
    items: Callable[[], Iterator["Variable"]]
    """Yields the cells in MATLAB's order, with the first index running fastest."""


class Group(NamedTuple):
    """Variables with names: a file, a struct or an HDF5 group."""

    kind: str
    names: Collection[str]
    member: Callable[[str], "Variable"]


class Unsupported(NamedTuple):
    """Anything that is not read."""

    kind: str
    remedy: str = "save the numbers as a full numeric array"


Variable = Array | Cells | Group | Unsupported
EMPTY = Array((0, 0), False, partial(np.empty, (0, 0)))


class UnusableFileError(ValueError):
    """A file that cannot be used. The message starts with its name."""


def is_empty(variable: Variable) -> bool:
    """Tell whether a variable is MATLAB's [] or {}."""
    return isinstance(variable, Array | Cells) and 0 in variable.shape


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return complex numbers, in single precision if that holds both parts."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def check_entries(shape: Shape) -> None:
    """Refuse a header that declares nothing, or too much."""
    if len(shape) > MAX_AXES:
        raise ValueError(f"the array has {len(shape)} axes, past the limit of {MAX_AXES}")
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
    except MemoryError:
        raise UnusableFileError(f"{path}: there is not enough free memory to read it") from None


@contextmanager
def parsing() -> Iterator[None]:
    """Report an error of a parsing library as damage to the file, unless the machine is the cause.

    This catches every exception, because those libraries raise a dozen unrelated types.
    """
    try:
        yield
    except Exception as error:
        code = getattr(error, "errno", None)
        text = " ".join(str(error).split())
        if isinstance(error, MemoryError) or code == errno.ENOMEM or "memory allocation failed" in text:
            raise MemoryError from None
        if "unable to lock" in text or "already open" in text:  # HDF5's words.
            raise ValueError("it is locked: another process holds it open for writing; close it there first") from None
        if code not in (None, errno.EINVAL):  # A damaged offset makes a seek invalid.
            raise
        raise damaged(text[:120] or type(error).__name__) from None


def damaged(detail: str) -> ValueError:
    """Return the complaint about bytes that make no sense."""
    return ValueError(f"the file is truncated or damaged ({detail})")
