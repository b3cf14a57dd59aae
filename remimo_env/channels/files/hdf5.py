"""HDF5 files: plain ones, with shapes as h5py shows them, and MATLAB's v7.3, with shapes as MATLAB shows them.

A pool has a dataset per user, so this takes h5py's low-level calls, which are quicker, and keeps no dataset open.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from remimo_env.channels.files.formats import OCTAVE_REMEDY
from remimo_env.channels.files.variables import EMPTY, Array, Cells, Group, Unsupported, Variable, join_parts, parsing

_NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# The fields of a complex number, as MATLAB, Octave, h5py and C programs name them.
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
# A compound may be padded to any size.
_MAX_COMPLEX_BYTES = 32
# A chunk is unpacked whole, and may be declared far larger than its dataset.
_MAX_SPARE_CHUNK_ENTRIES = 2**24
_ELSEWHERE = "other files are never opened, so copy the numbers into this one"


@contextmanager
def open_hdf5(path: Path, from_matlab: bool) -> Iterator[Group]:
    """Yield the variables of an HDF5 file."""
    import h5py

    with parsing():
        file = h5py.File(path, "r")
    with file:
        with parsing():
            root = _Reader(h5py, file.id, from_matlab).group(file["/"].id, "file")
        yield root


class _Type(NamedTuple):
    """What stored values become in memory, in NumPy's terms and in HDF5's."""

    dtype: np.dtype
    native: Any


class _Reader:
    """Makes variables from the objects of one file."""

    def __init__(self, h5py: Any, file: Any, from_matlab: bool) -> None:
        self._h5 = h5py
        self._file = file
        self._from_matlab = from_matlab
        self._known_types: dict[bytes, _Type] = {}

    def group(self, node: Any, kind: str) -> Group:
        # MATLAB keeps the contents of cells in "#refs#", and those of objects in "#subsystem#".
        names = {name.decode(errors="replace"): name for name in node if not name.startswith(b"#")}
        return Group(kind, names, lambda name: self._member(node, names[name]))

    def _member(self, group: Any, name: bytes) -> Variable:
        with parsing():
            link = group.links.get_info(name).type
            if link == self._h5.h5l.TYPE_HARD:
                return self._variable(self._h5.h5o.open(group, name))
            if link == self._h5.h5l.TYPE_SOFT:  # It may lead through a link to another file.
                target = group.links.get_val(name).decode(errors="replace")
                return Unsupported("link", f"give the variable that it points to, {target!r}")
            return Unsupported("external link", _ELSEWHERE)

    def _variable(self, node: Any) -> Variable:
        matlab_class = self._matlab_class(node)
        if isinstance(node, self._h5.h5g.GroupID):
            if self._h5.h5a.exists(node, b"OCTAVE_NEW_FORMAT"):
                return Unsupported("Octave HDF5", f"its axes are stored in reverse, so {OCTAVE_REMEDY}")
            if matlab_class in (None, "struct"):
                return self.group(node, "struct" if matlab_class else "group")
            return Unsupported("sparse matrix" if matlab_class in (*_NUMERIC_CLASSES, "logical") else "object")
        if not isinstance(node, self._h5.h5d.DatasetID):
            return Unsupported("data type")
        if matlab_class not in (None, "cell", "struct", "canonical empty", *_NUMERIC_CLASSES):
            return Unsupported(matlab_class if matlab_class in ("char", "logical") else "object")
        stored = node.shape
        if stored is None or self._is_marked_empty(node):
            return EMPTY
        return self._refusal(node, stored) or self._dataset(node, stored)

    def _matlab_class(self, node: Any) -> str | None:
        if not self._from_matlab or not self._h5.h5a.exists(node, b"MATLAB_class"):
            return None
        stored = self._attribute(node, b"MATLAB_class")
        return stored.decode(errors="replace") if isinstance(stored, bytes) else str(stored)

    def _is_marked_empty(self, node: Any) -> bool:
        """MATLAB stores an empty array's shape in place of its values."""
        return self._h5.h5a.exists(node, b"MATLAB_empty") and bool(self._attribute(node, b"MATLAB_empty"))

    def _attribute(self, node: Any, name: bytes) -> object:
        attribute = self._h5.h5a.open(node, name)
        kind = self._type(attribute)
        value = np.empty(attribute.shape, kind.dtype)
        attribute.read(value, kind.native)
        return value.item()

    def _type(self, holder: Any) -> _Type:
        """Return the type of a dataset or attribute.

        Types are cached, because translating one takes longer than reading a user's values, and all users share one.
        """
        key = holder.get_type().encode()
        if key not in self._known_types:
            self._known_types[key] = _Type(holder.dtype, self._h5.h5t.py_create(holder.dtype))
        return self._known_types[key]

    def _refusal(self, dataset: Any, stored: tuple[int, ...]) -> Unsupported | None:
        """Return why a dataset is not read, if its values lie in other files or its chunks are too large."""
        storage = dataset.get_create_plist()
        layout = storage.get_layout()
        if layout == self._h5.h5d.VIRTUAL or storage.get_external_count():
            return Unsupported("virtual or external dataset", _ELSEWHERE)
        chunk = storage.get_chunk() if layout == self._h5.h5d.CHUNKED else ()
        if math.prod(chunk) > math.prod(stored) + _MAX_SPARE_CHUNK_ENTRIES:
            return Unsupported(
                "dataset", f"its chunks of {chunk} are past the limit for its shape, so save it without them"
            )
        return None

    def _dataset(self, dataset: Any, stored: tuple[int, ...]) -> Variable:
        kind = self._type(dataset)
        dtype = kind.dtype
        shape = stored[::-1] if self._from_matlab else stored
        reference = self._h5.h5r.create(dataset, b".", self._h5.h5r.OBJECT)
        read = partial(self._read, reference, stored, kind)
        if dtype.kind in "fiuc":
            return Array(shape, dtype.kind == "c", read)
        parts = _complex_parts(dtype)
        if parts:
            return Array(shape, True, partial(_joined, read, parts))
        if self._h5.check_ref_dtype(dtype) is self._h5.Reference:  # Cells, or a field of a struct array.
            return Cells(shape, partial(self._items, read))
        return Unsupported("text" if self._h5.check_string_dtype(dtype) else str(dtype))

    def _read(self, reference: Any, stored: tuple[int, ...], kind: _Type) -> np.ndarray:
        values = np.zeros(stored, kind.dtype)
        whole = self._h5.h5s.ALL
        with parsing():
            self._h5.h5r.dereference(reference, self._file).read(whole, whole, values, kind.native)
        return values.T if self._from_matlab else values

    def _items(self, read: Callable[[], np.ndarray]) -> Iterator[Variable]:
        for reference in read().ravel(order="F"):
            with parsing():
                item = self._variable(self._h5.h5r.dereference(reference, self._file)) if reference else EMPTY
            yield item


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the fields of a compound that hold the real and the imaginary part."""
    fields = {name.lower(): name for name in dtype.names or ()}
    if dtype.itemsize > _MAX_COMPLEX_BYTES or any(dtype[name].kind not in "fiu" for name in fields.values()):
        return None
    for real, imaginary in _PART_NAMES:
        if fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def _joined(read: Callable[[], np.ndarray], parts: tuple[str, str]) -> np.ndarray:
    compound = read()
    return join_parts(compound[parts[0]], compound[parts[1]])
