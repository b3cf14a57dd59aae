"""The results of a benchmark."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.report import leaderboards
from remimo_baselines.evaluation.running.rows import Row, shares
from remimo_baselines.evaluation.statistics.summaries import compare, summarise
from remimo_baselines.evaluation.storage.journal import Journal
from remimo_baselines.evaluation.storage.merging import read_merged
from remimo_baselines.output.tables import TEXT_WIDTH, Table, wrap
from remimo_env.model.checks import check_name

if TYPE_CHECKING:
    import pandas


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
    """The allocator that all others are paired with, unless a method is told another."""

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
        return {name: summarise(rows) for name, rows in self.by_allocator.items()}

    @property
    def headline(self) -> str:
        """One line that says what was run."""
        count = len({row.problem for row in self.rows})
        unit = task_of(self.settings).unit
        headline = f"{self.name}: {count:,} {unit}" + ("" if count == 1 else "s")
        if "channels_name" in self.settings:
            headline += f" from {self.settings['channels_name']}"
        if "ground" in self.settings:
            headline += f" on {self.settings['ground']} ground"
        return headline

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
        if (against := self.against if against is None else against) is not None:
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
        return frame.assign(share_of_mm=shares(self.rows), share_of_best=shares(self.rows, reference="best_re"))

    def tables(self, against: str | None = None) -> list[Table]:
        """Return the leaderboard, the operating points, the shares by setting, `comparisons`, and any failures."""
        details, differences = leaderboards.details(self.summary), leaderboards.differences(self.comparisons(against))
        return [self._leaderboard(), *details, *differences, *leaderboards.failures(self.summary)]

    def _leaderboard(self) -> Table:
        drops = len({row.drop for row in self.rows})
        return leaderboards.leaderboard(self.summary, drops, self.settings)

    def __repr__(self) -> str:
        parts = ["\n".join(wrap(f"{self.headline}. {opening(self)}", TEXT_WIDTH)) + "\n", self._leaderboard().text()]
        tables = leaderboards.differences(self.comparisons() if self.against else [])
        parts += [f"{table.title}\n{table.text()}" for table in tables + leaderboards.failures(self.summary)]
        return "\n".join(parts + leaderboards.tracebacks(self.tracebacks))


def opening(results: Results) -> str:
    """Say what the best entry gets, and whether its lead over the second is established."""
    (best, *others), score = results.summary, task_of(results.settings).score
    gets = f"{results.summary[best]['share_of_mm']['mean']:.2%} of the {score} that mm gets with the true statistics."
    if not others:
        return f"{best} gets {gets}"
    first, lead = f"{best} scores highest, with {gets}", results.compare(best, others[0])
    if lead["ties"] == 1:
        return f"{first} It ties with {others[0]} throughout."
    margin = f"{first} Its lead over {others[0]}, {100 * lead['mean']:.2f} percentage points,"
    if lead["low"] is None:
        return f"{margin} rests on one drop."
    status = "established" if lead["low"] > 0 else "not established"
    return f"{margin} is {status} (95% interval: {100 * lead['low']:.2f} to {100 * lead['high']:.2f})."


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
