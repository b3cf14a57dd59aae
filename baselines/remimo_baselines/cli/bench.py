"""remimo bench."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import progress_bar
from remimo_baselines.cli.options import (
    BETA_HELP,
    MONTE_CARLO_HELP,
    Ground,
    Json,
    MeasurementOptions,
    Steps,
    TaskOptions,
    numbers,
    with_options,
)
from remimo_baselines.cli.problems import ProblemOptions
from remimo_baselines.cli.results import Against, MinRate, Replace, show_results, show_sweep
from remimo_baselines.evaluation.benchmark import DEFAULT_BATCH_SIZE, Options, benchmark
from remimo_baselines.evaluation.problems.sets import BUDGETS_DBM, SCENARIO_DROPS, SCENARIO_EPISODES
from remimo_baselines.evaluation.problems.suites import DEFAULT_SUITE, SUITES
from remimo_baselines.evaluation.running.rows import answered
from remimo_baselines.evaluation.sweeps.running import run_sweep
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
            "file.py:function, module:function, model.zip of Stable-Baselines3, or a trained agent's folder. "
            "NAME=ALLOCATOR names the entry, and NAME=FIRST,SECOND makes one entry of several training seeds.",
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
        typer.Option(metavar="SAMPLES", help=MONTE_CARLO_HELP, show_default="all of a file's, or else none"),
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
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="OPTION=VALUES",
            help="Run at each value of one option that describes the problems, and plot the scores against it: "
            "users=4,8,16, beams=32,64,128, beta=0,1,10 or suite=paper-v1,tr38901-v1.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Score allocators on a frozen suite, or on other problems if any option describes some."""
    budgets = None if p_max_dbm is None else numbers("--p-max-dbm", p_max_dbm)
    chosen = {"drops": drops, "p_max_dbm": budgets, "beta": beta, "seed": seed, "steps": steps, "ground": ground}
    described = ProblemOptions(task, measurement, chosen | {"suite": suite})
    options = Options(monte_carlo, resume, jobs, dask, force, batch_size, against, min_rate)
    entries = allocator or None
    if sweep is None:
        problems = described.problems()
        with progress_bar("bench", resumable=out is not None) as update:
            results = benchmark(entries, problems, out=out, progress=update, **asdict(options))
        show_results(results, json, out)
        rows = results.rows
    else:
        setting, values = described.read_sweep(sweep)
        with progress_bar("bench", resumable=out is not None) as update:
            study = run_sweep(entries, setting, values, partial(described.problems_at, setting), options, out, update)
        show_sweep(study, json, out)
        rows = [row for results in study.values() for row in results.rows]
    if not any(map(answered, rows)):
        raise ValueError(f"no allocator gave a single valid answer. The first cause: {rows[0].failure}")
