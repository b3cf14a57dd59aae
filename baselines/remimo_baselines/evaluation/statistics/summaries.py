"""One entry's statistics, and two entries' comparison, as plain values."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.evaluation.running.rows import Row, have_rates, shares, user_rates
from remimo_baselines.evaluation.statistics.intervals import Interval, by_seed_and_drop, mean_interval
from remimo_env.model.units import FloatArray

OUTCOMES = ("wins", "ties", "losses")
# Solvers stop about this near to one optimum, so shares that differ by no more are equal.
TIE = 1e-4
# A user is in outage if its rate is further below the minimum than this part of it. Solvers end just short of a bound.
OUTAGE_MARGIN = 0.01
_WORST_PART = 0.05
_MEANS = ("re", "se", "ee", "transmit_power_w", "users_served", "jain", "seconds")


class Breakdown(NamedTuple):
    """A setting in dBm that the shares are split by."""

    field: str
    name: str
    label: str

    @property
    def means(self) -> str:
        """The summary's key for the mean share at each level."""
        return f"share_of_mm_by_{self.name}"

    @property
    def intervals(self) -> str:
        """The summary's key for the same with their bounds."""
        return f"intervals_by_{self.name}"


BREAKDOWNS = (Breakdown("p_max_dbm", "budget", "budget"), Breakdown("pilot_dbm", "pilot", "pilot power"))


def summarise(rows: Sequence[Row], min_rate: float | None = None) -> dict[str, Any]:
    """Return the statistics of one entry's rows. The outage needs a minimum rate, and rows that hold the rates."""
    causes = Counter(row.failure for row in rows if row.failure)
    of_mm = np.sort(shares(rows))
    summary: dict[str, Any] = {
        "share_of_mm": _share(rows),
        "share_of_best": _share(rows, reference="best_re"),
        "worst_5_percent": float(of_mm[: math.ceil(_WORST_PART * len(rows))].mean()),
        **{name: _mean(rows, name) for name in _MEANS},
        "failures": causes.total(),
        "failure_causes": dict(causes.most_common()),
    }
    if all(row.upper_re is not None for row in rows):
        summary["share_of_bound"] = _share(rows, reference="upper_re")
        summary["worst_share_of_bound"] = float(shares(rows, reference="upper_re").min())
    for each in BREAKDOWNS:
        if getattr(rows[0], each.field) is not None:
            summary[each.intervals] = _split(rows, each.field)
            summary[each.means] = {dbm: share["mean"] for dbm, share in summary[each.intervals].items()}
    if rows[0].monte_carlo_re is not None:
        summary["monte_carlo_re"] = _mean(rows, "monte_carlo_re")
        summary["monte_carlo_share_of_mm"] = _share(rows, "monte_carlo_re", "monte_carlo_mm_re")
    if rows[0].steps is not None:
        summary["worst_rate"] = _mean(rows, "worst_rate")
        summary["failed_steps"] = sum(row.failed_steps or 0 for row in rows)
    if min_rate is not None and have_rates(rows):
        in_outage = user_rates(rows) < (1 - OUTAGE_MARGIN) * min_rate
        summary["outage"] = _interval(rows, in_outage.mean(axis=1), most=1.0)
    solved = [row for row in rows if row.unconverged is not None]
    if solved:
        summary["solves"] = sum(row.steps or 1 for row in solved)
        summary["unconverged"] = sum(row.unconverged or 0 for row in solved)
    by_seed = by_seed_and_drop(rows, shares(rows))
    if len(by_seed) > 1:
        summary["share_of_mm_by_training_seed"] = by_seed.mean(axis=1).tolist()
    return summary


def compare(first: Sequence[Row], second: Sequence[Row]) -> dict[str, Any]:
    """Return the lead of one entry's rows over another's, with its interval and the part of each outcome."""
    lead = _by_problem(first) - _by_problem(second)
    parts = (float(np.mean(each)) for each in (lead > TIE, abs(lead) <= TIE, lead < -TIE))
    interval = mean_interval(by_seed_and_drop(first, shares(first)), by_seed_and_drop(second, shares(second)))
    return {**interval, **dict(zip(OUTCOMES, parts, strict=True))}


def split_by(rows: Sequence[Row], field: str) -> dict[float, list[Row]]:
    """Return the rows at each level of a setting, the lowest first."""
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, field)].append(row)
    return dict(sorted(groups.items()))


def _by_problem(rows: Sequence[Row]) -> FloatArray:
    """Return each problem's share of `mm`, as the mean over training seeds."""
    _, problems = np.unique([row.problem for row in rows], return_inverse=True)
    return np.bincount(problems, shares(rows)) / np.bincount(problems)


def field_interval(rows: Sequence[Row], field: str) -> Interval:
    """Return the mean of a field that is never negative, with its interval."""
    return _interval(rows, np.array([getattr(row, field) for row in rows]))


def time_interval(rows: Sequence[Row]) -> Interval:
    """Return the mean time with its interval, which ends at the fastest drop.

    One slow drop widens the interval on both sides, down to zero. But times have their long tail above, so it is
    about as unlikely that five drops all exceed the true mean as that the interval misses it on that side.
    """
    seconds = np.array([row.seconds for row in rows])
    return _interval(rows, seconds, least=float(by_seed_and_drop(rows, seconds).min()))


def _share(rows: Sequence[Row], value: str = "re", reference: str = "mm_re") -> Interval:
    return _interval(rows, shares(rows, value, reference))


def _interval(rows: Sequence[Row], values: FloatArray, least: float = 0.0, most: float = math.inf) -> Interval:
    """Return the mean of one value for each row. Its bounds lie between `least` and `most`."""
    interval = mean_interval(by_seed_and_drop(rows, values))
    if interval["low"] is not None and interval["high"] is not None:
        interval["low"] = max(interval["low"], least)
        interval["high"] = min(interval["high"], most)
    return interval


def _mean(rows: Sequence[Row], field: str) -> float:
    return float(np.mean([getattr(row, field) for row in rows]))


def _split(rows: Sequence[Row], field: str) -> dict[str, Interval]:
    return {f"{dbm:.10g}": _share(group) for dbm, group in split_by(rows, field).items()}
