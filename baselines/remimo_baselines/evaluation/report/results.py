"""The results of a benchmark."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.report import leaderboards, titles
from remimo_baselines.evaluation.report.opening import (
    about_failures,
    about_one_entry,
    about_outage,
    about_samples,
    about_the_best,
    about_the_optimum,
    paragraph,
)
from remimo_baselines.evaluation.running.rows import Row, count_drops, have_rates, shares, user_rates
from remimo_baselines.evaluation.statistics.intervals import LEAST_DROPS_SHOWN
from remimo_baselines.evaluation.statistics.summaries import compare, summarise
from remimo_baselines.evaluation.storage.journal import Journal
from remimo_baselines.evaluation.storage.merging import read_merged
from remimo_baselines.output.tables import TEXT_WIDTH, Table, wrap
from remimo_env.model.checks import check_name
from remimo_env.model.units import FloatArray

if TYPE_CHECKING:
    import pandas

# Each share of a row, with the field that its RE is divided by.
REFERENCES = {"share_of_mm": "mm_re", "share_of_best": "best_re", "share_of_bound": "upper_re"}


@dataclass(frozen=True, repr=False)
class Results:
    """What `benchmark` and `load_results` return. Printing it gives the leaderboard, and any failures."""

    name: str
    """Of the problem set."""
    rows: list[Row]
    """One named tuple per problem, allocator and training seed."""
    settings: dict[str, Any]
    tracebacks: dict[str, str] = field(default_factory=dict)
    """The first traceback of each allocator that raised an exception."""
    versions: dict[str, str] = field(default_factory=dict)
    """Of the packages and the machine that the rows come from."""
    against: str | None = None
    """The entry that the report is about. All others are paired with it, unless a method is told another."""

    @cached_property
    def by_allocator(self) -> dict[str, list[Row]]:
        """Each allocator's rows, the best mean share of `mm` first."""
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.allocator].append(row)
        return dict(sorted(groups.items(), key=lambda item: -shares(item[1]).mean()))

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each allocator's statistics as plain values, the best first."""
        return {name: summarise(rows, self.settings.get("min_rate")) for name, rows in self.by_allocator.items()}

    @property
    def headline(self) -> str:
        """One line that says what was run."""
        return titles.headline(self.name, amount(self), titles.traits(self.settings), titles.origins(self.settings))

    def rates(self, name: str) -> FloatArray:
        """Return an allocator's (rows, K) rates in bit/s/Hz, in the order of `by_allocator[name]`.

        On an episode, a user's rate is its mean over the steps.
        """
        check_name("allocator", name, self.by_allocator)
        if not have_rates(self.by_allocator[name]):
            raise ValueError(f"{name} was scored by a release before 1.4.0, which kept no users' rates: run it again")
        return user_rates(self.by_allocator[name])

    def compare(self, first: str, second: str) -> dict[str, Any]:
        """Test two allocators against each other, problem by problem.

        Returns:
            "mean", the first's share of `mm` less the second's; "low" and "high", its 95% interval; and "wins",
            "ties" and "losses", as fractions of the problems. Shares within 0.0001 tie. The first is better if "low"
            is above zero.
        """
        for name in first, second:
            check_name("allocator", name, self.by_allocator)
        return compare(self.by_allocator[first], self.by_allocator[second])

    def comparisons(self, against: str | None = None) -> list[dict[str, Any]]:
        """Compare each allocator with the next in rank, or else with the one named."""
        pairs = list(pairwise(self.by_allocator))
        if against is None:
            against = self.against
        if against is not None:
            check_name("allocator", against, self.by_allocator)
            pairs = [(name, against) for name in self.by_allocator if name != against]
        return [{"first": first, "second": second} | self.compare(first, second) for first, second in pairs]

    def to_frame(self) -> "pandas.DataFrame":
        """Return the rows, with their shares, as a table of pandas, which must be installed."""
        try:
            import pandas
        except ModuleNotFoundError:
            raise ModuleNotFoundError("to_frame needs pandas: pip install pandas", name="pandas") from None
        frame = pandas.DataFrame(self.rows, columns=Row._fields)
        return frame.assign(**{name: frame["re"] / frame[field].astype(float) for name, field in REFERENCES.items()})

    def tables(self, against: str | None = None) -> list[Table]:
        """Return the leaderboard, the operating points, the shares by setting, the paired leads, and any failures."""
        details = leaderboards.details(self.summary) + _rescored(self)
        return [_leaderboard(self), *details, *_differences(self, against), *leaderboards.failures(self.summary)]

    def __repr__(self) -> str:
        return as_text(self.headline, opening(self), main_tables(self), self.tracebacks)


