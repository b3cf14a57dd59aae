""".npy and .npz files. Headers are checked before any data is read, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from remimo_env.channels.files.variables import (
    NUMERIC,
    PICKLED,
    Variable,
    check_entries,
    naming,
    parsing,
    sniff,
)


@contextmanager
def open_npy(path: Path) -> Iterator[dict[str, Variable]]:
    """Yield the one array of a .npy file, under an empty name."""
    yield {"": _variable(lambda: path.open("rb"), path.stat().st_size)}


@contextmanager
def open_npz(path: Path) -> Iterator[dict[str, Variable]]:
    """Yield the arrays of a .npz file."""
    with parsing():
        archive = zipfile.ZipFile(path)
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if archive.namelist() and not members:
            raise ValueError(
                "it is a zip archive without NumPy arrays, such as a spreadsheet or a Stable-Baselines3 model; "
                "for the latter, load it in Python and pass it to benchmark()"
            )
        yield {member.filename[:-4]: _variable(partial(archive.open, member), member.file_size) for member in members}


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return all arrays of one of remimo's own .npz files."""
    with naming(path):
        if (found := sniff(path)) != ".npz":
            raise ValueError(f"it is {f'a {found} file, and ' if found else ''}not a .npz file as remimo writes them")
        with open_npz(path) as variables:
            check_entries((1 + sum(math.prod(variable.shape) for variable in variables.values()),))
            return {name: variable.read() for name, variable in variables.items()}


def _variable(open_stream: Callable[[], IO[bytes]], stored_bytes: int) -> Variable:
    with parsing(), open_stream() as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        missing = stream.tell() + math.prod(shape) * dtype.itemsize - stored_bytes

    def read() -> np.ndarray:
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save plain arrays")
        if missing > 0:
            raise ValueError(f"the file is truncated: {missing:,} bytes of the shape {shape} are missing")
        with parsing(), open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Variable(shape, PICKLED if dtype.hasobject else NUMERIC if dtype.kind in "fiuc" else str(dtype), read)
