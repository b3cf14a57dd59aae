"""What `remimo solve` prints about one drop, or about all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from remimo_baselines.output.tables import Table
from remimo_env import Metrics

Values = dict[str, Any]
"""Results by their names in the JSON. Those on channel samples are within "sampled"."""

# The heading and the format of each value.
_OF_USERS = {
    "user_weights": ("Weight", "g"),
    "rates": ("Rate (bit/s/Hz)", ".3f"),
    "sampled_rates": ("On the samples", ".3f"),
    "user_power_w": ("Power (W)", ".4g"),
    "beams": ("Beams", "d"),
    "pool_user": ("Number in the pool", "d"),
}


def scores(metrics: Metrics[float]) -> Values:
    """Return the values that an allocation has both by the DE and on samples."""
    return {name: getattr(metrics, name) for name in ("re", "se", "ee", "transmit_power_w", "rates")}


def stacked(drops: Sequence[Values]) -> Values:
    """Give each value a leading axis of drops."""
    return {
        name: stacked([drop[name] for drop in drops]) if name == "sampled" else np.array([drop[name] for drop in drops])
        for name in drops[0]
    }


def as_plain(values: Mapping[str, Any]) -> Values:
    """Return lists and numbers, for JSON."""
    return {name: as_plain(each) if name == "sampled" else np.asarray(each).tolist() for name, each in values.items()}


def tables_of_drop(title: str, values: Values) -> list[Table]:
    """Return a row for each user, and the totals."""
    if "sampled" in values:
        values = values | {"sampled_rates": values["sampled"]["rates"]}
    columns = {
        heading: [format(value, form) for value in values[name]]
        for name, (heading, form) in _OF_USERS.items()
        if name in values
    }
    rows = [(str(user), *cells) for user, cells in enumerate(zip(*columns.values(), strict=True))]
    return [Table(title, ("User", *columns), rows), table_of_totals("Total", values)]


def table_of_totals(title: str, values: Values) -> Table:
    """Return the scores of one drop, or their means over all."""

    def cells(found: Values) -> list[str]:
        re, se, ee, total_w = (np.mean(found[name]) for name in ("re", "se", "ee", "transmit_power_w"))
        return [f"{re:.6g}", f"{se:.6g}", f"{ee / 1e6:.6g}", f"{total_w:.4g}"]

    headings = ["RE (bit/J/Hz)", "SE (bit/s/Hz)", "EE (Mbit/J)", "Power (W)"]
    if "sampled" not in values:
        return Table(title, headings, [cells(values)], ())
    return Table(title, ["", *headings], [["By the DE", *cells(values)], ["On the samples", *cells(values["sampled"])]])
