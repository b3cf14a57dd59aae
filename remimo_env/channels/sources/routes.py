"""Users who move along the streets of a site."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.motion import DEFAULT_STEPS, stride_range
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sites.site import Site
from remimo_env.channels.sites.streets import Routes, draw_routes, find_streets
from remimo_env.channels.sources.given import GivenSource, pick_different
from remimo_env.channels.sources.protocol import ChannelRequest, Motion
from remimo_env.channels.sources.site import SiteSource
from remimo_env.channels.streams import Keys, next_keys
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel


class RouteSource:
    """A `Source` of episodes on all of a site's connected ground.

    It holds no ground out, because no street fits into the held-out squares. Training, validation and benchmarks
    differ in their seeds, and so in their routes.
    """

    count = None
    links: Links | None = None

    def __init__(self, name: str, site: Site, request: ChannelRequest, motion: Motion) -> None:
        self.site = site
        self._standing = SiteSource(name, site, request, "all")
        self.name = self._standing.name
        self.sizes = self._standing.sizes
        self.panel = self._standing.panel
        self.steps = motion.steps or DEFAULT_STEPS
        check_entries((self.steps, self.sizes.users, len(Routes._fields)))
        self._strides_m = stride_range(motion.speed_kmh, motion.step_s)
        covered = self._standing.positions
        self._streets, walkable = find_streets(site.positions_m[covered], site.spacing_m, self._strides_m[1])
        self._positions = covered[walkable]
        if len(self._positions) < self.sizes.users:
            raise ValueError(f"users is {self.sizes.users}, but only {len(walkable)} covered positions are connected")

    @cached_property
    def pool(self) -> FloatArray:
        """(positions, N, M) Ω at every position of the streets."""
        return self._standing.all_links.of(self._positions).omega()

    @cached_property
    def mean_gains(self) -> FloatArray:
        """The traced gain at each of the site's positions, or zero where nobody can walk."""
        gains = np.zeros(len(self.site.gains))
        gains[self._positions] = self._standing.all_links.of(self._positions).traced_gains()
        return gains

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        for row in range(len(keys)):
            self.start(keys[row : row + 1]).advance(omega[row])

    def start(self, key: Keys) -> "_OnTheWay":
        return _OnTheWay(self._draw_routes(key), self.pool, self._streets.places_m)

    def extremes(self) -> list[FloatArray]:
        return self._standing.extremes()

    def identity(self) -> str:
        if self.site.spacing_m is None:
            return self._standing.identity()
        return f"{self._standing.identity()}, in squares of {self.site.spacing_m} m"

    def split(self) -> tuple[Self, Self]:
        return self, self

    def drops_with_signal(self, count: int) -> Sequence[int]:
        return range(count)

    def for_drop(self, drop: int, rng: np.random.Generator) -> GivenSource:
        """Return one episode as a track, for which Ω is needed only along its routes."""
        check_entries((self.steps, *self.sizes))
        routes = self._draw_routes(next_keys([rng]))
        passed, numbers = np.unique([routes.behind, routes.ahead], return_inverse=True)
        behind, ahead = numbers.reshape(2, *routes.behind.shape)
        omega = self._standing.all_links.of(self._positions[passed]).omega()
        track = np.empty((self.steps, *self.sizes))
        for step in range(self.steps):
            _blend(omega, behind, ahead, routes.progress, step, track[step])
        return GivenSource(self.name, self.sizes, self.panel, self.steps, track[None])

    def _draw_routes(self, key: Keys) -> Routes:
        starts = pick_different(key, self.sizes.users, len(self._positions))
        return draw_routes(self._streets, key, starts, self.steps, self._strides_m)


@dataclass
class _OnTheWay:
    routes: Routes
    omega: FloatArray
    places_m: FloatArray
    step: int = -1

    def advance(self, omega: FloatArray) -> None:
        self.step += 1
        _blend(self.omega, *self.routes, self.step, omega)

    @property
    def positions_m(self) -> FloatArray:
        behind, ahead, progress = (each[self.step] for each in self.routes)
        return self.places_m[behind] + progress[:, None] * (self.places_m[ahead] - self.places_m[behind])


@kernel
def _blend(
    known: FloatArray, behind: np.ndarray, ahead: np.ndarray, progress: FloatArray, step: int, omega: FloatArray
) -> None:
    """Fill (K, N, M) `omega` with each user's linear blend of the `known` Ω behind it and ahead of it."""
    for k in range(len(omega)):
        left = np.ravel(known[behind[step, k]])
        coming = np.ravel(known[ahead[step, k]])
        blend = np.ravel(omega[k])
        done = progress[step, k]
        for entry in range(len(blend)):
            blend[entry] = (1.0 - done) * left[entry] + done * coming[entry]
