"""MATLAB files: v5 to v7 through SciPy, and v7.3 through h5py. Shapes are as MATLAB shows them."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from remimo_env.channels.files.variables import CELL, NUMERIC, Variable, check_entries, parsing
from remimo_env.model.checks import MAX_FILE_ENTRIES

_NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER_BYTES, _COMPRESSED_TAG = 128, 15
# Every cell becomes a Python object. This allows 4,096 drops of the largest number of users.
_MAX_CELLS = 2**20


@contextmanager
def open_mat(path: Path) -> Iterator[dict[str, Variable]]:
    """Yield the variables of a MATLAB file."""
    from scipy.io import matlab

    with parsing(), path.open("rb") as stream:
        is_hdf5 = matlab.matfile_version(stream)[0] == 2
    if is_hdf5:
        import h5py

        with parsing():
            file = h5py.File(path, "r")
        with file:
            with parsing():
                names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
                variables = {name: _hdf5_variable(file[name]) for name in names if not name.startswith("#")}
            yield variables
        return
    with parsing():
        listed = zip(matlab.whosmat(str(path)), list(_declared_bytes(path)), strict=True)
        variables = {
            name: Variable(tuple(shape), _kind(kind), partial(_read_v5, path, name, shape, kind, size))
            for (name, shape, kind), size in listed
            if not name.startswith("__")
        }
    yield variables


def _kind(matlab_class: str) -> str:
    return NUMERIC if matlab_class in _NUMERIC_CLASSES else CELL if matlab_class == "cell" else matlab_class


def _check_cell_count(shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > _MAX_CELLS:
        raise ValueError(f"a cell array of shape {shape} is past the limit of {_MAX_CELLS:,} cells")


def _declared_bytes(path: Path) -> Iterator[int]:
    """Yield each variable's size once unpacked. SciPy shows the shape of a cell array, but not what is in it."""
    end = path.stat().st_size
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while (start := file.tell()) < end:
            kind, size = tag.unpack(file.read(tag.size))
            yield (
                tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
                if kind == _COMPRESSED_TAG
                else size
            )
            file.seek(start + tag.size + size)


def _read_v5(path: Path, name: str, shape: tuple[int, ...], kind: str, size: int) -> np.ndarray:
    from scipy.io import loadmat

    if kind == "cell":
        _check_cell_count(shape)
        if size > 8 * MAX_FILE_ENTRIES:
            raise ValueError(f"its cells hold {size:,} bytes, past the limit of {MAX_FILE_ENTRIES:,} doubles")
    with parsing():
        return loadmat(str(path), variable_names=[name])[name]


def _hdf5_variable(node: Any) -> Variable:
    stored = node.attrs.get("MATLAB_class", b"double")
    kind = _kind(stored.decode() if isinstance(stored, bytes) else str(stored))
    if not hasattr(node, "shape") or node.external or node.is_virtual:
        return Variable((), "struct or sparse matrix", partial(np.empty, 0))
    shape = (0, 0) if node.attrs.get("MATLAB_empty", 0) else node.shape[::-1]
    return Variable(shape, kind, partial(_read_hdf5_cells if kind == CELL else _read_hdf5_array, node))


def _read_hdf5_array(node: Any) -> np.ndarray:
    with parsing():
        values = node[()].T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _read_hdf5_cells(node: Any) -> np.ndarray:
    _check_cell_count(node.shape[::-1])
    with parsing():
        references = node[()].T
        members = [_hdf5_variable(node.file[reference]) for reference in references.flat]
    for member in members:
        if member.kind != NUMERIC:
            raise ValueError(f"every cell must hold one user's numeric matrix, but one holds a {member.kind}")
        check_entries(member.shape)
    check_entries((sum(int(np.prod(member.shape)) for member in members),))
    return np.fromiter((member.read() for member in members), object, len(members)).reshape(references.shape)
