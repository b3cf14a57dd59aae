"""Write channels as .npz, .mat or CSV, each with its marker."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from remimo_env.channels.files.markers import CHANNELS_MARKER, TRACKS_MARKER, VERSIONS
from remimo_env.channels.files.panels import panel_numbers, port_order_numbers
from remimo_env.channels.files.table import DROP_COLUMNS, TRACK_COLUMNS
from remimo_env.model.panel import OWN_PORT_ORDER, Panel
from remimo_env.model.precoding import Basis, antenna_numbers, beam_basis
from remimo_env.model.units import FloatArray
from remimo_env.runtime.atomic import atomic_write

_SUFFIXES = (".npz", ".mat", ".csv")
# The MAT v5 format counts a variable's bytes in 32 bits, and MATLAB reads them as signed.
_MAX_MAT_BYTES = 2**31 - 2**10


def check_suffix(path: Path) -> str:
    """Return the suffix of a file that can be written."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot write {path}: the name must end in {', '.join(_SUFFIXES)}")
    return path.suffix.lower()


def save_channels(path: Path, omega: FloatArray, basis: Basis = None, port_order: str = OWN_PORT_ORDER) -> None:
    """Write drops or tracks, and the beams that they refer to, so that reading needs no further arguments."""
    holds_tracks = omega.ndim == 5
    marker = TRACKS_MARKER if holds_tracks else CHANNELS_MARKER
    columns = TRACK_COLUMNS if holds_tracks else DROP_COLUMNS
    if check_suffix(path) == ".csv":
        if basis is not None:
            raise ValueError(f"cannot write {path}: CSV would lose the array's beams; use .npz or .mat")
        rows = ((*index, float(gain)) for index, gain in np.ndenumerate(omega))
        write_table(path, marker, (*columns, "gain"), rows)
    else:
        arrays: dict[str, np.ndarray] = {"omega": omega}
        if basis is not None:
            arrays["basis"] = beam_basis(omega.shape[-1], basis)[antenna_numbers(basis, port_order)]
        write_arrays(path, marker, arrays, basis, port_order)


def write_arrays(path: Path, marker: str, arrays: Mapping[str, np.ndarray], basis: Basis, port_order: str) -> None:
    """Write .npz or .mat, with the panel if the beams are one."""
    content = {**arrays, marker: np.array(VERSIONS[marker])}
    if isinstance(basis, Panel):
        content |= {"panel": panel_numbers(basis), "port_order": port_order_numbers(port_order)}
    with atomic_write(path) as file:
        if check_suffix(path) == ".npz":
            np.savez(file, **content)  # type: ignore[arg-type]
            return
        from scipy.io import savemat

        if max(array.nbytes for array in content.values()) > _MAX_MAT_BYTES:
            raise ValueError(f"cannot write {path}: a .mat variable holds at most 2 GB; use .npz")
        savemat(file, content)


def write_table(path: Path, marker: str, columns: Sequence[str], rows: Iterable[tuple[object, ...]]) -> None:
    """The version is a column, not a title line, so that any CSV reader finds the header first."""
    with atomic_write(path) as file:
        file.write(f"{','.join(columns)},{marker}\n".encode())
        file.writelines(f"{','.join(map(str, row))},{VERSIONS[marker]}\n".encode() for row in rows)
