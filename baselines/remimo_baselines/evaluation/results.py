"""The results of a benchmark, and their statistics."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from remimo_baselines.evaluation.scoring import Row
from remimo_baselines.output.tables import Table
from remimo_env.model.units import FloatArray

BOOTSTRAP_SEED, BOOTSTRAP_RESAMPLES, CONFIDENCE = 0, 2000, 0.95
_WORST_PART = 0.05
# Resamples are drawn about this many values at a time, so that memory stays flat.
_BOOTSTRAP_BLOCK = 2**17
_SHOWN_CAUSES = 3


@dataclass(frozen=True, repr=False)
class Results:
    """What `benchmark` returns. Printing it gives the leaderboard."""

    name: str
    """Of the problem set."""
    rows: list[Row]
    """One named tuple per problem and allocator."""
    settings: dict[str, Any]

    @cached_property
    def by_allocator(self) -> dict[str, list[Row]]:
        """Each allocator's rows, the best mean share of `mm` first."""
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.allocator].append(row)
        return dict(sorted(groups.items(), key=lambda item: -shares(item[1], "re", "mm_re").mean()))

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each allocator's statistics as plain values, the best first."""
        return {name: _summarise(rows) for name, rows in self.by_allocator.items()}

    @property
    def headline(self) -> str:
        """One line that says what was run."""
        count = len(self.rows) // len(self.summary)
        return f"{self.name}: {count:,} problem{'s' * (count != 1)}"

    def tables(self) -> list[Table]:
        """Return the leaderboard, the operating points, the shares by budget, and any failures."""
        budgets = next(iter(self.summary.values()))["share_of_mm_by_budget"]
        tables = [
            self._table("Leaderboard, with 95% intervals", _leaderboard_cells),
            self._table("Mean operating point", _operating_cells),
            self._table(
                "Share of mm by budget",
                lambda entry: {f"{dbm} dBm": f"{entry['share_of_mm_by_budget'][dbm]:.4f}" for dbm in budgets},
            ),
        ]
        if self.settings["monte_carlo_samples"]:
            tables.append(self._table("Rescored by Monte Carlo, with instantaneous interference", _rescored_cells))
        failures = [
            (name, *cause) for name, entry in self.summary.items() for cause in _causes(entry["failure_causes"])
        ]
        return tables + [Table("Failures, scored as zero", ("Allocator", "Count", "Cause"), failures, (0, 2))] * bool(
            failures
        )

    def _table(self, title: str, cells: Any) -> Table:
        rows = [{"Allocator": name} | cells(entry) for name, entry in self.summary.items()]
        return Table(title, list(rows[0]), [list(row.values()) for row in rows])

    def __repr__(self) -> str:
        return f"{self.headline}\n\n{self.tables()[0].markdown()}"


def shares(rows: list[Row], value: str, reference: str) -> FloatArray:
    """Divide one field of each row by another."""
    return np.array([getattr(row, value) / getattr(row, reference) for row in rows])


def _summarise(rows: list[Row]) -> dict[str, Any]:
    of_mm, budgets = shares(rows, "re", "mm_re"), np.array([row.p_max_dbm for row in rows])
    means = ("re", "se", "ee", "transmit_power_w", "users_served", "jain", "seconds")
    causes = Counter(row.failure for row in rows if row.failure)
    summary = {
        "share_of_mm": _interval(of_mm, rows),
        "share_of_best": _interval(shares(rows, "re", "best_re"), rows),
        "worst_5_percent": float(np.sort(of_mm)[: math.ceil(_WORST_PART * len(rows))].mean()),
        **{name: float(np.mean([getattr(row, name) for row in rows])) for name in means},
        "share_of_mm_by_budget": {f"{dbm:.10g}": float(of_mm[budgets == dbm].mean()) for dbm in np.unique(budgets)},
        "failures": causes.total(),
        "failure_causes": dict(causes.most_common()),
    }
    if rows[0].monte_carlo_re is not None:
        summary["monte_carlo_re"] = float(np.mean([row.monte_carlo_re or 0 for row in rows]))
        summary["monte_carlo_share_of_mm"] = _interval(shares(rows, "monte_carlo_re", "monte_carlo_mm_re"), rows)
    return summary


def _interval(values: FloatArray, rows: list[Row]) -> dict[str, float | None]:
    """Bootstrap over drops, whose budgets are not independent. Every allocator gets the same resamples."""
    from scipy.stats import bootstrap

    _, drops = np.unique([row.drop for row in rows], return_inverse=True)
    per_drop = np.bincount(drops, values) / np.bincount(drops)
    low = high = None
    if len(per_drop) > 1:
        interval = bootstrap(
            (per_drop,),
            np.mean,
            n_resamples=BOOTSTRAP_RESAMPLES,
            batch=max(1, _BOOTSTRAP_BLOCK // len(per_drop)),
            confidence_level=CONFIDENCE,
            method="percentile",
            rng=np.random.default_rng(BOOTSTRAP_SEED),
        ).confidence_interval
        low, high = float(interval.low), float(interval.high)
    return {"mean": float(values.mean()), "low": low, "high": high}


def _with_interval(share: dict[str, float | None]) -> str:
    bounds = "" if share["low"] is None else f" [{share['low']:.3f}, {share['high']:.3f}]"
    return f"{share['mean']:.4f}{bounds}"


def _leaderboard_cells(entry: dict[str, Any]) -> dict[str, str]:
    return {
        "Share of mm": _with_interval(entry["share_of_mm"]),
        "Share of best known": _with_interval(entry["share_of_best"]),
        "Worst 5%": f"{entry['worst_5_percent']:.3f}",
        "Time (ms)": f"{1e3 * entry['seconds']:.2f}",
        "Failed": str(entry["failures"]),
    }


def _operating_cells(entry: dict[str, Any]) -> dict[str, str]:
    return {
        "RE (bit/J/Hz)": f"{entry['re']:#.4g}",
        "SE (bit/s/Hz)": f"{entry['se']:#.4g}",
        "EE (Mbit/J)": f"{entry['ee'] / 1e6:#.4g}",
        "Power (W)": f"{entry['transmit_power_w']:#.3g}",
        "Served": f"{entry['users_served']:.2f}",
        "Jain": f"{entry['jain']:.3f}",
    }


def _rescored_cells(entry: dict[str, Any]) -> dict[str, str]:
    return {
        "RE by DE": f"{entry['re']:#.4g}",
        "RE sampled": f"{entry['monte_carlo_re']:#.4g}",
        "Share of mm by DE": f"{entry['share_of_mm']['mean']:.4f}",
        "Share of mm sampled": _with_interval(entry["monte_carlo_share_of_mm"]),
    }


def _causes(counts: dict[str, int]) -> list[tuple[str, str]]:
    shown = [(str(count), cause) for cause, count in list(counts.items())[:_SHOWN_CAUSES]]
    rest = sum(list(counts.values())[_SHOWN_CAUSES:])
    return shown + [(str(rest), "other messages, listed in the CSV and the JSON")] * (rest > 0)
