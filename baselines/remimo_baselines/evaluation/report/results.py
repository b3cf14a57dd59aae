"""The results of a benchmark."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.report import leaderboards
from remimo_baselines.evaluation.running.rows import Row, shares
from remimo_baselines.evaluation.statistics.intervals import by_seed_and_drop, mean_interval
from remimo_baselines.evaluation.statistics.summaries import summarise
from remimo_baselines.output.tables import TEXT_WIDTH, Table, wrap
from remimo_env.model.checks import check_name
from remimo_env.model.units import FloatArray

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
        count, unit = len({row.problem for row in self.rows}), task_of(self.settings).unit
        return f"{self.name}: {count:,} {unit if count == 1 else f'{unit}s'}"

    def compare(self, first: str, second: str) -> dict[str, Any]:
        """Test two allocators against each other, problem by problem.

        Returns:
            "mean", the first's share of `mm` less the second's; "low" and "high", its 95% interval; and "wins",
            the fraction of problems on which the first is strictly ahead. The first is better if "low" is above zero.
        """
        grids, per_problem = [], []
        for name in first, second:
            check_name("allocator", name, self.by_allocator)
            rows = self.by_allocator[name]
            grids.append(by_seed_and_drop(rows, shares(rows)))
            per_problem.append(_by_problem(rows))
        return {**mean_interval(*grids), "wins": float(np.mean(np.greater(*per_problem)))}

    def comparisons(self, against: str | None = None) -> list[dict[str, Any]]:
        """Compare each allocator with the next in rank, or else with the one named."""
        pairs = list(pairwise(self.by_allocator))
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
        return frame.assign(share_of_mm=shares(self.rows), share_of_best=shares(self.rows, reference="best_re"))

    def tables(self, against: str | None = None) -> list[Table]:
        """Return the leaderboard, the operating points, the shares by setting, `comparisons`, and any failures."""
        return [
            leaderboards.leaderboard(self),
            *leaderboards.details(self),
            *leaderboards.differences(self.comparisons(against)),
            *leaderboards.failures(self),
        ]

    def __repr__(self) -> str:
        parts = ["\n".join(wrap(self.headline, TEXT_WIDTH)) + "\n", leaderboards.leaderboard(self).text()]
        parts += [f"{table.title}\n{table.text()}" for table in leaderboards.failures(self)]
        return "\n".join(parts + leaderboards.tracebacks(self))


def _by_problem(rows: list[Row]) -> FloatArray:
    """Return each problem's share of `mm`, as the mean over training seeds."""
    _, problems = np.unique([row.problem for row in rows], return_inverse=True)
    return np.bincount(problems, shares(rows)) / np.bincount(problems)
