"""What the folder of a DeepMIMO v4 scenario holds: its scenes, its transmitters and its sets of users.

The folder has one file for each quantity, transmitter and set of receivers, such as power_t000_tx000_r001.npz.
"""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from remimo_env.model.checks import check_count

SUFFIXES = (".npz", ".mat", ".npy")
_PARAMETERS = "params.json"
_FILE = re.compile(r"\w+?_(?P<transmitter>t\d+_tx\d+)_r(?P<receivers>\d+)")
# The names have three digits for a transmitter's number within its set.
_MOST_POINTS = 1000
_MOST_LISTED = 20
_AODT = "aerial omniverse"


class Transmitter(NamedTuple):
    """One transmitter's part of a folder."""

    label: str
    """Its number, how the files' names spell it, and its name if it has one."""
    stems: list[str]
    """For each of its sets of users, what follows the quantity in the files' names."""
    missing_stems: list[str]
    """The same for the sets that the parameters list, but that have no files."""


class _Parameters(NamedTuple):
    """Transmitters and sets go by their spelling in the files' names."""

    transmitter_names: dict[str, str]
    receiver_sets: set[str]
    receiving_stations: set[str]
    """The sets that are the receiving half of a base station."""
    ray_tracer: str


def is_scenario(folder: Path) -> bool:
    """Tell a scenario from any other folder."""
    return (folder / _PARAMETERS).is_file() or (folder.is_dir() and bool(_files(folder)))


def find_transmitter(folder: Path, number: int | None) -> Transmitter:
    """Return a folder's transmitter of this number, or its only one. Other base stations are no users."""
    files = _files(folder)
    if not files:
        raise _no_files_in(folder)
    parameters = _read_parameters(folder)
    if _AODT in parameters.ray_tracer.lower():
        raise ValueError(
            "it comes from DeepMIMO's AODT converter, which stores elevations where zeniths belong; "
            "build a Site from its arrays, with the zenith 90 - elevation, and with each arrival turned round"
        )
    present = {file["transmitter"] for file in files}
    # Those in the parameters count too, so that a missing file does not give its number to the next transmitter.
    known = sorted(present | parameters.transmitter_names.keys())
    labels = [_label(place, each, parameters.transmitter_names.get(each)) for place, each in enumerate(known)]
    if number is None and len(present) == 1:
        number = known.index(min(present))
    if number is None or check_count("transmitter", number, least=0) >= len(known):
        cause = f"it has {len(known)} transmitters" if number is None else f"it has no transmitter {number}"
        listed = ", ".join(labels[:_MOST_LISTED])
        raise ValueError(f"{cause}; choose one with load_site(..., transmitter=) or --transmitter: {listed}")
    chosen = known[number]
    if chosen not in present:
        raise ValueError(f"the files of the transmitter {chosen} are missing")
    station_sets = {each.removeprefix("t").partition("_")[0] for each in known} | parameters.receiving_stations
    user_sets = {file["receivers"] for file in files if file["transmitter"] == chosen} - station_sets
    if not user_sets:
        raise ValueError(f"the transmitter {chosen} has paths to other base stations only, and none to users")
    missing_sets = parameters.receiver_sets - station_sets - user_sets
    stems, missing_stems = ([f"{chosen}_r{each}" for each in sorted(sets)] for sets in (user_sets, missing_sets))
    return Transmitter(labels[number], stems, missing_stems)


def _label(number: int, spelling: str, name: str | None) -> str:
    return f"{number} for {spelling} ({name})" if name else f"{number} for {spelling}"


def _files(folder: Path) -> list[re.Match[str]]:
    matches = (_FILE.fullmatch(path.stem) for path in folder.iterdir() if path.suffix in SUFFIXES)
    return [match for match in matches if match]


def _no_files_in(folder: Path) -> ValueError:
    scenes = [path for path in folder.iterdir() if path.is_dir() and os.access(path, os.R_OK) and _files(path)]
    if not scenes:
        return ValueError(
            "it is a folder, but no DeepMIMO v4 scenario, which has files such as power_t000_tx000_r001.npz; "
            "give the folder that holds those, or a channel file"
        )
    first = min(scenes, key=lambda path: (len(path.name), path.name))
    return ValueError(f"its scenes are in {len(scenes)} folders of their own; give one of those, such as {first}")


def _read_parameters(folder: Path) -> _Parameters:
    # A scenario of several scenes may keep its parameters above them.
    candidates = folder / _PARAMETERS, folder.resolve().parent / _PARAMETERS
    path = next(filter(Path.is_file, candidates), None)
    if path is None:
        raise ValueError(f"{_PARAMETERS} is missing")
    transmitter_names = {}
    receiver_sets = set()
    try:
        content = json.loads(path.read_bytes())
        groups = content.get("txrx_sets", {}).values()
        # The converter makes two sets of a station that receives with other antennas than it sends with.
        stations = {_origin(group) for group in groups if group.get("is_tx") and "id_orig" in group}
        receiving_stations = {f"{int(group['id']):03}" for group in groups if _origin(group) in stations}
        for group in groups:
            if group.get("is_rx"):
                receiver_sets.add(f"{int(group['id']):03}")
            if group.get("is_tx"):
                points = int(group.get("num_points") or 1)
                for point in range(min(points, _MOST_POINTS)):
                    transmitter_names[f"t{int(group['id']):03}_tx{point:03}"] = str(group.get("name") or "")
        ray_tracer = str((content.get("rt_params") or {}).get("raytracer_name", ""))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{_PARAMETERS} is damaged ({error})") from None
    return _Parameters(transmitter_names, receiver_sets, receiving_stations, ray_tracer)


def _origin(group: dict[str, Any]) -> tuple[Any, Any]:
    """Return a set's number and name in the ray tracer. The number alone is 0 wherever a converter leaves it out."""
    return group.get("id_orig"), group.get("name")
