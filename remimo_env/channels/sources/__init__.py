"""Where channels come from. `protocol.py` says what a source offers, and each other file is one kind of source."""

import os

from numpy.typing import ArrayLike

from remimo_env.channels.files import load_omega
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.sources.given import open_given
from remimo_env.channels.sources.protocol import Source, Wanted
from remimo_env.channels.sources.scenario import ScenarioSource

Channels = str | os.PathLike[str] | ArrayLike


def names_scenario(channels: object) -> bool:
    """Tell a scenario name, known or misspelt, from a file or an array."""
    if not isinstance(channels, str):
        return False
    return channels in SCENARIOS or not (os.path.isfile(channels) or "." in channels or os.sep in channels)


def open_source(channels: Channels | Source, wanted: Wanted) -> Source:
    """Return the source that an environment's keywords describe. One that is open already stays as it is."""
    if isinstance(channels, Source):
        return channels
    if names_scenario(channels):
        return ScenarioSource(str(channels), wanted)
    if isinstance(channels, str | os.PathLike):
        return open_given(os.path.basename(channels), load_omega(channels), wanted)
    return open_given("given channels", channels, wanted)
