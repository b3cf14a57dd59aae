"""The first step: open a file as a tree of variables, whatever its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from remimo_env.channels.files.formats import HDF5, file_format
from remimo_env.channels.files.hdf5 import open_hdf5
from remimo_env.channels.files.matlab import is_version_73, open_mat
from remimo_env.channels.files.numpy_files import open_npy, open_npz
from remimo_env.channels.files.variables import Group


@contextmanager
def open_container(path: Path) -> Iterator[Group]:
    """Open any channel file but text."""
    found = file_format(path)
    if found == HDF5 or (found == ".mat" and is_version_73(path)):
        opened = open_hdf5(path, from_matlab=found == ".mat")
    else:
        opened = {".npy": open_npy, ".npz": open_npz, ".mat": open_mat}[found](path)
    with opened as root:
        yield root
