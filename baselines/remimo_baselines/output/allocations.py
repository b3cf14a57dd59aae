"""The files of `remimo solve --out`: the powers and the precoders of one drop, or of all."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from remimo_env.channels.files.markers import ALLOCATION_MARKER
from remimo_env.channels.files.save import check_suffix, write_arrays, write_table
from remimo_env.channels.files.variables import check_entries
from remimo_env.model.precoding import Basis, antenna_numbers, beam_basis
from remimo_env.model.units import ComplexArray, FloatArray


def allocation_paths(path: Path) -> list[Path]:
    """Return the files that `save_allocation` writes. With CSV, the precoders need one of their own."""
    if check_suffix(path) == ".csv":
        return [path, path.with_stem(f"{path.stem}_precoders")]
    return [path]


def save_allocation(
    path: Path, power_w: FloatArray, of_users: Mapping[str, np.ndarray], basis: Basis, port_order: str
) -> None:
    """Write (K, M) or (drops, K, M) watts, and their precoders, whose antennas come in `port_order`.

    `of_users` holds further values by their names, each with one for every user.
    """
    beams = beam_basis(power_w.shape[-1], basis)[antenna_numbers(basis, port_order)]
    if check_suffix(path) == ".csv":
        _write_tables(path, power_w, of_users, beams)
        return
    arrays = {"power_w": power_w, **of_users, **_streams(power_w, beams)}
    if check_suffix(path) == ".mat":
        arrays["user_precoder"] = _cells(power_w, beams)
    write_arrays(path, ALLOCATION_MARKER, arrays, basis, port_order)


def _streams(power_w: FloatArray, beams: ComplexArray) -> dict[str, np.ndarray]:
    """Return each drop's streams. Those that only pad it have a precoder of zeros, and the user and the beam -1."""
    drops = power_w.shape[:-2]
    most = int(np.max(np.count_nonzero(power_w, axis=(-2, -1))))
    check_entries((*drops, len(beams), max(most, 1)))
    precoder = np.zeros((*drops, len(beams), most), np.complex128)
    stream_user = np.full((*drops, most), -1)
    stream_beam = np.full((*drops, most), -1)
    for drop in np.ndindex(drops):
        user, beam = np.nonzero(power_w[drop])
        precoder[drop][:, : len(beam)] = beams[:, beam] * np.sqrt(power_w[drop][user, beam])
        stream_user[drop][: len(beam)] = user
        stream_beam[drop][: len(beam)] = beam
    return {"precoder": precoder, "stream_user": stream_user, "stream_beam": stream_beam}


def _cells(power_w: FloatArray, beams: ComplexArray) -> np.ndarray:
    """Return a cell with each user's precoder, so that MATLAB needs no index that counts from 0."""
    cells = np.empty(power_w.shape[:-1], object)
    for user in np.ndindex(cells.shape):
        is_powered = power_w[user] > 0
        cells[user] = beams[:, is_powered] * np.sqrt(power_w[user][is_powered])
    return cells


def _write_tables(path: Path, power_w: FloatArray, of_users: Mapping[str, np.ndarray], beams: ComplexArray) -> None:
    indices = ("drop", "user", "beam")[-power_w.ndim :]
    powers = (
        (*index, float(watts), *(values[index[:-1]].item() for values in of_users.values()))
        for index, watts in np.ndenumerate(power_w)
    )
    write_table(path, ALLOCATION_MARKER, (*indices, "power_w", *of_users), powers)

    def weights() -> Iterator[tuple[float, ...]]:
        for index in map(tuple, np.argwhere(power_w).tolist()):
            for antenna, weight in enumerate((beams[:, index[-1]] * np.sqrt(power_w[index])).tolist()):
                yield *index, antenna, weight.real, weight.imag

    write_table(allocation_paths(path)[1], ALLOCATION_MARKER, (*indices, "antenna", "real", "imag"), weights())
