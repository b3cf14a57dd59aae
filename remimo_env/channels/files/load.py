"""Read Ω from a file, and say how it was read."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.axes import check_axes
from remimo_env.channels.files.layouts import Drops, Layout, from_array, from_cells
from remimo_env.channels.files.matlab import open_mat
from remimo_env.channels.files.numpy_files import open_npy, open_npz
from remimo_env.channels.files.save import CHANNELS_MARKER, FORMAT_VERSION
from remimo_env.channels.files.table import read_table
from remimo_env.channels.files.variables import CELL, NUMERIC, PICKLED, Variable, check_entries, naming, sniff
from remimo_env.channels.statistics import mean_gains
from remimo_env.model.checks import check_gains, check_number, check_sizes, real_array, stack_users
from remimo_env.model.units import FloatArray

_OPENERS = {".npy": open_npy, ".npz": open_npz, ".mat": open_mat}
_TABLES = (".csv", ".tsv", ".txt")
# Squares of such gains stay far from overflow.
_MAX_GAIN_DB = 400
# Real gains span many decades. Values that all lie in this range are a pathloss in dB.
_PATHLOSS_DB = (50, 250)


class Reading(NamedTuple):
    """A file's channels, and how they came about."""

    omega: FloatArray
    """(drops, K, N, M)."""
    how: str
    mismatch: FloatArray | None
    """(drops, K) as from `model_mismatch`, if Ω was estimated; zero unless it was asked for."""
    basis: ArrayLike | None
    """The beams that Ω refers to, as given or as stored. Without it, a ULA's."""


def load_omega(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | None = None,
    gain_db: float | None = None,
    *,
    basis: ArrayLike | None = None,
) -> FloatArray:
    """Read coupling matrices from a .npy, .npz, .mat or .csv file. Nothing is normalised unasked.

    Args:
        path: The file.
        variable: Which array. Needed if there are several and none is named omega.
        axes: One letter per axis, as the file's author sees them: d drop, k user, n user antenna, m beam or
            base-station antenna, s sample (may repeat). Needed unless the shape is "knm" or "dknm" with m the
            longest of the last three. With an s, or as "kmm", the data goes through `estimate_omega`.
        gain_db: Rescale each user to this mean gain, for example -120.
        basis: As for `estimate_omega`.

    Returns:
        (drops, K, N, M) linear gains.

    Raises:
        ValueError: The file is damaged, ambiguous or past the limits. The message names the remedy.
        OSError: It cannot be opened.
    """
    reading = read_channels(Path(path), variable, axes, gain_db, basis, assess=False)
    if basis is not None and reading.mismatch is None:
        raise ValueError(f"{path}: a basis applies to antenna-domain data only, and this file holds gains per beam")
    return reading.omega


def read_channels(
    path: Path,
    variable: str | None,
    axes: str | None,
    gain_db: float | None,
    basis: ArrayLike | None,
    assess: bool,
) -> Reading:
    """Do the work of `load_omega`. With `assess`, measure the mismatch of antenna-domain data too."""
    axes = None if axes is None else check_axes(axes)
    if gain_db is not None and abs(check_number("gain_db", gain_db, signed=True)) > _MAX_GAIN_DB:
        raise ValueError(f"gain_db must be within ±{_MAX_GAIN_DB} dB, got {gain_db:g}")
    with naming(path):
        suffix = _checked_suffix(path)
        if suffix in _TABLES:
            if variable is not None or axes is not None:
                raise ValueError("variable and axes do not apply to CSV: its columns say what is what")
            omega, how = read_table(path)
            drops = Drops(as_drops(omega), "dknm")
        else:
            with _OPENERS[suffix](path) as variables:
                drops, how = _read_variable(variables, variable, Layout(axes, suffix == ".mat", basis, assess))
                if basis is None and CHANNELS_MARKER in variables and "basis" in variables:
                    check_entries(variables["basis"].shape)
                    basis = variables["basis"].read()
        if drops.mismatch is not None:
            how += ", estimated from antenna-domain data"
        else:
            _check_not_pathloss(drops.omega)
    if gain_db is not None:
        _rescale(drops.omega, gain_db)
        how += f", each user rescaled to {gain_db:g} dB"
    return Reading(drops.omega, how, drops.mismatch, basis)


