"""Users who stand on some of a site's ground."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from remimo_env.channels.scenarios import DEFAULT_SIZES
from remimo_env.channels.sites.ground import GROUNDS, split_of_format_1, width_in_other_units
from remimo_env.channels.sites.links import COVERAGE_DB, Links
from remimo_env.channels.sites.site import Site, site_links
from remimo_env.channels.sources.given import GivenSource, PoolSource, pick_different
from remimo_env.channels.sources.protocol import ChannelRequest, Track
from remimo_env.channels.streams import Keys, next_keys
from remimo_env.model.checks import check_name, check_sizes
from remimo_env.model.panel import Panel
from remimo_env.model.units import FloatArray, IntArray

_PLACES = {"held-out": "on the site's held-out ground", "training": "outside the site's held-out ground"}


class SiteSource:
    """A `Source` of K different users on covered positions of a site: on its held-out ground, off it, or anywhere.

    A benchmark needs Ω only at the positions that it draws. An environment draws millions of users, so it works
    out Ω at every position.

    Attributes:
        all_links: The paths to every position of the site.
        positions: The numbers of those that users stand on.
    """

    steps = 1
    count = None
    links: Links | None = None

    def __init__(self, name: str, site: Site, request: ChannelRequest, ground: str) -> None:
        check_name("ground", ground, GROUNDS)
        antennas = DEFAULT_SIZES.user_antennas if request.user_antennas is None else request.user_antennas
        users = DEFAULT_SIZES.users if request.users is None else request.users
        self._site = site
        self._ground = ground
        pathloss = "distance" if request.pathloss is None else request.pathloss
        self.all_links = site_links(site, request.panel, antennas, pathloss)
        if site.bearing_deg:
            name = f"{name} facing {site.bearing_deg:g}°"
        self.name = name if pathloss == "equal" else f"{name} with traced pathloss"
        self.panel: Panel | None = self.all_links.panel
        self.sizes = check_sizes(users, antennas, self.all_links.panel.beams)
        if request.beams not in (None, self.sizes.beams):
            raise ValueError(
                f"beams is {request.beams}, but the panel has {self.sizes.beams}: on a site, give another panel instead"
            )
        traced_gains = self.all_links.traced_gains()
        self.positions = _on_ground(site, np.flatnonzero(self.all_links.is_covered(traced_gains)), ground)
        if len(self.positions) < self.sizes.users:
            raise self._too_few_positions(ground)
        self._strongest = self.positions[traced_gains[self.positions].argmax()]

    @cached_property
    def pool(self) -> PoolSource:
        """The same users, with Ω worked out for all of them."""
        omega = self.all_links.of(self.positions).omega()
        return PoolSource(self.name, self.sizes, self.panel, 1, omega[:, None, None])

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        self.pool.fill(keys, omega)

    def start(self, key: Keys) -> Track:
        return self.pool.start(key)

    def extremes(self) -> list[FloatArray]:
        return [np.broadcast_to(self.all_links.of(np.array([self._strongest])).omega(), self.sizes)]

    def identity(self) -> str:
        return site_checksum(self._site, self.all_links, self._ground)

    def split(self) -> tuple[PoolSource, PoolSource]:
        for_validation = self._site.split.is_for_validation(self._site.positions_m[self.positions])
        # A road may miss all of the validation's squares. It is then split as any pool is.
        return self.pool.split(validation_users=int(for_validation.sum()) or None)

    def drops_with_signal(self, count: int) -> Sequence[int]:
        return range(count)

    def for_drop(self, drop: int, rng: np.random.Generator) -> GivenSource:
        drawn = pick_different(next_keys([rng]), self.sizes.users, len(self.positions))
        links = self.all_links.of(self.positions[drawn])
        return GivenSource(self.name, self.sizes, self.panel, 1, links.omega()[None, None], links)

    def _too_few_positions(self, ground: str) -> ValueError:
        site = self._site
        on_ground = len(_on_ground(site, np.arange(len(site.gains)), ground))
        cause = "they need a path"
        if not site.gains.any():
            cause = "the site has no path at all"
        elif len(site.gains) > 1 and not np.ptp(site.positions_m[:, :2], axis=0).any():
            cause = "all positions have the same x and y, so the ground cannot be split"
        elif on_ground < self.sizes.users:
            cause = _why_ground_is_small(site, on_ground, ground)
        elif self.all_links.pathloss == "distance":
            cause = f'they need a mean gain of {COVERAGE_DB:g} dB or more, or else pathloss="equal" (--pathloss equal)'
        place = _PLACES.get(ground, "of the site")
        return ValueError(
            f"users is {self.sizes.users}, but only {len(self.positions)} positions {place} are covered: {cause}"
        )


def _why_ground_is_small(site: Site, on_ground: int, ground: str) -> str:
    """Return the cause and the remedy, where a ground has too few positions, covered or not."""
    cause = f"the site has only {len(site.gains):,} in all"
    remedies = ["serve fewer users"] if on_ground else []
    if ground != "all":
        cause = f"its squares of {site.split.square_m:g} m put {on_ground} of the site's {len(site.gains):,} there"
    if site.spacing_m is not None:
        cause = f"after thinning to {site.spacing_m:g} m, {cause}"
        remedies.append("give a smaller --spacing-m (spacing_m), which is no multiple of the squares' side")
    elif len(site.gains) > 1 and (complaint := width_in_other_units(site.positions_m)):
        return complaint
    if ground == "held-out":
        remedies.append("use all of the site with --ground all (ground=)")
    return f"{cause}; {', or '.join(remedies)}" if remedies else cause


def site_checksum(site: Site, links: Links, ground: str) -> str:
    """Hash the paths and the antennas, because the last bits of Ω differ between processors."""
    digest = hashlib.sha256(repr((links.panel, links.pathloss, links.bearing_deg)).encode())
    for array in site.gains, site.departures_deg, site.arrivals_deg, site.positions_m:
        digest.update(array.data)
    # The checksums in stored runs stand for the split of format 1. Any other split must give another checksum.
    held_out = site.held_out
    if ground == "all" and site.split.is_widened:  # Release 1.3.0 held nothing out here, and posed the same problems.
        held_out = np.zeros_like(held_out)
    if not np.array_equal(held_out, split_of_format_1(site.positions_m).is_held_out(site.positions_m)):
        digest.update(held_out.data)
    return f"sha256:{digest.hexdigest()}"


def _on_ground(site: Site, positions: IntArray, ground: str) -> IntArray:
    """Return those of some positions that are on a ground. On the training ground, the validation's come last."""
    if ground == "all":
        return positions
    if ground == "held-out":
        return positions[site.held_out[positions]]
    training = positions[~site.held_out[positions]]
    return training[np.argsort(site.split.is_for_validation(site.positions_m[training]), kind="stable")]
