"""The arrays of a site from the folder of a DeepMIMO v4 scenario.

The folder has one file for each quantity, transmitter and set of receivers, such as power_t000_tx000_r001.npz.
"""

import json
import math
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.variables import Array, naming
from remimo_env.channels.sites.limits import check_extent, joined
from remimo_env.model.checks import check_count

_PARAMETERS = "params.json"
_SUFFIXES = (".npz", ".mat", ".npy")
_FILE = re.compile(r"\w+?_(t\d+_tx\d+)_r(\d+)")
# The names have three digits for a transmitter's number within its set.
_MOST_POINTS = 1000
# Each is (positions, paths), padded with NaN. The power is in dBW for one watt sent, and "el" is from the zenith.
_OF_PATHS = ("power", "phase", "aod_el", "aod_az", "aoa_el", "aoa_az")


def is_scenario(folder: Path) -> bool:
    """Tell a scenario from any other folder."""
    return (folder / _PARAMETERS).is_file() or (folder.is_dir() and bool(_file_names(folder)))


def read_scenario(folder: Path, transmitter: int | None) -> dict[str, Any]:
    """Return the arguments of `Site` for one transmitter, with all receivers that are no base stations themselves."""
    if not (names := _file_names(folder)):
        raise ValueError(
            "it is a folder, but no DeepMIMO v4 scenario, which has files such as power_t000_tx000_r001.npz; "
            "give the folder that holds those, or a channel file"
        )
    declared, user_sets = _declared(folder)
    present = {name[1] for name in names}
    # Declared ones count too, so that a missing file does not give its number to the next transmitter.
    chosen = _choose(sorted(present if transmitter is None and len(present) == 1 else present | declared), transmitter)
    if chosen not in present:
        raise ValueError(f"the files of the transmitter {chosen} are missing")
    stations = {name[1 : name.index("_")] for name in present | declared}
    found = {name[2] for name in names if name[1] == chosen} - stations
    if not found:
        raise ValueError(f"the transmitter {chosen} has paths to other base stations only, and none to users")
    for absent in sorted(user_sets - stations - found):
        warnings.warn(f"{folder}: the files {chosen}_r{absent} are missing, so those users are left out", stacklevel=3)
    stems = [f"{chosen}_r{each}" for each in sorted(found)]
    with ExitStack() as files:
        sets = [_headers(folder, stem, files) for stem in stems]
        check_extent(sum(each["power"][1].shape[0] for each in sets), max(each["power"][1].shape[1] for each in sets))
        return joined([_arguments(each) for each in sets])


def _file_names(folder: Path) -> list[re.Match[str]]:
    stems = (path.stem for path in folder.iterdir() if path.suffix in _SUFFIXES)
    return [match for stem in stems if (match := _FILE.fullmatch(stem))]


def _declared(folder: Path) -> tuple[set[str], set[str]]:
    """Return the transmitters and the sets of receivers that the parameters list, as the files' names spell them."""
    try:
        sets = json.loads((folder / _PARAMETERS).read_bytes()).get("txrx_sets", {}).values()
        points = {int(each["id"]): min(each.get("num_points") or 1, _MOST_POINTS) for each in sets if each.get("is_tx")}
        transmitters = {f"t{number:03}_tx{point:03}" for number, count in points.items() for point in range(count)}
        return transmitters, {f"{int(each['id']):03}" for each in sets if each.get("is_rx")}
    except FileNotFoundError:
        raise ValueError(f"{_PARAMETERS} is missing") from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{_PARAMETERS} is damaged ({error})") from None


def _choose(transmitters: list[str], number: int | None) -> str:
    if number is None and len(transmitters) == 1:
        return transmitters[0]
    if number is not None and check_count("transmitter", number, least=0) < len(transmitters):
        return transmitters[number]
    listed = ", ".join(f"{place} for {name}" for place, name in enumerate(transmitters[:20]))
    cause = f"it has {len(transmitters)} transmitters" if number is None else f"it has no transmitter {number}"
    raise ValueError(f"{cause}; choose one with load_site(..., transmitter=) or --transmitter: {listed}")


def _headers(folder: Path, stem: str, files: ExitStack) -> dict[str, tuple[Path, Array]]:
    """Open the files of one set of receivers, and check their shapes against each other."""
    found: dict[str, tuple[Path, Array]] = {}
    for quantity in *_OF_PATHS, "rx_pos", "tx_pos":
        paths = [path for suffix in _SUFFIXES if (path := folder / f"{quantity}_{stem}{suffix}").is_file()]
        if not paths:
            raise ValueError(f"{quantity}_{stem}.npz is missing")
        with naming(paths[0]):
            root = files.enter_context(open_container(paths[0])).root
            array = next((root.member(name) for name in (quantity, "") if name in root.names), None)
            if not isinstance(array, Array) or array.is_complex:
                raise ValueError(f"it holds no real array named {quantity}")
            _check_shape(quantity, array.shape, found["power"][1].shape if found else array.shape)
        found[quantity] = paths[0], array
    return found


def _check_shape(quantity: str, shape: tuple[int, ...], of_power: tuple[int, ...]) -> None:
    if len(of_power) != 2:
        raise ValueError(f"power must have shape (positions, paths), got {of_power}")
    of_places = {"rx_pos": (of_power[0], 3), "tx_pos": shape if math.prod(shape) == 3 else (1, 3)}
    if shape != (expected := of_places.get(quantity, of_power)):
        raise ValueError(f"{quantity} must have shape {expected}, to fit the power, got {shape}")


def _arguments(headers: dict[str, tuple[Path, Array]]) -> dict[str, np.ndarray]:
    values = {}
    for quantity, (path, array) in headers.items():
        with naming(path):
            values[quantity] = array.read().astype(float)
    present = values["power"] > -np.inf
    for quantity in _OF_PATHS:
        values[quantity][~present] = 0
    for quantity, (path, _) in headers.items():
        if len(bad := np.argwhere(~np.isfinite(values[quantity]))):
            raise ValueError(f"{path.name} has a value that is not finite, at index {tuple(bad[0].tolist())}")
    return {
        "gains": present * 10 ** (values["power"] / 20) * np.exp(1j * np.radians(values["phase"])),
        "departures_deg": np.stack([values["aod_el"], values["aod_az"]], axis=2),
        "arrivals_deg": np.stack([values["aoa_el"], values["aoa_az"]], axis=2),
        "positions_m": values["rx_pos"],
        "station_m": values["tx_pos"].ravel(),
    }
