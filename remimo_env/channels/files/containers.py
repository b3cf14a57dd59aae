"""The first step: open a file as a tree of variables, whatever its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from remimo_env.channels.files.hdf5 import open_hdf5
from remimo_env.channels.files.matlab import is_version_73, open_mat
from remimo_env.channels.files.numpy_files import open_npy, open_npz
from remimo_env.channels.files.variables import HDF5, Group, sniff

TABLE = "CSV"
# What a file of each name may be. MATLAB's v7.3 is HDF5, so those two go by each other's names.
_FORMATS = {
    ".npy": (".npy",),
    ".npz": (".npz",),
    ".mat": (".mat", HDF5),
    **dict.fromkeys((".h5", ".hdf5"), (HDF5, ".mat")),
    **dict.fromkeys((".csv", ".tsv", ".txt"), (TABLE,)),
}
SUFFIXES = tuple(_FORMATS)


class Container(NamedTuple):
    """An open file."""

    root: Group
    format: str


def file_format(path: Path) -> str:
    """Return ".npy", ".npz", ".mat", `HDF5` or `TABLE`, if a file's name and first bytes agree."""
    suffix, found = path.suffix.lower(), sniff(path)
    if found == "pickle":
        raise ValueError("it is a pickle, and those are never loaded; save the array with numpy.save")
    if suffix not in _FORMATS:
        raise ValueError(f"cannot read the file type {suffix!r}; use {', '.join(SUFFIXES)}")
    usual = _FORMATS[suffix][0]
    if found is None and usual in (TABLE, HDF5):  # Text has no signature, and that of HDF5 may follow a preamble.
        return usual
    if found is None:
        remedy = "; in MATLAB or Octave, save with -v7" if suffix == ".mat" else ""
        raise ValueError(f"it is not a {suffix} file, or it is truncated{remedy}")
    if found not in _FORMATS[suffix]:
        looks = "zip archive, such as .npz or .xlsx" if found == ".npz" else f"{found} file"
        raise ValueError(f"it is named {suffix}, but it is a {looks}; rename or convert it")
    return found


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
    """Open any channel file but a table."""
    found = file_format(path)
    if found == HDF5 or (found == ".mat" and is_version_73(path)):
        opened = open_hdf5(path, from_matlab=found == ".mat")
    else:
        opened = {".npy": open_npy, ".npz": open_npz, ".mat": open_mat}[found](path)
    with opened as root:
        yield Container(root, found)