def as_drops(values: ArrayLike) -> FloatArray:
    """Check (drops, K, N, M) gains, or one drop as `Problem` takes it, and return a copy with four axes."""
    if isinstance(values, list | tuple) and all(getattr(matrix, "ndim", None) == 2 for matrix in values):
        values = stack_users(values)
    drops = real_array("omega", values)
    if drops.ndim not in (3, 4):
        raise ValueError(f"channels must have shape (drops, users, user antennas, beams), got {drops.shape}")
    check_entries(drops.shape)
    check_sizes(*drops.shape[-3:])
    check_gains(drops)
    return np.array(drops, dtype=np.float64, order="C", ndmin=4)


def _checked_suffix(path: Path) -> str:
    suffix, found = path.suffix.lower(), sniff(path)
    if found == "pickle":
        raise ValueError("it is a pickle, and those are never loaded; save the array with numpy.save")
    if suffix not in (*_OPENERS, *_TABLES):
        raise ValueError(f"cannot read the file type {suffix!r}; use {', '.join((*_OPENERS, *_TABLES))}")
    if found is None and suffix in _OPENERS:
        remedy = "; in MATLAB or Octave, save with -v7" if suffix == ".mat" else ""
        raise ValueError(f"it is not a {suffix} file, or it is truncated{remedy}")
    if found not in (None, suffix):
        looks = "zip archive, such as .npz or .xlsx" if found == ".npz" else f"{found} file"
        raise ValueError(f"it is named {suffix}, but it is a {looks}; rename or convert it")
    return suffix


def _read_variable(variables: dict[str, Variable], name: str | None, layout: Layout) -> tuple[Drops, str]:
    name = _choose(variables, name)
    chosen = variables[name]
    if name == "omega" and CHANNELS_MARKER in variables:
        marker = variables[CHANNELS_MARKER]
        if math.prod(marker.shape) != 1 or marker.read().item() != FORMAT_VERSION:
            raise ValueError("it is in a later channel format, which needs a newer remimo")
        layout = layout._replace(axes=layout.axes or "dknm")
    label = f"variable {name!r}" if name else "the array"
    if chosen.kind == PICKLED:
        raise ValueError(f"{label} holds pickled objects, which are never loaded; save one plain numeric array")
    if chosen.kind not in (NUMERIC, CELL):
        raise ValueError(f"{label} is of type {chosen.kind}; save the numbers as an array of their own")
    try:
        check_entries(chosen.shape)
        drops = (from_cells if chosen.kind == CELL else from_array)(chosen, layout)
    except ValueError as error:
        raise ValueError(f"{label}: {error}" if name else str(error)) from None
    return (
        drops,
        f"{label}{' (cell array)' * (chosen.kind == CELL)} of shape {chosen.shape}, as axes {drops.axes!r}",
    )


def _choose(variables: dict[str, Variable], name: str | None) -> str:
    if name is not None:
        if "" in variables:
            raise ValueError("variable does not apply to .npy, which holds one array without a name")
        if name not in variables:
            raise ValueError(f"it has no variable {name!r}; it holds {_listing(variables, list(variables))}")
        return name
    # Scalars and lists of settings are often saved beside the channels.
    matrices = [
        key
        for key, (shape, kind, _) in variables.items()
        if kind == CELL or (kind == NUMERIC and (len(shape) > 2 or sum(length > 1 for length in shape) > 1))
    ]
    named = [key for key in variables if key.lower() == "omega" and variables[key].shape != ()]
    candidates = named or matrices or list(variables)
    if not candidates:
        raise ValueError("the file is empty: it holds no variables")
    if len(candidates) > 1:
        raise ValueError(f"say which variable holds the channels: {_listing(variables, candidates)}")
    return candidates[0]


def _listing(variables: dict[str, Variable], names: list[str]) -> str:
    return ", ".join(f"{name!r} {variables[name].shape}" for name in names[:20]) + ", ..." * (len(names) > 20)


def _check_not_pathloss(omega: FloatArray) -> None:
    if omega.min() >= _PATHLOSS_DB[0] and omega.max() <= _PATHLOSS_DB[1]:
        raise ValueError(
            f"all values are from {omega.min():.0f} to {omega.max():.0f}, and look like dB of pathloss; "
            "convert them to linear gains with 10 ** (-omega / 10)"
        )


def _rescale(omega: FloatArray, gain_db: float) -> None:
    mean = mean_gains(omega)
    omega /= np.where(mean > 0, mean, 1)[..., None, None]
    omega *= 10 ** (gain_db / 10)
