"""Score allocations on the samples that their channels came with.

That happens in the process of the run. The samples are hundreds of times as large as the allocations, so the workers
send those here, and get no samples.
"""

from collections.abc import Iterable, Iterator

from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.running.scoring import Allocations, Scores
from remimo_env import Problem
from remimo_env.model.monte_carlo import Fades, score_on_fades


def with_sampled_scores(finishing: Iterable[Scores], problems: ProblemSet, count: int) -> Iterator[Scores]:
    """Fill in the sampled RE of each new row, and that of `mm`. A `count` of zero takes all samples."""
    drop = None
    for scores in finishing:
        completed = []
        for rows in scores.rows:
            case = problems.case(rows[0].problem)
            if case.drop != drop:  # A drop's problems mostly follow each other.
                drop = case.drop
                fades = case.fades(count or None)
            completed.append(_rescored(rows, scores.allocations[case.number], case.true_problem, fades))
        yield scores._replace(rows=completed)


def _rescored(rows: list[Row], allocations: Allocations, problem: Problem, fades: Fades) -> list[Row]:
    mm_re = score_on_fades(problem, allocations.of_mm, fades).re
    completed = []
    for row in rows:
        power_w = allocations.of_entries.get((row.allocator, row.training_seed))
        if power_w is not None:  # A row from before a resumed run has its score already.
            row = row._replace(monte_carlo_re=score_on_fades(problem, power_w, fades).re)
        completed.append(row._replace(monte_carlo_mm_re=mm_re))
    return completed
