"""Open a site: a shipped one, a file that `Site.save` wrote, or a DeepMIMO scenario."""

import math
import os
from dataclasses import fields, replace
from pathlib import Path

from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.markers import SITE_MARKER
from remimo_env.channels.files.variables import Array, Group, damaged, naming
from remimo_env.channels.sites.deepmimo import is_scenario, read_scenario
from remimo_env.channels.sites.limits import check_extent
from remimo_env.channels.sites.site import FORMAT_VERSION, Site
from remimo_env.model.checks import check_name

SITES = ("munich", "paris")


def load_site(
    source: str | os.PathLike[str], *, bearing_deg: float | None = None, transmitter: int | None = None
) -> Site:
    """Return a site.

    Args:
        source: "munich" or "paris"; a file that `Site.save` wrote; or the folder of a DeepMIMO v4 scenario.
        bearing_deg: The azimuth that the panel faces, from +x towards +y. Without it, the stored one, or else 0.
        transmitter: Which one, counted from 0, of a folder that has several.

    Raises:
        ValueError: The site is damaged, ambiguous or past the limits. The message names the cause.
        OSError: It cannot be opened.

    Example:
        >>> load_site("munich").omega().shape
        (3010, 1, 4, 64)
    """
    path = _path_of(source)
    with naming(path):
        if path.is_dir():
            site = Site(**read_scenario(path, transmitter))
        elif transmitter is not None:
            raise ValueError("it has one transmitter: that argument is for DeepMIMO's folders")
        else:
            with open_container(path) as container:
                site = _read_file(container.root)
    return site if bearing_deg is None else replace(site, bearing_deg=bearing_deg)


def names_site(channels: object) -> bool:
    """Tell whether a name or a path stands for a site, and not for Ω."""
    if not isinstance(channels, str | os.PathLike):
        return False
    if channels in SITES or (path := Path(channels)).is_dir():
        return True
    if path.suffix.lower() != ".npz":
        return False
    with naming(path), open_container(path) as container:
        return SITE_MARKER in container.root.names


def shipped_path(name: str) -> Path:
    """Return the file of one of `SITES`."""
    return Path(__file__).with_name(f"{name}.npz")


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


def _read_file(root: Group) -> Site:
    if SITE_MARKER not in root.names:
        raise ValueError("it is no site, such as Site.save writes; if it holds Ω, load_omega reads it")
    marker = root.member(SITE_MARKER)
    if not isinstance(marker, Array) or marker.shape or marker.read().item() not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"it is not in a site format up to version {FORMAT_VERSION}, so it needs a newer remimo")
    arrays = {}
    for item in fields(Site):
        stored = root.member(item.name) if item.name in root.names else None
        if isinstance(stored, Array) and math.prod(stored.shape[2:]) <= 4:
            check_extent(*(*stored.shape, 1, 1)[:2])
            arrays[item.name] = stored
        elif stored is not None or item.default is not None:
            raise damaged(f"{item.name} is missing or misshapen")
    return Site(**{name: stored.read() for name, stored in arrays.items()})  # type: ignore[arg-type]
