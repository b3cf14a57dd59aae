"""remimo bench."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from remimo_baselines.cli.console import progress_bar
from remimo_baselines.cli.flags import flag
from remimo_baselines.cli.options import (
    BETA_HELP,
    Ground,
    Json,
    MeasurementOptions,
    Steps,
    TaskOptions,
    given,
    numbers,
    with_options,
)
from remimo_baselines.cli.reading import FileOptions
from remimo_baselines.cli.results import Against, MinRate, Replace, show_results
from remimo_baselines.evaluation.benchmark import DEFAULT_BATCH_SIZE, benchmark
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.sets import BUDGETS_DBM, SCENARIO_DROPS, SCENARIO_EPISODES, problem_set
from remimo_baselines.evaluation.problems.suites import DEFAULT_SUITE, SUITES, load_suite
from remimo_baselines.evaluation.problems.tasks import LEADERBOARD
from remimo_baselines.evaluation.running.rows import answered
from remimo_env.model.problem import DEFAULT_BETA


@with_options
def bench(
    task: TaskOptions,
    measurement: MeasurementOptions,
    allocator: Annotated[
        list[str] | None,
        typer.Option(
            "--allocator",
            "-a",
            help="What to score; repeat it for more. A built-in name, with any options (best:effort=5), "
            "file.py:function, module:function, file.py:model for a Stable-Baselines3 model, or a trained agent's "
            "folder. NAME=ALLOCATOR names the entry, and "
            "NAME=FIRST,SECOND makes one entry of several training seeds.",
            show_default="the task's leaderboard",
        ),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(help=f"A frozen set of problems: {', '.join(SUITES)}.", show_default=DEFAULT_SUITE),
    ] = None,
    drops: Annotated[
        int | None,
        typer.Option(
            help="How many drops, which are placements of the users.",
            show_default=f"all of a file, else {SCENARIO_DROPS}, or {SCENARIO_EPISODES} episodes",
        ),
    ] = None,
    p_max_dbm: Annotated[
        str | None,
        typer.Option(
            help="Budgets of transmit power. Each drop is posed at each.",
            show_default=",".join(f"{dbm:g}" for dbm in BUDGETS_DBM),
        ),
    ] = None,
    beta: Annotated[float | None, typer.Option(help=BETA_HELP, show_default=str(DEFAULT_BETA))] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the drawn drops and noise.", show_default="0")] = None,
    monte_carlo: Annotated[
        int,
        typer.Option(metavar="SAMPLES", help="Check the scores against this many random draws of the fading."),
    ] = 0,
    out: Annotated[Path | None, typer.Option(help="Folder for the results and the report.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the interrupted run in --out.")] = False,
    force: Replace = False,
    jobs: Annotated[int, typer.Option(help="How many processes share the work.")] = 1,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the cluster of this Dask scheduler.")
    ] = None,
    batch_size: Annotated[
        int, typer.Option(help="Most problems that an allocator with allocate_batch gets at once.")
    ] = DEFAULT_BATCH_SIZE,
    json: Json = False,
    steps: Steps = None,
    against: Against = None,
    ground: Ground = None,
    min_rate: MinRate = None,
) -> None:
    """Score allocators on a frozen suite, or on other problems if any option describes some."""
    budgets = None if p_max_dbm is None else numbers("--p-max-dbm", p_max_dbm)
    chosen = {"drops": drops, "p_max_dbm": budgets, "beta": beta, "seed": seed, "steps": steps, "ground": ground}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    problems = _problems(task, suite, chosen | measurement.keywords())
    with progress_bar("bench", resumable=out is not None) as update:
        results = benchmark(
            allocator or LEADERBOARD,
            problems,
            monte_carlo_samples=monte_carlo,
            out=out,
            resume=resume,
            jobs=jobs,
            dask_address=dask,
            progress=update,
            force=force,
            batch_size=batch_size,
            against=against,
            min_rate=min_rate,
        )
    show_results(results, json, out)
    if not any(map(answered, results.rows)):
        raise ValueError(f"no allocator gave a single valid answer. The first cause: {results.rows[0].failure}")


def _problems(task: TaskOptions, suite: str | None, chosen: dict[str, Any]) -> ProblemSet:
    described = [*given(task, TaskOptions), *chosen]
    if not described:
        return load_suite(suite or DEFAULT_SUITE)
    if suite is not None:
        raise ValueError(
            f"a suite is frozen, so {flag(described[0])} does not go with --suite. "
            "For other problems, leave --suite out, and describe them with --channels and the other options"
        )
    problems = problem_set(**chosen, **task.settings())
    if task.loaded is None:
        return problems
    if "seed" in chosen and task.listed_drops and "pilot_dbm" not in problems.identity:
        raise ValueError("--seed has nothing to draw: a file's drops are taken in order")
    return replace(problems, identity=problems.identity | {"read_with": given(task, FileOptions)})
