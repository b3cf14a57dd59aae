"""The tables of a benchmark."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from remimo_baselines.evaluation.statistics.intervals import ROUGH_BELOW_DROPS
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS, OUTCOMES, Breakdown
from remimo_baselines.output.spelling import plain
from remimo_baselines.output.tables import Table
from remimo_env.model.panel import Panel, grid_name

Entry = Mapping[str, Any]
Summary = Mapping[str, Entry]
"""Each entry's statistics, the best first."""
_SHOWN_CAUSES = 3


def leaderboard(summary: Summary, drops: int, settings: Mapping[str, Any]) -> Table:
    """Rank the entries, with a note on what a reader must know."""
    notes = [f"With only {drops} drops, the intervals are rough."] if 1 < drops < ROUGH_BELOW_DROPS else []
    for name, entry in summary.items():
        if seeds := len(entry.get("share_of_mm_by_training_seed", ())):
            notes.append(f"{name} is the mean of {seeds} training seeds, which its interval covers too.")
    if panels := settings.get("panels"):
        told = (f"{name}: {grid_name(Panel(**panel)) if panel else 'none'}" for name, panel in panels.items())
        notes.append(f"Not like for like: the entries were told different panels ({', '.join(told)}).")
    failed_batches = settings.get("failed_batches", {})
    batched = [name for name in settings.get("batched", ()) if name not in failed_batches]
    if batched:
        notes.append(f"The time of {', '.join(batched)} is from batches, divided by their size.")
    for name, cause in failed_batches.items():
        notes.append(f"A batch of {name} failed ({cause}), so its time includes single calls.")
    title = "Leaderboard, with 95% intervals" if drops > 1 else "Leaderboard"
    return _table(summary, title, _leading_cells)._replace(note=" ".join(notes))


def details(summary: Summary) -> list[Table]:
    """Return the operating points, the shares by each setting, and the scores by Monte Carlo if there are any."""
    tables = [_table(summary, "Mean operating point", _operating_cells)]
    for each in breakdowns(summary):
        levels = [f"{dbm} dBm" for dbm in next(iter(summary.values()))[each.means]]
        rows = [[name, *(f"{share:.4f}" for share in entry[each.means].values())] for name, entry in summary.items()]
        tables.append(Table(f"Share of mm by {each.label}", ["Allocator", *levels], rows))
    if _has(summary, "monte_carlo_re"):
        tables.append(_table(summary, "Rescored by Monte Carlo, with instantaneous interference", _rescored_cells))
    return tables


def breakdowns(summary: Summary) -> list[Breakdown]:
    """Return the settings that these results can be split by."""
    return [each for each in BREAKDOWNS if _has(summary, each.means)]


def differences(comparisons: Sequence[Entry]) -> list[Table]:
    """Return the table of paired comparisons, if there are any."""
    rows = [
        (each["first"], each["second"], _with_interval(each, "+.4f"), *(f"{each[name]:.0%}" for name in OUTCOMES))
        for each in comparisons
    ]
    columns = ("Allocator", "Against", "Lead in share of mm", *map(str.capitalize, OUTCOMES))
    return [Table("Paired differences, with 95% intervals", columns, rows, (0, 1))] if rows else []


def failures(summary: Summary) -> list[Table]:
    """Return the table of failures by cause, if there are any."""
    rows = []
    for name, entry in summary.items():
        counts = list(entry["failure_causes"].items())
        rows += [(name, str(count), cause) for cause, count in counts[:_SHOWN_CAUSES]]
        if rest := sum(count for _, count in counts[_SHOWN_CAUSES:]):
            rows.append((name, str(rest), "other messages, listed in the CSV and the JSON"))
    episodes = _has(summary, "worst_rate")
    title = "Episodes with failed steps, which sent nothing" if episodes else "Failures, scored as zero"
    return [Table(title, ("Allocator", "Count", "Cause"), rows, (0, 2))] if rows else []


def tracebacks(first: Mapping[str, str]) -> list[str]:
    """Return each entry's first traceback, under its name."""
    return [f"The first exception in {plain(name)}:\n{text}\n" for name, text in first.items()]


def _has(summary: Summary, statistic: str) -> bool:
    return statistic in next(iter(summary.values()))


def _table(summary: Summary, title: str, cells: Callable[[Entry], dict[str, str]]) -> Table:
    rows = [{"Allocator": name} | cells(entry) for name, entry in summary.items()]
    return Table(title, list(rows[0]), [list(row.values()) for row in rows])


def _with_interval(share: Entry, form: str = ".4f") -> str:
    bounds = "" if share["low"] is None else f" [{share['low']:{form}}, {share['high']:{form}}]"
    return f"{share['mean']:{form}}{bounds}"


def _leading_cells(entry: Entry) -> dict[str, str]:
    cells, milliseconds = {"Share of mm": _with_interval(entry["share_of_mm"])}, f"{1e3 * entry['seconds']:.2f}"
    if "worst_rate" in entry:
        cells |= {"SE": f"{entry['se']:.1f}", "Worst user's rate": f"{entry['worst_rate']:.2f}"}
        return cells | {"Time per step (ms)": milliseconds, "Failed steps": str(entry["failed_steps"])}
    cells["Share of best known"] = f"{entry['share_of_best']['mean']:.4f}"
    cells["Worst 5%"] = f"{entry['worst_5_percent']:.3f}"
    return cells | {"Time (ms)": milliseconds, "Failed": str(entry["failures"])}


def _operating_cells(entry: Entry) -> dict[str, str]:
    return {
        "Fair RE (bit/J/Hz)" if "worst_rate" in entry else "RE (bit/J/Hz)": f"{entry['re']:#.4g}",
        "SE (bit/s/Hz)": f"{entry['se']:#.4g}",
        "EE (Mbit/J)": f"{entry['ee'] / 1e6:#.4g}",
        "Power (W)": f"{entry['transmit_power_w']:#.3g}",
        "Served": f"{entry['users_served']:.2f}",
        "Jain": f"{entry['jain']:.3f}",
    }


def _rescored_cells(entry: Entry) -> dict[str, str]:
    return {
        "RE by DE": f"{entry['re']:#.4g}",
        "RE sampled": f"{entry['monte_carlo_re']:#.4g}",
        "Share of mm by DE": f"{entry['share_of_mm']['mean']:.4f}",
        "Share of mm sampled": _with_interval(entry["monte_carlo_share_of_mm"]),
    }
