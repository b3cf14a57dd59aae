"""The tables of a benchmark."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from remimo_baselines.allocators.solvers.qos import Qos
from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.statistics.intervals import LEAST_DROPS_SHOWN, ROUGH_BELOW_DROPS
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS, OUTAGE_MARGIN, OUTCOMES, Breakdown
from remimo_baselines.output.escaping import plain
from remimo_baselines.output.tables import Table
from remimo_env.model.panel import Panel, grid_name

Statistics = Mapping[str, Any]
Summary = Mapping[str, Statistics]
"""Each entry's statistics, the best first."""
_SHOWN_CAUSES = 3
_SEEDS = "share_of_mm_by_training_seed"


def leaderboard(summary: Summary, drops: int, settings: Mapping[str, Any]) -> Table:
    """Rank the entries, with a note on what a reader must know."""
    has_intervals = drops >= LEAST_DROPS_SHOWN
    title = "Leaderboard, with 95% intervals" if has_intervals else "Leaderboard"
    table = _table(summary, title, partial(_leading_cells, summary, has_intervals, "min_rate" in settings))
    return table._replace(note=" ".join(notes(summary, drops, settings)))


def for_a_paper(summary: Summary, drops: int, settings: Mapping[str, Any]) -> Table:
    """Rank the entries with what a paper shows of them: the RE, its share and the time."""
    has_intervals = drops >= LEAST_DROPS_SHOWN
    title = "Leaderboard, with 95% margins" if has_intervals else "Leaderboard"
    table = _table(summary, title, partial(_printed_cells, summary, has_intervals, "min_rate" in settings))
    score = task_of(settings).score
    meaning = f"Share of mm: the {score} relative to the MM solver of You et al. (2020) with the true statistics."
    return table._replace(note=" ".join([meaning, *notes(summary, drops, settings)]))


def details(summary: Summary) -> list[Table]:
    """Return the operating points, and the shares by each setting and training seed."""
    tables = [_table(summary, "Mean operating point", _operating_cells)]
    labels = short_names(summary)
    for breakdown in breakdowns(summary):
        levels = [f"{dbm} dBm" for dbm in next(iter(summary.values()))[breakdown.means]]
        rows = [[labels[name], *_formatted(entry[breakdown.means].values())] for name, entry in summary.items()]
        tables.append(Table(f"Share of mm by {breakdown.label}", ["Allocator", *levels], rows))
    return tables + _by_training_seed(summary)


def rescored(summary: Summary, has_intervals: bool, settings: Mapping[str, Any]) -> list[Table]:
    """Return the table of scores by Monte Carlo, if there are any."""
    if not _has(summary, "monte_carlo_re"):
        return []
    cells = partial(_rescored_cells, has_intervals=has_intervals)
    how = f"on the channels' own {settings['samples']['kind']}" if "samples" in settings else "by Monte Carlo"
    return [_table(summary, f"Rescored {how}, with instantaneous interference", cells)]


def short_names(names: Collection[str]) -> dict[str, str]:
    """Return what tables and plots call each entry. A planner over another allocator gets a name that fits one line."""
    labels = {}
    for name in names:
        label = re.sub(r"^(look-ahead|planner):allocator=tracking-(\w+)$", r"\1 (\2)", name)
        labels[name] = name if label in names else label
    return labels


def breakdowns(summary: Summary) -> list[Breakdown]:
    """Return the settings that these results have several levels of."""
    first = next(iter(summary.values()))
    return [each for each in BREAKDOWNS if len(first.get(each.means, ())) > 1]


def differences(comparisons: Sequence[Statistics], has_intervals: bool) -> list[Table]:
    """Return the table of paired comparisons, if there are any."""
    labels = short_names({each[side] for each in comparisons for side in ("first", "second")})
    rows = []
    for each in comparisons:
        lead = mean_text(each, has_intervals, "+.4f")
        rows.append((labels[each["first"]], labels[each["second"]], lead, *(f"{each[name]:.0%}" for name in OUTCOMES)))
    columns = ("Allocator", "Against", "Lead in share of mm", *map(str.capitalize, OUTCOMES))
    title = "Paired differences, with 95% intervals" if has_intervals else "Paired differences"
    return [Table(title, columns, rows, (0, 1))] if rows else []


