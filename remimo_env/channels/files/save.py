"""Write channels and allocations as .npz, .mat or CSV."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from remimo_env.channels.files.markers import ALLOCATION_MARKER, CHANNELS_MARKER, FORMAT_VERSION, TRACKS_MARKER
from remimo_env.channels.files.panels import panel_numbers, port_order_numbers
from remimo_env.channels.files.table import DROP_COLUMNS, TRACK_COLUMNS
from remimo_env.model.panel import OWN_PORT_ORDER, Panel
from remimo_env.model.precoding import Basis, antenna_numbers, beam_basis, precoders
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
        _write_table(path, marker, (*columns, "gain"), rows)
    else:
        arrays: dict[str, np.ndarray] = {"omega": omega}
        if basis is not None:
            arrays["basis"] = beam_basis(omega.shape[-1], basis)[antenna_numbers(basis, port_order)]
        _write_arrays(path, marker, arrays, basis, port_order)


def save_allocation(
    path: Path, power_w: FloatArray, rates: FloatArray, basis: Basis, port_order: str = OWN_PORT_ORDER
) -> None:
    """Write (K, M) watts with the users' rates and precoders, whose antennas come in `port_order`."""
    user, beam = np.nonzero(power_w)
    matrix = np.concatenate(precoders(power_w, basis), axis=1)[antenna_numbers(basis, port_order)]
    if check_suffix(path) != ".csv":
        arrays = {"power_w": power_w, "rates": rates, "precoder": matrix, "stream_user": user, "stream_beam": beam}
        _write_arrays(path, ALLOCATION_MARKER, arrays, basis, port_order)
        return
    powers = ((*index, float(watts)) for index, watts in np.ndenumerate(power_w))
    _write_table(path, ALLOCATION_MARKER, ("user", "beam", "power_w"), powers)
    weights = (
        (user[stream], beam[stream], antenna, float(weight.real), float(weight.imag))
        for (stream, antenna), weight in np.ndenumerate(matrix.T)
    )
    _write_table(allocation_paths(path)[1], ALLOCATION_MARKER, ("user", "beam", "antenna", "real", "imag"), weights)


def allocation_paths(path: Path) -> list[Path]:
    """Return the files that `save_allocation` writes. With CSV, the precoders need one of their own."""
    if check_suffix(path) == ".csv":
        return [path, path.with_stem(f"{path.stem}_precoders")]
    return [path]


def _write_arrays(path: Path, marker: str, arrays: Mapping[str, np.ndarray], basis: Basis, port_order: str) -> None:
    content = {**arrays, marker: np.array(FORMAT_VERSION)}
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


def _write_table(path: Path, marker: str, columns: Sequence[str], rows: Iterable[tuple[object, ...]]) -> None:
    """The version is a column, not a title line, so that any CSV reader finds the header first."""
    with atomic_write(path) as file:
        file.write(f"{','.join(columns)},{marker}\n".encode())
        file.writelines(f"{','.join(map(str, row))},{FORMAT_VERSION}\n".encode() for row in rows)
