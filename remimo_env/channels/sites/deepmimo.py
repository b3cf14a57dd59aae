"""The arrays of a site from the folder of a DeepMIMO v4 scenario."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.variables import Array, naming
from remimo_env.channels.sites.bearing import facing, user_azimuths
from remimo_env.channels.sites.deepmimo_folder import SUFFIXES, find_transmitter
from remimo_env.channels.sites.ground import count_squares, one_per_square, split_for
from remimo_env.channels.sites.limits import MAX_ALL_PATHS, MAX_PATHS, MAX_POSITIONS, join_positions
from remimo_env.model.checks import MAX_FILE_ENTRIES, check_count
from remimo_env.model.units import FloatArray

# Each is (positions, paths), padded with NaN. The power is in dBW for one watt sent, and "el" is from the zenith.
_OF_PATHS = ("power", "phase", "aod_el", "aod_az", "aoa_el", "aoa_az")
_MAX_POSITIONS_BEFORE_THINNING = 2**24
# The advice on a site that is too large aims at this many positions, whose Ω training can hold too.
_ADVISED_POSITIONS = 100_000

Headers = dict[str, tuple[Path, Array]]
"""The file and the array of each quantity, for one set of users."""


def read_scenario(folder: Path, transmitter: int | None, spacing_m: float | None) -> dict[str, Any]:
    """Return the arguments of `Site` for one transmitter, with all its users or one in each square of `spacing_m`."""
    chosen = find_transmitter(folder, transmitter)
    for stem in chosen.missing_stems:
        warnings.warn(f"{folder}: the files {stem} are missing, so those users are left out", stacklevel=3)
    with ExitStack() as files:
        user_sets = [_headers(folder, stem, files) for stem in chosen.stems]
        counts, path_counts = zip(*(headers["power"][1].shape for headers in user_sets), strict=True)
        check_count("the number of the site's positions", sum(counts), limit=_MAX_POSITIONS_BEFORE_THINNING)
        check_count("the number of paths to one position", max(path_counts), least=0, limit=MAX_PATHS)
        check_count(
            "the site's positions times its paths", sum(counts) * max(path_counts), least=0, limit=MAX_FILE_ENTRIES
        )
        positions_m = np.concatenate([_read_finite(headers, "rx_pos") for headers in user_sets], dtype=float)
        kept = np.ones(len(positions_m), bool) if spacing_m is None else one_per_square(positions_m, spacing_m)
        _check_size(positions_m, int(kept.sum()), max(path_counts))
        kept_of_sets = np.split(kept, np.cumsum(counts)[:-1])
        arguments = join_positions(list(map(_read_paths, user_sets, kept_of_sets)))
        bearing_deg = facing(np.concatenate(list(map(_user_azimuths, user_sets))))
    if not arguments["gains"].any():
        raise ValueError(f"the transmitter {chosen.label} has no path to any position")
    # The split and the bearing are those of all positions, so that they do not depend on the spacing.
    return arguments | {"split": split_for(positions_m), "bearing_deg": bearing_deg, "spacing_m": spacing_m}


def _check_size(positions_m: FloatArray, kept: int, paths: int) -> None:
    """Refuse too many positions before any path is read, and find a spacing that leaves few enough."""
    limit = min(MAX_POSITIONS, MAX_ALL_PATHS // max(paths, 1))
    if kept <= limit:
        return
    spacing_m = 1
    while count_squares(positions_m, spacing_m) > min(limit, _ADVISED_POSITIONS):
        spacing_m *= 2
    raise ValueError(
        f"it has {kept:,} positions, past the limit of {limit:,} for {paths} paths each; "
        f"thin it with --spacing-m {spacing_m}, or load_site(..., spacing_m={spacing_m})"
    )


def _headers(folder: Path, stem: str, files: ExitStack) -> Headers:
    """Open the files of one set of receivers, and check their shapes against each other."""
    found: Headers = {}
    for quantity in *_OF_PATHS, "rx_pos", "tx_pos":
        paths = list(filter(Path.is_file, (folder / f"{quantity}_{stem}{suffix}" for suffix in SUFFIXES)))
        if not paths:
            raise ValueError(f"{quantity}_{stem}.npz is missing")
        with naming(paths[0]):
            root = files.enter_context(open_container(paths[0]))
            array = next((root.member(name) for name in (quantity, "") if name in root.names), None)
            if not isinstance(array, Array) or array.is_complex:
                raise ValueError(f"it holds no real array named {quantity}")
            _check_shape(quantity, array.shape, found["power"][1].shape if found else array.shape)
        found[quantity] = paths[0], array
    return found


def _check_shape(quantity: str, shape: tuple[int, ...], of_power: tuple[int, ...]) -> None:
    if len(of_power) != 2:
        raise ValueError(f"power must have shape (positions, paths), got {of_power}")
    expected: tuple[int, ...] = of_power
    if quantity == "rx_pos":
        expected = (of_power[0], 3)
    elif quantity == "tx_pos":
        expected = shape if math.prod(shape) == 3 else (1, 3)
    if shape != expected:
        raise ValueError(f"{quantity} must have shape {expected}, to fit the power, got {shape}")


def _read_paths(headers: Headers, kept: NDArray[np.bool_]) -> dict[str, np.ndarray]:
    """Return the arguments of `Site` for the kept users of one set."""
    is_path = _read(headers, "power") > -np.inf
    values = {quantity: _read_finite(headers, quantity, is_path)[kept] for quantity in _OF_PATHS}
    amplitudes = is_path[kept] * 10 ** (values["power"].astype(float) / 20)
    return {
        "gains": amplitudes * np.exp(1j * np.radians(values["phase"], dtype=float)),
        "departures_deg": np.stack([values["aod_el"], values["aod_az"]], axis=2),
        "arrivals_deg": np.stack([values["aoa_el"], values["aoa_az"]], axis=2),
        "positions_m": _read(headers, "rx_pos")[kept],
        "station_m": _read_finite(headers, "tx_pos").ravel(),
    }


def _user_azimuths(headers: Headers) -> FloatArray:
    power_db = _read(headers, "power")
    is_path = power_db > -np.inf
    powers = 10 ** (np.where(is_path, power_db, -np.inf).astype(float) / 10)
    return user_azimuths(powers, _read_finite(headers, "aod_az", is_path))


def _read_finite(headers: Headers, quantity: str, is_path: NDArray[np.bool_] | None = None) -> np.ndarray:
    """Return a quantity, with zeros where there is no path."""
    values = _read(headers, quantity)
    if is_path is not None:
        values = np.where(is_path, values, 0)
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise ValueError(f"{headers[quantity][0].name} has a value that is not finite, at index {index}")
    return values


def _read(headers: Headers, quantity: str) -> np.ndarray:
    path, array = headers[quantity]
    with naming(path):
        return array.read()
