"""What every source of channels offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S
from remimo_env.channels.sites.links import Links
from remimo_env.channels.streams import Keys
from remimo_env.model.checks import Sizes
from remimo_env.model.panel import Panel
from remimo_env.model.units import FloatArray


class Motion(NamedTuple):
    """How users move, in the keywords of ReMimoMobile-v0."""

    steps: int | None = None
    speed_kmh: float | tuple[float, float] = DEFAULT_SPEED_KMH
    step_s: float = DEFAULT_STEP_S


class ChannelRequest(NamedTuple):
    """What a user asks of some channels. None leaves a size or the pathloss to them."""

    users: int | None = None
    user_antennas: int | None = None
    beams: int | None = None
    pathloss: str | None = None
    panel: Panel | None = None
    motion: Motion | None = None
    """Without it, drops are wanted, and not episodes."""


class Track(Protocol):
    """K users on their way. It holds plain arrays, so that it can be copied."""

    def advance(self, omega: FloatArray) -> None:
        """Fill (K, N, M) gains with the next step's."""

    @property
    def positions_m(self) -> FloatArray | None:
        """(K, 3) where on a site the users were at the last `advance`. Other channels have no places."""


@runtime_checkable
class Source(Protocol):
    """Channels to draw from. Only a source knows whether it is a pool, and what it holds out."""

    name: str
    sizes: Sizes
    panel: Panel | None
    steps: int
    """Of an episode. A drop has one."""
    links: Links | None
    """The paths behind its one drop, if that is from a site."""

    @property
    def count(self) -> int | None:
        """How many drops or episodes there are. A scenario, a site and a pool have no end."""

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        """Advance B keys to fill (B, K, N, M) gains with drops."""

    def start(self, key: Keys) -> Track:
        """Advance the key to start an episode."""

    def extremes(self) -> list[FloatArray]:
        """Return drops that stand for the strongest ones."""

    def identity(self) -> str:
        """Return a name or a checksum that tells these channels from all others."""

    def split(self) -> tuple["Source", "Source"]:
        """Return the part to train on, and the part to validate on."""

    def drops_with_signal(self, count: int) -> Sequence[int]:
        """Return the numbers of those of a benchmark's first `count` drops in which anyone has a channel."""

    def for_drop(self, drop: int, rng: np.random.Generator) -> "Source":
        """Return what a benchmark's drop or episode is drawn from. It is small enough to go to a worker."""
