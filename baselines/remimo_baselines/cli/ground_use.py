"""How much of a site is covered, held out and walkable, for `remimo channels inspect`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from remimo_baselines.cli.console import note
from remimo_baselines.output.tables import Table
from remimo_env import Site
from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S, stride_range
from remimo_env.channels.scenarios import PATHLOSS_MODELS
from remimo_env.channels.sites.ground import share_of_area
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sites.streets import find_streets
from remimo_env.model.units import FloatArray


class GroundUse(NamedTuple):
    """Numbers of covered positions."""

    covered: int
    held_out: int
    walkable: int = 0
    largest_part: int = 0
    """The most that one user can reach."""
    walkable_area: float = 0.0
    """The share of the covered area that routes cross."""
    refusal_of_routes: str | None = None


def ground_use(site: Site, links: Links, traced_gains: FloatArray) -> dict[str, GroundUse]:
    """Return the use under each pathloss, which decides what is covered. Say why, if users cannot walk."""
    uses = {each: _use(site, links._replace(pathloss=each).is_covered(traced_gains)) for each in PATHLOSS_MODELS}
    for refusal in dict.fromkeys(use.refusal_of_routes for use in uses.values()):
        if refusal:
            note(f"users can stand here, but not move: {refusal}")
    return uses


def table_of_ground(uses: dict[str, GroundUse]) -> Table:
    """Return a column for each pathloss."""
    columns = []
    for use in uses.values():
        counts = (use.held_out, use.walkable, use.largest_part)
        shares = [f"{count:,} ({count / use.covered:.0%})" for count in counts]
        columns.append([f"{use.covered:,}", *shares, f"{use.walkable_area:.1%}"])
    labels = ("Covered positions", "Held out", "Walkable", "In the largest connected part", "Walkable area")
    header = ("", *(f"--pathloss {pathloss}" for pathloss in uses))
    return Table("Ground", header, list(zip(labels, *columns, strict=True)))


def _use(site: Site, covered: NDArray[np.bool_]) -> GroundUse:
    places_m = site.positions_m[covered]
    standing = GroundUse(len(places_m), int(site.held_out[covered].sum()))
    _, longest_stride_m = stride_range(DEFAULT_SPEED_KMH, DEFAULT_STEP_S)
    try:
        streets, walkable = find_streets(places_m, site.spacing_m, longest_stride_m)
    except ValueError as error:
        return standing._replace(refusal_of_routes=str(error))
    largest_part = int(np.diff(streets.part_ranges).max())
    area = share_of_area(places_m, walkable)
    return standing._replace(walkable=len(walkable), largest_part=largest_part, walkable_area=area)
