"""What `remimo channels inspect` prints."""

from pathlib import Path

import numpy as np

from remimo_baselines.cli.console import note, show
from remimo_baselines.cli.ground_use import GroundUse, ground_use, table_of_ground
from remimo_baselines.cli.reading import can_be_pool, mean_mismatch
from remimo_baselines.output.files import to_json
from remimo_baselines.output.tables import Table
from remimo_env import Panel, Problem, Site
from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.formats import TEXT, file_format
from remimo_env.channels.files.load import Reading
from remimo_env.channels.files.outline import outline, shapes_in_words
from remimo_env.channels.ports import OrderFit
from remimo_env.channels.scenarios import DEFAULT_SIZES
from remimo_env.channels.sites.links import COVERAGE_DB, Links
from remimo_env.channels.sites.site import site_links
from remimo_env.channels.statistics import PERCENTILES, step_similarity, summarise_drops
from remimo_env.model.panel import grid_name
from remimo_env.model.units import FloatArray

_ROW_NAMES = {
    "gain_db": "Mean gain (dB)",
    "snr_db": "Mean SNR at 1 W (dB)",
    "beams_90": "Beams holding 90% of the power",
    "beams_99": "Beams holding 99%",
}
# As many rows as a picture shows clearly.
_POOL_USERS_SHOWN = 32
# Of a larger site, a sample gives the statistics.
_MOST_ENTRIES = 2**23


def show_outline(path: Path, json: bool) -> None:
    """Print a file's tree of variables, if it has one. The caller says why the channels could not be read."""
    try:
        if file_format(path) == TEXT:
            return
        with open_container(path) as root:
            items = outline(root, fold=not json)
    except ValueError:
        return
    if json:
        variables = [
            {"variable": item.name, "type": item.kind, "cells": item.levels, "shape": item.shape} for item in items
        ]
        print(to_json("channel-variables", {"variables": variables}), end="")
    elif items:
        rows = [(each.name or "(the array)", each.kind, shapes_in_words(each.levels, each.shape)) for each in items]
        show([Table(f"Variables in {path.name}", ("Variable", "Type", "Shape"), rows, text_columns=(0, 1, 2))])


def show_site(site: Site, panel: Panel | None, noise_w: float, json: bool) -> FloatArray:
    """Print a site's statistics. Return each position's mean gain, which is zero without coverage."""
    if not site.gains.any():
        raise ValueError("the site has no path at all")
    # Gains without their pathloss are not refused here, since a run may ask for equal ones.
    links = site_links(site, panel, DEFAULT_SIZES.user_antennas, "equal")._replace(pathloss="distance")
    gains = links.traced_gains()
    show_statistics(_traced_pool(links, gains), noise_w, json, ground_use(site, links, gains))
    return gains * links.is_covered(gains)


def _traced_pool(links: Links, gains: FloatArray) -> Reading:
    """Return a site's channels at their traced gains."""
    covered = links.is_covered(gains)
    how = f"on a panel of {grid_name(links.panel)} ports, {covered.sum():,} positions reach {COVERAGE_DB:g} dB"
    if not covered.any():
        raise ValueError(f"{how}: too few are covered. Are the gains amplitudes, and is the bearing right?")
    note(how)
    most_positions = _MOST_ENTRIES // (links.user_antennas * links.panel.beams)
    if len(gains) > most_positions:
        sample = np.random.default_rng(0).permutation(np.flatnonzero(covered))[:most_positions]
        note(f"the statistics are of {len(sample):,} of those")
        links = links.of(sample)
    return Reading(links.omega()[:, None], how, basis=links.panel)


def warn_of_level(omega: FloatArray, noise_w: float) -> None:
    """Say if a file's strongest drop could not be posed as a problem."""
    drops = omega.reshape(-1, *omega.shape[-3:])
    try:
        Problem(drops[drops.mean(axis=(1, 2, 3)).argmax()], 1, noise_w=noise_w)
    except ValueError as error:
        note(f"warning: {error}")


def show_statistics(reading: Reading, noise_w: float, json: bool, ground: dict[str, GroundUse] | None = None) -> None:
    """Print the level and the beam spread of drops, a pool or tracks, and for a site the use of its `ground`."""
    omega = reading.omega
    drops = omega.reshape(-1, *omega.shape[-3:])
    # Any two users of a pool may meet in a drop.
    statistics = summarise_drops(drops.swapaxes(0, 1) if can_be_pool(omega) else drops, noise_w)
    if omega.ndim == 5:
        statistics["silent_users"] = int((~omega.any(axis=(1, 3, 4))).sum())
        statistics["step_similarity"] = step_similarity(omega)
    if reading.order_fits:
        statistics["port_orders"] = {order: fit._asdict() for order, fit in reading.order_fits.items()}
    if ground:
        statistics["ground"] = {pathloss: use._asdict() for pathloss, use in ground.items()}
    if json:
        read = {"how": reading.how, "shape": omega.shape, "model_mismatch": mean_mismatch(reading)}
        print(to_json("channel-statistics", read | {"percentiles": PERCENTILES} | statistics), end="")
        return
    rows = [(label, *(f"{value:.1f}" for value in statistics[name])) for name, label in _ROW_NAMES.items()]
    means = [
        ("Share of each receive eigenmode", ", ".join(f"{share:.2f}" for share in statistics["eigenmode_shares"])),
        ("Cosine similarity of two users' beams", f"{statistics['similarity']:.2f}"),
    ]
    if statistics.get("step_similarity") is not None:
        means.append(("The same, of a user and its next step", f"{statistics['step_similarity']:.2f}"))
    means.append(("Users without a channel, left out above", str(statistics["silent_users"])))
    by_percentile = Table("Users, by percentile", ("", *(f"{part}%" for part in PERCENTILES)), rows)
    show([by_percentile, Table("Means", ("", "Value"), means)])
    if reading.order_fits:
        show([_table_of_orders(reading.order_fits, reading.port_order)])
    if ground:
        show([table_of_ground(ground)])


def show_orders(reading: Reading, json: bool) -> None:
    """Print how well each order of the ports fits, which is all that can be said before one is chosen."""
    fits = reading.order_fits or {}
    if json:
        orders = {order: fit._asdict() for order, fit in fits.items()}
        read = {"how": reading.how, "shape": reading.omega.shape}
        print(to_json("channel-statistics", read | {"port_orders": orders}), end="")
    else:
        show([_table_of_orders(fits, None)])
    note("the beams depend on the order of the ports: give --port-order for their statistics, and for any run")


def _table_of_orders(fits: dict[str, OrderFit], port_order: str | None) -> Table:
    rows = []
    for order, fit in fits.items():
        name = f"{order}, as read" if order == port_order else order
        rows.append((name, f"{fit.mismatch:.0%}", f"{fit.plane_wave_fit:.0%}"))
    title = "Orders of the ports, on the first users. The true one has the best fit to plane waves."
    return Table(title, ("--port-order", "Model mismatch", "Fit to plane waves"), rows)


def first_users(omega: FloatArray) -> tuple[FloatArray, str]:
    """Return the (K, N, M) gains that a picture shows, and its title."""
    if omega.ndim == 5:
        return omega[0, 0], "Episode 0, step 0"
    if can_be_pool(omega):
        audible = np.flatnonzero(omega.any(axis=(1, 2, 3)))
        return omega[audible[:_POOL_USERS_SHOWN], 0], "The pool's first users that have a channel"
    return omega[0], "Drop 0"
