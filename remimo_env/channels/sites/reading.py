"""Open a site: a shipped one, a file that `Site.save` wrote, or a DeepMIMO scenario."""

import math
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.markers import SITE_MARKER
from remimo_env.channels.files.variables import Array, Group, damaged, naming
from remimo_env.channels.sites.checks import checked_array
from remimo_env.channels.sites.deepmimo import read_scenario
from remimo_env.channels.sites.deepmimo_folder import is_scenario
from remimo_env.channels.sites.ground import Split, split_of_format_1
from remimo_env.channels.sites.limits import check_extent
from remimo_env.channels.sites.site import FORMAT_VERSION, Site, thinned
from remimo_env.model.checks import check_name, check_number

SITES = ("munich", "paris")


def load_site(
    source: str | os.PathLike[str],
    *,
    bearing_deg: float | None = None,
    transmitter: int | None = None,
    spacing_m: float | None = None,
) -> Site:
    """Return a site.

    Args:
        source: "munich" or "paris"; a file that `Site.save` wrote; or the folder of a DeepMIMO v4 scenario.
        bearing_deg: The azimuth that the panel faces, from +x towards +y. Without it, the stored one;
            in a folder, which stores none, the panel faces the users.
        transmitter: Which one, counted from 0, of a folder that has several.
        spacing_m: Keep at most one position in each square of this side, on each floor. The split stays.

    Raises:
        ValueError: The site is damaged, ambiguous or past the limits. The message names the cause.
        OSError: It cannot be opened.

    Example:
        >>> load_site("munich").omega().shape
        (3010, 1, 4, 64)
    """
    path = _path_of(source)
    if spacing_m is not None:
        spacing_m = check_number("spacing_m", spacing_m, positive=True)
    if bearing_deg is not None:
        bearing_deg = check_number("bearing_deg", bearing_deg, signed=True)
    with naming(path):
        if path.is_dir():
            arguments = read_scenario(path, transmitter, spacing_m)
        elif transmitter is not None:
            raise ValueError("it has one transmitter: that argument is for DeepMIMO's folders")
        else:
            with open_container(path) as root:
                arguments = _read_file(root)
        if bearing_deg is not None:
            arguments["bearing_deg"] = bearing_deg
        site = Site(**arguments)
    if spacing_m is None or path.is_dir():  # A folder is thinned as it is read.
        return site
    return thinned(site, spacing_m)


def names_site(channels: object) -> bool:
    """Tell whether a name or a path stands for a site, and not for Ω."""
    if not isinstance(channels, str | os.PathLike):
        return False
    if channels in SITES:
        return True
    path = Path(channels)
    if path.is_dir():
        return True
    if path.suffix.lower() != ".npz":
        return False
    with naming(path), open_container(path) as root:
        return SITE_MARKER in root.names


def shipped_path(name: str) -> Path:
    """Return the file of one of `SITES`."""
    return Path(__file__).with_name(f"{name}.npz")


def is_shipped_city(site: Site) -> bool:
    """Tell one of `SITES` by its positions, so also when it is cropped, thinned or saved anew."""
    return any(all(place.tobytes() in _shipped_places(name) for place in site.positions_m) for name in SITES)


@cache
def _shipped_places(name: str) -> set[bytes]:
    with np.load(shipped_path(name)) as stored:
        return {place.tobytes() for place in stored["positions_m"].astype(np.float64)}


def _path_of(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"a site is loaded from a name or a path, got {type(source).__name__}")
    path = Path(source)
    if source in SITES:
        if is_scenario(path):
            raise ValueError(
                f"{source} names both a site of remimo's and a DeepMIMO folder here: "
                f"write ./{source} for the folder, or work elsewhere for remimo's"
            )
        return shipped_path(str(source))
    if source == path.stem and not path.exists():
        check_name("site", source, (*SITES, "a site's file", "a DeepMIMO folder"))
    return path


def _read_file(root: Group) -> dict[str, Any]:
    """Return the arguments of `Site`."""
    if SITE_MARKER not in root.names:
        raise ValueError("it is no site, such as Site.save writes; if it holds Ω, load_omega reads it")
    marker = root.member(SITE_MARKER)
    version = marker.read().item() if isinstance(marker, Array) and not marker.shape else None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"it is not in a site format up to version {FORMAT_VERSION}, so it needs a newer remimo")
    names = ["gains", "departures_deg", "arrivals_deg", "positions_m", "bearing_deg"]
    names += [name for name in ("station_m", "spacing_m") if name in root.names]
    # All sizes are checked before anything is read.
    headers = {name: _header(root, name) for name in names}
    arguments: dict[str, Any] = {name: header.read() for name, header in headers.items()}
    if version == 1:
        positions_m = arguments["positions_m"]
        arguments["split"] = split_of_format_1(checked_array("positions_m", positions_m, (positions_m.size // 3, 3)))
    else:
        arguments["split"] = _read_split(root)
    return arguments


def _read_split(root: Group) -> Split:
    square_m = check_number("square_m", _header(root, "square_m").read(), positive=True)
    if "counted_squares" not in root.names:
        return Split(square_m)
    counted = _header(root, "counted_squares").read().astype(complex)
    if not np.array_equal(counted, np.unique(counted)):
        raise damaged("counted_squares is out of order")
    return Split(square_m, counted)


def _header(root: Group, name: str) -> Array:
    stored = root.member(name) if name in root.names else None
    if not isinstance(stored, Array) or math.prod(stored.shape[2:]) > 4:
        raise damaged(f"{name} is missing or misshapen")
    positions, paths, *_ = (*stored.shape, 1, 1)
    check_extent(positions, paths)
    return stored
