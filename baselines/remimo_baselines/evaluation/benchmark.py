"""Run a benchmark."""

import os
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import remimo_env
from remimo_baselines.evaluation import workers
from remimo_baselines.evaluation.entrants import entrants
from remimo_baselines.evaluation.journal import JOURNAL_FILE, open_journal
from remimo_baselines.evaluation.problem_sets import ProblemSet
from remimo_baselines.evaluation.report import REPORT_FILES, write_report
from remimo_baselines.evaluation.results import Results
from remimo_baselines.evaluation.scoring import Job
from remimo_baselines.evaluation.suites import DEFAULT_SUITE, load_suite
from remimo_env.model.checks import check_count

LEADERBOARD = (
    "uniform",
    "random",
    "proportional",
    "strongest-user",
    "greedy",
    "ppo",
    "neural",
    "mm",
    "fast",
    "best",
)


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
) -> Results:
    """Score allocators on the same problems. A failure is scored as zero, and the run goes on.

    Args:
        allocators: One, a list, or a dictionary from names to them. Each is a built-in name, "module:callable",
            "file.py:callable", the path of a trained agent, a callable, or a Stable-Baselines3 model.
        problems: The name of a suite, or a `problem_set`.
        monte_carlo_samples: If positive, rescore by Monte Carlo with instantaneous interference too.
        out: A folder for the results as they come, and for the report.
        resume: Carry on the run in `out`, if there is one. Its settings must be the same.
        jobs: Worker processes.
        dask_address: A Dask scheduler to run on instead.
        progress: Called with the number of finished problems and their total.
    """
    samples, jobs = (
        check_count("monte_carlo_samples", monte_carlo_samples, least=0),
        check_count("jobs", jobs),
    )
    if dask_address is not None and jobs > 1:
        raise ValueError("give either jobs or a Dask address, not both")
    if resume and out is None:
        raise ValueError("resuming needs the folder of the run: give --out")
    chosen = problems if isinstance(problems, ProblemSet) else load_suite(problems)
    job = Job(uuid.uuid4().hex, entrants(allocators), samples)
    identities = {entrant.name: entrant.identity for entrant in job.entrants}
    settings = chosen.identity | {
        "allocators": identities,
        "monte_carlo_samples": samples,
        "remimo": remimo_env.__version__,
    }
    folder = None if out is None else _checked_folder(Path(out))

    with open_journal(folder, settings, resume) if folder else nullcontext() as journal:
        rows = journal.rows if journal else []
        remaining = sorted(set(range(chosen.count)) - {row.problem for row in rows})
        report = progress or (lambda done, total: None)
        report(chosen.count - len(remaining), chosen.count)
        for finished in workers.run(job, chosen.case, remaining, jobs, dask_address):
            if journal:
                journal.append(finished)
            rows += [row for problem in finished for row in problem]
            report(len(rows) // len(job.entrants), chosen.count)
        rows.sort(key=lambda row: row.problem)
        results = Results(chosen.name, rows, settings)
        if folder:
            write_report(results, folder)
    return results


def _checked_folder(folder: Path) -> Path:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the results need a folder")
    if not (folder / JOURNAL_FILE).exists():
        for name in REPORT_FILES:
            if (folder / name).exists():
                raise ValueError(f"{folder} already holds {name}, which would be replaced: choose another folder")
    return folder