def failures(summary: Summary) -> list[Table]:
    """Return the table of failures by cause, if there are any."""
    rows = []
    for name, entry in summary.items():
        counts = list(entry["failure_causes"].items())
        rows += [(name, str(count), cause) for cause, count in counts[:_SHOWN_CAUSES]]
        rest = sum(count for _, count in counts[_SHOWN_CAUSES:])
        if rest:
            rows.append((name, str(rest), "other messages, listed in the CSV and the JSON"))
    episodes = _has(summary, "worst_rate")
    title = "Episodes with failed steps, which sent nothing" if episodes else "Failures, scored as zero"
    return [Table(title, ("Allocator", "Count", "Cause"), rows, (0, 2))] if rows else []


def tracebacks(first: Mapping[str, str]) -> list[str]:
    """Return each entry's first traceback, under its name."""
    return [f"The first exception in {plain(name)}:\n{text}\n" for name, text in first.items()]


def notes(summary: Summary, drops: int, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield what a reader of these scores must know."""
    if "mm" in summary and _has(summary, "share_of_mm_by_pilot"):
        yield "The entry mm sees only the measurement, as all entries do. Shares are of mm with the true statistics."
    if "min_rate" in settings:
        rate = settings["min_rate"]
        yield f"The outage is the share of users more than {OUTAGE_MARGIN:.0%} below {rate:g} bit/s/Hz."
        for name, texts in settings["built_in"].items():
            targets = {_rate_solved_for(text) for text in texts if text.partition(":")[0] == "qos"}
            for target in sorted(targets - {rate}):
                yield f"{name} solves for {target:g} bit/s/Hz. For {rate:g}, enter qos:min_rate={rate:g}."
        unknown = [name for name, entry in summary.items() if "outage" not in entry]
        if unknown:
            yield f"The outage of {', '.join(unknown)} is unknown: releases before 1.4.0 kept no users' rates."
    if 1 < drops < LEAST_DROPS_SHOWN:
        yield f"Intervals need at least {LEAST_DROPS_SHOWN} drops, and this run has {drops}."
    elif 1 < drops < ROUGH_BELOW_DROPS:
        yield f"With only {drops} drops, the intervals are rough, and can be far too wide or too narrow."
    for name, label in short_names(summary).items():
        if label != name:
            yield f"{label} is {name}."
        if _SEEDS in summary[name]:
            covered = ", which its interval covers too" if drops >= LEAST_DROPS_SHOWN else ""
            yield f"{label} is the mean of {len(summary[name][_SEEDS])} training seeds{covered}."
        if summary[name].get("unconverged"):
            solves = "{unconverged:,} of {solves:,} solves".format_map(summary[name])
            yield f"{label} did not converge in {solves}, and is scored on what it returned."
    if "panels" in settings:
        grids = {name: grid_name(Panel(**panel)) if panel else "none" for name, panel in settings["panels"].items()}
        told = ", ".join(f"{name}: {grid}" for name, grid in grids.items())
        yield f"Not like for like: the entries were told different panels ({told})."
    for name, trials in settings.get("differing", {}).items():
        yield (
            f"{name} differs between processes: on the same two problems it got {trials}. "
            "It answers at random, or the processes gave it other weights."
        )
    failed_batches = settings.get("failed_batches", {})
    batched = [name for name in settings.get("batched", ()) if name not in failed_batches]
    if batched:
        yield f"The time of {', '.join(batched)} is from batches, divided by their size."
    for name, cause in failed_batches.items():
        yield f"A batch of {name} failed ({cause}), so its time includes single calls."


def _rate_solved_for(qos_entry: str) -> float:
    given = re.search(r"min[_-]rate=([-+.\deE]+)", qos_entry)
    return float(given[1] if given else Qos.min_rate)  # type: ignore[arg-type]


def _by_training_seed(summary: Summary) -> list[Table]:
    shares = {name: entry[_SEEDS] for name, entry in summary.items() if _SEEDS in entry}
    if not shares:
        return []
    most = max(map(len, shares.values()))
    rows = [[name, *_formatted(own), *[""] * (most - len(own))] for name, own in shares.items()]
    return [Table("Share of mm by training seed", ["Allocator", *(f"Seed {seed}" for seed in range(most))], rows)]


def _has(summary: Summary, statistic: str) -> bool:
    return all(statistic in entry for entry in summary.values())


def _table(summary: Summary, title: str, cells: Callable[[Statistics], dict[str, str]]) -> Table:
    labels = short_names(summary)
    rows = [{"Allocator": labels[name]} | cells(entry) for name, entry in summary.items()]
    return Table(title, list(rows[0]), [list(row.values()) for row in rows])


def _formatted(shares: Iterable[float]) -> list[str]:
    return [f"{share:.4f}" for share in shares]


def mean_text(share: Statistics, with_interval: bool, form: str = ".4f") -> str:
    """Return a mean as a table shows it."""
    if not with_interval:
        return f"{share['mean']:{form}}"
    return f"{share['mean']:{form}} [{share['low']:{form}}, {share['high']:{form}}]"


def with_margin(share: Statistics, form: str = ".3f") -> str:
    """Return a mean with the wider side of its interval, for tables that have several such columns."""
    margin = max(share["high"] - share["mean"], share["mean"] - share["low"])
    return f"{share['mean']:{form}} ± {margin:{form}}"


def share_with_margin(entry: Statistics, has_intervals: bool) -> str:
    """Return an entry's share of `mm` as a narrow table shows it."""
    share = entry["share_of_mm"]
    return with_margin(share, ".4f") if has_intervals else f"{share['mean']:.4f}"


def bound_text(entry: Statistics) -> str:
    """Return an entry's share of the bound as a table shows it: rounded down, so that it is still proven."""
    return f"{math.floor(1e4 * entry['share_of_bound']['mean']) / 1e4:.4f}"


def outage_text(entry: Statistics) -> str:
    """Return an entry's outage as a table shows it."""
    return f"{entry['outage']['mean']:.1%}" if "outage" in entry else "?"


def _leading_cells(summary: Summary, has_intervals: bool, with_outage: bool, entry: Statistics) -> dict[str, str]:
    cells = {"Share of mm": mean_text(entry["share_of_mm"], has_intervals)}
    if with_outage:
        cells["Outage"] = outage_text(entry)
    cells["Share of best known"] = f"{entry['share_of_best']['mean']:.4f}"
    if _has(summary, "share_of_bound"):
        cells["Share of bound"] = bound_text(entry)
    if "worst_rate" in entry:
        cells["Worst user's rate"] = f"{entry['worst_rate']:.2f}"
    else:
        cells["Worst 5%"] = f"{entry['worst_5_percent']:.3f}"
    return cells | _time_and_failures(summary, entry)


def _printed_cells(summary: Summary, has_intervals: bool, with_outage: bool, entry: Statistics) -> dict[str, str]:
    cells = _re_cell(entry) | {"Share of mm": share_with_margin(entry, has_intervals)}
    if with_outage:
        cells["Outage"] = outage_text(entry)
    if _has(summary, "share_of_bound"):
        cells["Share of bound"] = bound_text(entry)
    return cells | _time_and_failures(summary, entry)


def _time_and_failures(summary: Summary, entry: Statistics) -> dict[str, str]:
    """The failures get a column only if there are some."""
    if "worst_rate" in entry:
        time, failed, count = "Time per step (ms)", "Failed steps", entry["failed_steps"]
    else:
        time, failed, count = "Time (ms)", "Failed", entry["failures"]
    cells = {time: f"{1e3 * entry['seconds']:.2f}"}
    if any(each["failures"] for each in summary.values()):
        cells[failed] = str(count)
    return cells


def _re_cell(entry: Statistics) -> dict[str, str]:
    return {"Fair RE (bit/J/Hz)" if "worst_rate" in entry else "RE (bit/J/Hz)": f"{entry['re']:#.4g}"}


def _operating_cells(entry: Statistics) -> dict[str, str]:
    return _re_cell(entry) | {
        "SE (bit/s/Hz)": f"{entry['se']:#.4g}",
        "EE (Mbit/J)": f"{entry['ee'] / 1e6:#.4g}",
        "Power (W)": f"{entry['transmit_power_w']:#.3g}",
        "Served": f"{entry['users_served']:.2f}",
        "Jain": f"{entry['jain']:.3f}",
    }


def _rescored_cells(entry: Statistics, has_intervals: bool) -> dict[str, str]:
    return {
        "RE by DE": f"{entry['re']:#.4g}",
        "RE sampled": f"{entry['monte_carlo_re']:#.4g}",
        "Share of mm by DE": f"{entry['share_of_mm']['mean']:.4f}",
        "Share of mm sampled": mean_text(entry["monte_carlo_share_of_mm"], has_intervals),
    }
