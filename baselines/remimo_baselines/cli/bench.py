"""remimo bench."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from remimo_baselines.cli.console import note, progress_bar, show
from remimo_baselines.cli.options import Json, TaskOptions, flag, given, numbers, with_options
from remimo_baselines.cli.reading import FileOptions
from remimo_baselines.evaluation.benchmark import LEADERBOARD, benchmark
from remimo_baselines.evaluation.problem_sets import BUDGETS_DBM, SCENARIO_DROPS, ProblemSet, problem_set
from remimo_baselines.evaluation.report import method_note, summary_json
from remimo_baselines.evaluation.suites import DEFAULT_SUITE, SUITES, load_suite
from remimo_env.model.problem import DEFAULT_BETA


@with_options
def bench(
    task: TaskOptions,
    allocator: Annotated[
        list[str] | None,
        typer.Option(
            "--allocator",
            "-a",
            help="A built-in name, module:callable, file.py:callable or a trained agent. May be repeated.",
            show_default=", ".join(LEADERBOARD),
        ),
    ] = None,
    suite: Annotated[str | None, typer.Option(help=f"One of {', '.join(SUITES)}.", show_default=DEFAULT_SUITE)] = None,
    drops: Annotated[
        int | None,
        typer.Option(help="How many drops.", show_default=f"all of a file, {SCENARIO_DROPS} of a scenario"),
    ] = None,
    p_max_dbm: Annotated[
        str | None,
        typer.Option(
            help="The budgets that each drop is posed at.",
            show_default=",".join(f"{dbm:g}" for dbm in BUDGETS_DBM),
        ),
    ] = None,
    beta: Annotated[float | None, typer.Option(help="Weight of SE against EE.", show_default=str(DEFAULT_BETA))] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of a scenario's drops.", show_default="0")] = None,
    monte_carlo: Annotated[
        int,
        typer.Option(metavar="SAMPLES", help="Rescore by Monte Carlo with instantaneous interference too."),
    ] = 0,
    out: Annotated[Path | None, typer.Option(help="Folder for the results and the report.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the run in --out.")] = False,
    jobs: Annotated[int, typer.Option(help="Worker processes.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    json: Json = False,
) -> None:
    """Compare allocators on a frozen suite, or on other problems if any option describes some."""
    budgets = None if p_max_dbm is None else numbers("--p-max-dbm", p_max_dbm)
    chosen = {"drops": drops, "p_max_dbm": budgets, "beta": beta, "seed": seed}
    problems = _problems(task, suite, {name: value for name, value in chosen.items() if value is not None})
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
        )
    if json:
        print(summary_json(results), end="")
    else:
        first, *others = results.tables()
        show([first._replace(title=f"{results.headline}. {first.title}"), *others])
        note(method_note(results))
    if out is not None:
        note(f"wrote {out / 'report.html'} and the tables beside it")


def _problems(task: TaskOptions, suite: str | None, chosen: dict[str, Any]) -> ProblemSet:
    described = [*given(task, TaskOptions), *chosen]
    if not described:
        return load_suite(suite or DEFAULT_SUITE)
    if suite is not None:
        raise ValueError(f"a suite is frozen, so {flag(described[0])} does not go with --suite")
    if task.file and "seed" in chosen:
        raise ValueError("--seed applies to a scenario: a file's drops are taken in order")
    problems = problem_set(task.file.name if task.file else None, **chosen, **task.settings())
    return replace(
        problems,
        identity=problems.identity | {"read_with": given(task, FileOptions)} if task.file else problems.identity,
    )
