"""HDF5 files: plain ones, with shapes as h5py shows them, and MATLAB's v7.3, with shapes as MATLAB shows them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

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
# The usual filters that h5py lacks, by their registered numbers. A file need not store their names.
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstd", 32026: "Blosc2"}
_ELSEWHERE = "other files are never opened, so copy the numbers into this one"


@contextmanager
def open_hdf5(path: Path, from_matlab: bool) -> Iterator[Group]:
    """Yield the variables of an HDF5 file."""
    import h5py

    with parsing():
        file = h5py.File(path, "r")
    with file:
        with parsing():
            root = _Reader(h5py, file, from_matlab).group(file, "file")
        yield root


class _Reader:
    """Makes variables from the objects of one file."""

    def __init__(self, h5py: Any, file: Any, from_matlab: bool) -> None:
        self._h5 = h5py
        self._file = file
        self._from_matlab = from_matlab

    def group(self, node: Any, kind: str) -> Group:
        # MATLAB keeps the contents of cells in "#refs#", and those of objects in "#subsystem#".
        names = {_text(name): name for name in node if not _text(name).startswith("#")}
        return Group(kind, names, lambda name: self._member(node, names[name]))

    def _member(self, group: Any, name: str) -> Variable:
        with parsing():
            link = group.get(name, getlink=True)
            if isinstance(link, self._h5.HardLink):
                return self._variable(group[name])
        if isinstance(link, self._h5.SoftLink):  # It may lead through a link to another file.
            return Unsupported("link", f"give the variable that it points to, {link.path!r}")
        return Unsupported("external link", _ELSEWHERE)

    def _variable(self, node: Any) -> Variable:
        matlab_class = _text(node.attrs.get("MATLAB_class", "")) if self._from_matlab else ""
        if isinstance(node, self._h5.Group):
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                return Unsupported("Octave HDF5", f"its axes are stored in reverse, so {OCTAVE_REMEDY}")
            if matlab_class in ("", "struct"):
                return self.group(node, matlab_class or "group")
            return Unsupported("sparse matrix" if matlab_class in (*_NUMERIC_CLASSES, "logical") else "object")
        if not isinstance(node, self._h5.Dataset):
            return Unsupported("data type")
        if matlab_class not in ("", "cell", "struct", "canonical empty", *_NUMERIC_CLASSES):
            return Unsupported(matlab_class if matlab_class in ("char", "logical") else "object")
        if node.shape is None or node.attrs.get("MATLAB_empty"):  # MATLAB stores its shape in place of its values.
            return EMPTY
        if node.is_virtual or node.external:
            return Unsupported("virtual or external dataset", _ELSEWHERE)
        if math.prod(node.chunks or ()) > math.prod(node.shape) + _MAX_SPARE_CHUNK_ENTRIES:
            remedy = f"its chunks of {node.chunks} are past the limit for its shape, so save it without them"
            return Unsupported("dataset", remedy)
        return self._dataset(node)

    def _dataset(self, dataset: Any) -> Variable:
        dtype = dataset.dtype
        shape = dataset.shape[::-1] if self._from_matlab else dataset.shape
        read = partial(self._read, dataset.ref)  # A pool has a dataset per user, which are too many to keep open.
        if dtype.kind in "fiuc":
            return Array(shape, dtype.kind == "c", read)
        if parts := _complex_parts(dtype):
            return Array(shape, True, partial(_joined, read, parts))
        if self._h5.check_ref_dtype(dtype) is self._h5.Reference:  # Cells, or a field of a struct array.
            return Cells(shape, partial(self._items, read))
        return Unsupported("text" if self._h5.check_string_dtype(dtype) else str(dtype))

    def _read(self, reference: Any) -> np.ndarray:
        try:
            with parsing():
                values = self._file[reference][...]
        except ValueError:
            self._check_filters(reference)
            raise
        return values.T if self._from_matlab else values

    def _check_filters(self, reference: Any) -> None:
        """Refuse a dataset whose compression h5py lacks. Its error does not tell that from damage."""
        with parsing():
            storage = self._file[reference].id.get_create_plist()
            filters = list(map(storage.get_filter, range(storage.get_nfilters())))
        for number, _, _, name in filters:
            if not self._h5.h5z.filter_avail(number):
                raise ValueError(
                    f"it needs the HDF5 filter {_FILTERS.get(number, _text(name))} {number}, which h5py lacks; "
                    "save it with gzip compression or none, or in Python import hdf5plugin first"
                )

    def _items(self, read: Callable[[], np.ndarray]) -> Iterator[Variable]:
        for reference in read().ravel(order="F"):
            with parsing():
                item = self._variable(self._file[reference]) if reference else EMPTY
            yield item


def _text(stored: object) -> str:
    return stored.decode(errors="replace") if isinstance(stored, bytes) else str(stored)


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
