"""Run a benchmark."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from itertools import groupby
from pathlib import Path
from typing import Any

import remimo_env
from remimo_baselines.evaluation.problems.cases import Case, OneStep, ProblemSet
from remimo_baselines.evaluation.problems.suites import DEFAULT_SUITE, load_suite
from remimo_baselines.evaluation.problems.tasks import LEADERBOARD, task_of
from remimo_baselines.evaluation.report.files import write_report
from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.entrants import Entrant, entrants
from remimo_baselines.evaluation.running.playing import takes_batches
from remimo_baselines.evaluation.running.scoring import Job
from remimo_baselines.evaluation.running.workers import Workers
from remimo_baselines.evaluation.storage.journal import JOURNAL_FILE, Journal, read_journal
from remimo_baselines.evaluation.storage.merging import as_results, claimed, clear_report
from remimo_baselines.evaluation.storage.resuming import check_resumable
from remimo_env.model.checks import MAX_PROBLEM_ENTRIES, check_count

DEFAULT_BATCH_SIZE = 16
# Enough to hide the cost of sending a chunk to a worker, and so few that a killed run loses little.
_DECISIONS_PER_CHUNK = 4


def benchmark(
    allocators: Any = LEADERBOARD,
    problems: str | ProblemSet = DEFAULT_SUITE,
    *,
    monte_carlo_samples: int = 0,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int = 1,
    dask_address: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    force: bool = False,
    batch_size: int = DEFAULT_BATCH_SIZE,
) -> Results:
    """Score allocators on the same problems. A failed decision sends nothing, and the run goes on.

    An allocator's method `reset()`, if it has one, is called before each episode or single problem. Its method
    `allocate_batch(problems)`, if it has one, is called in its place, and returns (B, K, M) watts.

    Args:
        allocators: One, a list, or a dictionary from names to them. Each is a built-in name with any options
            ("best:effort=5"), "module:callable", "file.py:callable", the path of a trained agent, a callable, or a
            Stable-Baselines3 model. In a dictionary, a list is one entry's training seeds. Left out, they are
            the leaderboard of the problems' task.
        problems: The name of a suite, or a `problem_set`.
        monte_carlo_samples: If positive, rescore by Monte Carlo with instantaneous interference too.
        out: A folder for the results as they come, and for the report.
        resume: Carry on the run in `out`, if there is one. Its settings and its allocators' answers must be the same.
        jobs: Worker processes.
        dask_address: A Dask scheduler to run on instead.
        progress: Called with the number of finished problems and their total.
        force: Replace the run in `out`, if there is one.
        batch_size: The most problems that `allocate_batch` gets at once.
    """
    samples = check_count("monte_carlo_samples", monte_carlo_samples, least=0)
    workers, batch_size = Workers(jobs, dask_address), check_count("batch_size", batch_size)
    if resume and out is None:
        raise ValueError("resuming needs the folder of the run: give --out")
    if resume and force:
        raise ValueError("give either --resume, which keeps the finished problems, or --force, which drops them")
    chosen = problems if isinstance(problems, ProblemSet) else load_suite(problems)
    if samples and not isinstance(chosen.case(0).start(), OneStep):
        raise ValueError("Monte Carlo rescores single problems, and cannot rescore episodes")
    if allocators is LEADERBOARD:
        allocators = task_of(chosen.identity).leaderboard
    job = Job(uuid.uuid4().hex, entrants(allocators), samples)
    settings = chosen.identity | _run_settings(job.entrants, samples)
    folder, report = None if out is None else Path(out), progress or (lambda done, total: None)

    with claimed(folder, resume, force) if folder else nullcontext():
        journal = Journal(chosen.name, chosen.count, settings)
        if folder:
            if resume and (folder / JOURNAL_FILE).exists():
                earlier = read_journal(folder)
                check_resumable(folder, earlier, settings, job, chosen, workers)
                journal.add(list(earlier.problems.values()), earlier.tracebacks, None)
                versions = [*earlier.settings["remimo"].split(", "), settings["remimo"]]
                settings["remimo"] = ", ".join(dict.fromkeys(versions))
            else:
                clear_report(folder)
            journal.write(folder)
        remaining = [number for number in range(chosen.count) if number not in journal.problems]
        report(len(journal.problems), chosen.count)
        for scores in workers.run(job, _chunks(chosen, remaining, batch_size if "batched" in settings else None)):
            journal.add(scores.rows, scores.tracebacks, folder)
            report(len(journal.problems), chosen.count)
        results = as_results(journal)
        if folder:
            write_report(results, folder)
    return results


def _run_settings(entered: Sequence[Entrant], monte_carlo_samples: int) -> dict[str, Any]:
    origins = {name: ",".join(each.origin for each in seeds) for name, seeds in groupby(entered, lambda e: e.name)}
    settings = {"allocators": origins, "monte_carlo_samples": monte_carlo_samples, "remimo": remimo_env.__version__}
    batched = list(dict.fromkeys(each.name for each in entered if takes_batches(each.ready())))
    return settings | {"batched": batched} if batched else settings


def _chunks(problems: ProblemSet, numbers: Sequence[int], batch_size: int | None) -> Iterator[list[Case]]:
    """Cut the cases at the same places in every run, so that a batch does not depend on the workers."""
    episode = problems.case(0).start()
    fitting = MAX_PROBLEM_ENTRIES // episode.problem.omega.size
    size = max(1, min(batch_size or _DECISIONS_PER_CHUNK // episode.steps, fitting))
    for _, chunk in groupby(numbers, lambda number: number // size):
        yield [problems.case(number) for number in chunk]
