"""The map of a site."""

from typing import TYPE_CHECKING, Any

import numpy as np

from remimo_baselines.output.escaping import plain
from remimo_env import Site
from remimo_env.channels.sites.links import COVERAGE_DB
from remimo_env.envs.rendering import in_default_style
from remimo_env.envs.street_map import credit_the_map
from remimo_env.model.units import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELD_OUT_COLOUR = "#d62728"


@in_default_style
def map_figure(name: str, site: Site, gains: FloatArray) -> "Figure":
    """Draw the station with its bearing, each position's mean gain, and the held-out squares."""
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 7), layout="constrained")
    axes = figure.subplots()
    places = site.positions_m[:, :2]
    area = np.clip(3600 * figure.bbox.height / 100 / len(places), 0.3, 40)
    dots: dict[str, Any] = {"s": area, "marker": "s", "linewidths": 0, "rasterized": True}
    if not gains.all():
        axes.scatter(*places[gains == 0].T, color="0.8", **dots)
        axes.plot([], [], "s", color="0.8", label=f"Below {COVERAGE_DB:g} dB".replace("-", "−"))
    covered = axes.scatter(places[gains > 0, 0], places[gains > 0, 1], c=10 * np.log10(gains[gains > 0]), **dots)
    side_m = site.split.square_m
    squares = np.unique(np.floor(places[site.held_out] / side_m), axis=0)
    corners = squares[:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]
    outline: dict[str, Any] = {"facecolors": "none", "edgecolors": _HELD_OUT_COLOUR, "linewidths": 0.8}
    axes.add_collection(PolyCollection(list(side_m * corners), label="Held out", **outline))
    if site.station_m is not None:
        station = site.station_m[:2]
        bearing = np.radians(site.bearing_deg)
        ahead = station + 0.1 * np.ptp(places, axis=0).max() * np.array([np.cos(bearing), np.sin(bearing)])
        axes.plot(*station, "^", color="black", markeredgecolor="white", markersize=10, label="Station")
        arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.5}
        axes.annotate("", ahead, tuple(station), arrowprops=arrow, annotation_clip=False)
    credit_the_map(axes, site)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"{plain(name)}, bearing {site.bearing_deg:g}°", parse_math=False)
    figure.colorbar(covered, ax=axes, label="Mean gain (dB)", shrink=0.7)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small", columnspacing=1)
    return figure