def main_tables(results: Results) -> list[Table]:
    """Return the leaderboard, the tables that the run was asked for, and any failures."""
    asked = _rescored(results)
    if results.against:
        asked += _differences(results)
    return [_leaderboard(results), *asked, *leaderboards.failures(results.summary)]


def as_text(headline: str, first_sentences: str, tables: Sequence[Table], tracebacks: Mapping[str, str]) -> str:
    """Return what printing a run or a sweep shows. The first table needs no title."""
    result, *others = tables
    parts = ["\n".join(wrap(f"{headline}. {first_sentences}", TEXT_WIDTH)) + "\n", result.text()]
    parts += [f"{table.title}\n{table.text()}" for table in others]
    return "\n".join(parts + leaderboards.tracebacks(tracebacks))


def _leaderboard(results: Results) -> Table:
    return leaderboards.leaderboard(results.summary, count_drops(results.rows), results.settings)


def _rescored(results: Results) -> list[Table]:
    return leaderboards.rescored(results.summary, has_intervals(results), results.settings)


def _differences(results: Results, against: str | None = None) -> list[Table]:
    if against is None and results.against is None and subject_of(results):
        return leaderboards.differences(subjects_leads(results), has_intervals(results))
    return leaderboards.differences(results.comparisons(against), has_intervals(results))


def amount(results: Results) -> str:
    """Return how many problems or episodes a run has, in words."""
    return titles.counted(len({row.problem for row in results.rows}), task_of(results.settings).unit)


def own_entries(results: Results) -> list[str]:
    """Return the entries that are not built in."""
    return [name for name in results.settings.get("allocators", ()) if name not in results.settings["built_in"]]


def is_batched(results: Results, name: str) -> bool:
    """Tell whether an entry was timed in batches."""
    return name in results.settings.get("batched", ())


def subject_of(results: Results) -> str | None:
    """Return the entry that a report is about: the one that `against` names, or else the only one of the user's own."""
    if results.against is not None:
        return results.against
    own = own_entries(results)
    return own[0] if len(own) == 1 else None


def subjects_leads(results: Results) -> list[dict[str, Any]]:
    """Compare the report's subject, if it has one, with each other entry."""
    subject = subject_of(results)
    if subject is None:
        return []
    others = [name for name in results.by_allocator if name != subject]
    return [{"first": subject, "second": name} | results.compare(subject, name) for name in others]


def has_intervals(results: Results) -> bool:
    """Tell whether a run has enough drops for an interval to be worth showing."""
    return count_drops(results.rows) >= LEAST_DROPS_SHOWN


def opening(results: Results) -> str:
    """Say in a few sentences what came out."""
    arguments = results.summary, results.compare, task_of(results.settings).score, has_intervals(results)
    subject = subject_of(results)
    scores = about_the_best(*arguments) if subject is None else about_one_entry(subject, *arguments)
    name = subject or next(iter(results.summary))
    optimum = about_the_optimum(name, results.summary[name])
    outage = about_outage(name, results.summary, results.settings.get("min_rate"))
    sampled = ""
    if "samples" in results.settings:
        entry = results.summary[name]
        sampled = about_samples(name, entry["monte_carlo_re"], entry["re"], results.settings["samples"]["kind"])
    return paragraph(about_failures(results.summary), scores, optimum, outage, sampled)


def as_results(journal: Journal, against: str | None = None) -> Results:
    """Return the results of a finished run."""
    return Results(journal.name, journal.rows(), journal.settings, journal.tracebacks, journal.versions, against)


def load_results(folder: str | os.PathLike[str], *more: str | os.PathLike[str]) -> Results:
    """Read the finished run in a folder of any release. The statistics are computed afresh from its rows.

    Args:
        folder: The `out` of `benchmark`, or the `--out` of `remimo bench` or `remimo compare`.
        more: Other runs on the same problems, whose entries are merged in.
    """
    return as_results(read_merged([Path(each) for each in (folder, *more)]))
