"""A site as a pool of users. Benchmarks draw from its held-out ground, and nothing else does."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from remimo_env.channels.scenarios import DEFAULT_SIZES
from remimo_env.channels.sites.ground import ground_squares, is_for_validation, is_held_out
from remimo_env.channels.sites.links import COVERAGE_DB, Links
from remimo_env.channels.sites.site import Site, site_links
from remimo_env.channels.sources.given import GivenSource, pick_different
from remimo_env.channels.sources.protocol import Wanted
from remimo_env.channels.streams import next_keys
from remimo_env.model.checks import check_sizes
from remimo_env.model.units import FloatArray


@dataclass(eq=False, kw_only=True)
class SiteSource(GivenSource):
    """A `Source` whose pool is the covered positions that are not held out."""

    held_omega: FloatArray
    """(positions, N, M) of the covered ones that are."""
    held_links: Links
    checksum: str

    def identity(self) -> str:
        return self.checksum

    def audible(self, count: int) -> Sequence[int]:
        _check_coverage(len(self.held_omega), self.sizes.users, "on the site's held-out ground", self.held_links)
        return range(count)

    def numbered(self, drop: int, rng: np.random.Generator) -> GivenSource:
        rows = pick_different(next_keys([rng]), self.sizes.users, len(self.held_omega))
        tracks = self.held_omega[None, None, rows]
        return GivenSource(self.name, self.sizes, self.panel, 1, 1, tracks, self.held_links.of(rows))


def open_site(name: str, site: Site, wanted: Wanted) -> SiteSource:
    """Put the wanted antennas on a site."""
    if wanted.motion:
        raise ValueError(
            "users cannot move on a site, whose positions are not in the order of any walk. For episodes, give tracks: "
            "an (episodes, steps, K, N, M) array, such as site.omega()[walks, 0], where walks holds positions' numbers"
        )
    antennas = DEFAULT_SIZES.user_antennas if wanted.user_antennas is None else wanted.user_antennas
    links = site_links(site, wanted.panel, antennas, wanted.pathloss)
    sizes = check_sizes(DEFAULT_SIZES.users if wanted.users is None else wanted.users, antennas, links.panel.beams)
    if wanted.beams not in (None, sizes.beams):
        raise ValueError(
            f"beams is {wanted.beams}, but the panel has {sizes.beams}: on a site, give another panel instead"
        )
    omega, (_, squares) = links.omega(), ground_squares(site.positions_m)
    covered = omega.any(axis=(1, 2))
    held, pool = np.flatnonzero(covered & is_held_out(squares)), np.flatnonzero(covered & ~is_held_out(squares))
    _check_coverage(len(pool), sizes.users, "outside the site's held-out ground", links)
    # Training validates on the end of a pool, which should be whole squares too.
    pool = pool[np.argsort(is_for_validation(squares[pool]), kind="stable")]
    # Of the paths, because the last bits of Ω differ between processors.
    digest = hashlib.sha256(repr((links.panel, links.pathloss, links.bearing_deg)).encode())
    for array in site.gains, site.departures_deg, site.arrivals_deg, site.positions_m:
        digest.update(array.data)
    name = name if wanted.pathloss == "equal" else f"{name} with traced pathloss"
    own = {"held_omega": omega[held], "held_links": links.of(held), "checksum": f"sha256:{digest.hexdigest()}"}
    return SiteSource(name, sizes, links.panel, 1, None, omega[pool, None, None], **own)  # type: ignore[arg-type]


def _check_coverage(covered: int, users: int, where: str, links: Links) -> None:
    if covered < users:
        need = "a path" if links.pathloss == "equal" else f"a mean gain of {COVERAGE_DB:g} dB or more"
        raise ValueError(f"users is {users}, but only {covered} positions {where} are covered: they need {need}")
