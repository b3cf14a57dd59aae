"""Where channels come from. `protocol.py` says what a source offers, and each other file is one kind of source.

`load_channels` reads what the keyword `channels` names, and `open_source` picks the kind of source for it. An
environment then calls the source's `fill` for the Ω of a drop, or its `start` for an episode of moving users.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.files.load import ReadOptions, read_channels
from remimo_env.channels.samples import Samples, from_array
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.sites.ground import GROUNDS
from remimo_env.channels.sites.reading import SITES, load_site, names_site
from remimo_env.channels.sites.site import Site
from remimo_env.channels.sources.given import open_given
from remimo_env.channels.sources.protocol import ChannelRequest, Source
from remimo_env.channels.sources.routes import RouteSource
from remimo_env.channels.sources.scenario import ScenarioSource
from remimo_env.channels.sources.site import SiteSource
from remimo_env.model.checks import check_name
from remimo_env.model.panel import Panel

Channels = str | os.PathLike[str] | ArrayLike | Site


class LoadedChannels(NamedTuple):
    """Channels that are read, before anything is wanted of them."""

    name: str
    content: str | Site | ArrayLike
    """A scenario's name, a site, or Ω."""
    panel: Panel | None = None
    """The one that a file stores with its Ω."""
    ground: str | None = None
    """The part of a site that a benchmark or a file is drawn from. None means the training ground."""
    pathloss: str | None = None
    """What they have unless another is asked for. None is a site's traced gains, and a scenario's equal ones."""
    samples: Samples | None = None
    """The complex channels that Ω was estimated from."""


def names_scenario(channels: object) -> bool:
    """Tell a scenario name, known or misspelt, from a site, a file or an array."""
    if not isinstance(channels, str) or channels in SITES:
        return False
    return channels in SCENARIOS or not (os.path.exists(channels) or "." in channels or os.sep in channels)


def name_of(path: str | os.PathLike[str]) -> str:
    """Return what reports call a file or a folder."""
    return os.path.basename(os.path.abspath(path))


def named_site(source: str | os.PathLike[str], site: Site) -> LoadedChannels:
    """Return a site that was loaded from `source`. The shipped cities' names have equal gains, as scenarios do."""
    return LoadedChannels(name_of(source), site, pathloss="equal" if source in SITES else None)


def load_channels(channels: Any, panel: Panel | None = None) -> LoadedChannels:
    """Read what an environment's `channels` stand for. The beams of complex channels are those of the `panel`."""
    if isinstance(channels, LoadedChannels):
        return channels
    if names_scenario(channels):
        check_name("scenario", channels, (*SCENARIOS, *SITES))
        return LoadedChannels(channels, channels)
    if isinstance(channels, np.ndarray) and channels.dtype.kind == "c":
        omega, samples = from_array(channels, panel)
        panel = samples.basis if isinstance(samples.basis, Panel) else None
        return LoadedChannels("given samples", omega, panel, samples=samples)
    if not isinstance(channels, str | os.PathLike):
        return LoadedChannels("given site" if isinstance(channels, Site) else "given channels", channels)
    if names_site(channels):
        return named_site(channels, load_site(channels))
    reading = read_channels(Path(channels), ReadOptions())
    return LoadedChannels(name_of(channels), reading.omega, reading.panel)


def open_source(channels: Channels | LoadedChannels | Source, request: ChannelRequest) -> Source:
    """Return the source that an environment's keywords describe. One that is open already stays as it is."""
    if isinstance(channels, Source):
        return channels
    name, content, panel, ground, pathloss, _ = load_channels(channels, request.panel)
    if request.pathloss is None:
        request = request._replace(pathloss=pathloss)
    if isinstance(content, Site):
        return _open_site(name, content, request, ground)
    if ground is not None:
        raise ValueError(f"ground applies to a site, and {name} is none")
    if isinstance(content, str):
        return ScenarioSource(content, request)
    return open_given(name, content, request._replace(panel=request.panel or panel))


def _open_site(name: str, site: Site, request: ChannelRequest, ground: str | None) -> Source:
    source: SiteSource | RouteSource
    if request.motion is None:
        source = SiteSource(name, site, request, ground or "training")
    elif ground in (None, "all"):
        source = RouteSource(name, site, request, request.motion)
    else:
        check_name("ground", ground, GROUNDS)
        raise ValueError(f"routes cross all of a site's ground, so they cannot keep to the {ground} ground")
    if ground is None:
        _ = source.pool  # An environment should fail when it is made, if the pool is too large, and not in a reset.
    return source
