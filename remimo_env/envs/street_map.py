"""The users of an episode on the map of their site."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from remimo_env.channels.sites.reading import is_shipped_city
from remimo_env.channels.sites.site import Site
from remimo_env.model.metrics import SERVED_RATE
from remimo_env.model.units import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OSM_CREDIT = "© OpenStreetMap contributors, ODbL"
# More dots would only slow a video down.
_MOST_DOTS = 20_000
# The dots of the streets share this area, in points².
_AREA_OF_ALL_DOTS = 22_000
# The margin around the streets, as a fraction of their longer side.
_MARGIN = 0.05


class StreetMap(NamedTuple):
    """What the map shows at one step."""

    site: Site
    mean_gains: FloatArray
    """(positions,) each position's mean gain, which is zero where nobody can walk."""
    users_m: FloatArray
    """(K, 3) where the users are."""


def draw_street_map(axes: "Axes", shown: StreetMap, rates: FloatArray | None) -> None:
    """Draw the streets by their gain, and each user as served or waiting, if there are `rates`."""
    walkable = np.flatnonzero(shown.mean_gains)
    if len(walkable) > _MOST_DOTS:
        walkable = np.random.default_rng(0).choice(walkable, _MOST_DOTS, replace=False)
    x_m, y_m, _ = shown.site.positions_m[walkable].T
    gains_db = 10 * np.log10(shown.mean_gains[walkable])
    dot_area = np.clip(_AREA_OF_ALL_DOTS / len(walkable), 1, 60)
    # The scale reaches below the weakest position, which would otherwise be as white as a building.
    white_db = gains_db.min() - 0.2 * np.ptp(gains_db) - 1
    axes.scatter(x_m, y_m, c=gains_db, cmap="Blues", vmin=white_db, s=dot_area, marker="s", linewidths=0)
    if shown.site.station_m is not None:
        axes.plot(*shown.site.station_m[:2], "^", color="black", markersize=9, label="Station")
    served = np.zeros(len(shown.users_m), bool)
    if rates is not None:
        served = rates >= SERVED_RATE
    groups = [("Served", served, "tab:orange"), ("Waiting", ~served, "white")]
    for label, users, colour in groups:
        x_m, y_m, _ = shown.users_m[users].T
        axes.scatter(x_m, y_m, s=150, color=colour, edgecolors="black", label=label, zorder=3)
    for user, (user_x_m, user_y_m, _) in enumerate(shown.users_m):
        axes.text(user_x_m, user_y_m, str(user), ha="center", va="center_baseline", fontsize=8, zorder=4)
    # Fixed limits keep the map still in a video.
    places = shown.site.positions_m[shown.mean_gains > 0, :2]
    if shown.site.station_m is not None:
        places = np.vstack([places, shown.site.station_m[:2]])
    margin_m = _MARGIN * np.ptp(places, axis=0).max()
    low = places.min(axis=0) - margin_m
    high = places.max(axis=0) + margin_m
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", ylabel="y (m)")
    axes.set_xlabel("x (m). Darker streets have more gain.")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", markerscale=0.7, frameon=False)
    credit_the_map(axes, shown.site)


def credit_the_map(axes: "Axes", site: Site) -> None:
    """Name the source of a shipped city, as its licence asks."""
    if is_shipped_city(site):
        axes.text(0.01, 0.005, _OSM_CREDIT, transform=axes.transAxes, fontsize=6, va="bottom")
