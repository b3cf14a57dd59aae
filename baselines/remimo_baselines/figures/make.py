"""Measure, draw and write all figures."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from remimo_baselines.evaluation.running.threads import ONE_THREAD_VARIABLES
from remimo_baselines.figures import experiments
from remimo_baselines.figures.claims import Claim, check_claims
from remimo_baselines.figures.curves import Curves
from remimo_baselines.figures.designs import Design, draw
from remimo_baselines.figures.experiments import FULL, QUICK, Drop, Experiment, Plan, Point
from remimo_baselines.output.files import refuse_to_overwrite, save_figure, write_csv
from remimo_env.model.checks import check_count

_BUDGET_LABEL = "Budget (dBm)"
_WEIGHT_LABEL = "βW/P_tot = 0.5"
_WARM_START_CAPTION = "Each point is the best of mm from uniform power and from the neighbouring points' solutions."
FIGURES: dict[str, tuple[Experiment, Design]] = {
    "1-rate-expressions": (
        experiments.rate_expressions,
        Design(
            "Rates with instantaneous and with mean interference",
            "Both are sampled at mm's allocation, for K users with N antennas each and M beams.",
            _BUDGET_LABEL,
            ("se",),
        ),
    ),
    "2-antennas": (
        experiments.antennas,
        Design(
            "Optimising the DE, and sampled rates",
            "DE is mm, scored by the deterministic equivalent. Monte Carlo is sample-average, scored on fresh samples.",
            _BUDGET_LABEL,
            ("re",),
            ("DE", "Monte Carlo"),
        ),
    ),
    "3-beta": (
        experiments.weighting,
        Design("The weighting factor, at 45 dBm", _WARM_START_CAPTION, "β", ("ee", "se")),
    ),
    "4-trade-off": (
        experiments.objectives,
        Design(
            f"The trade-off as the budget rises, {_WEIGHT_LABEL}",
            f"The budget rises to the right. {_WARM_START_CAPTION}",
            "se",
            ("ee",),
        ),
    ),
    "5-objectives": (
        experiments.objectives,
        Design(f"The three objectives, {_WEIGHT_LABEL}", _WARM_START_CAPTION, _BUDGET_LABEL, ("ee", "se")),
    ),
    "6-convergence": (
        experiments.convergence,
        Design("Convergence of mm", "Step 0 is uniform power, at four budgets.", "MM step", ("re",), ("safeguarded",)),
    ),
    "7-multistart": (
        experiments.multistart,
        Design(
            "One start, several, and a search",
            "mm starts from uniform power, mm-multistart from random allocations too, and best searches further.",
            _BUDGET_LABEL,
            ("re",),
        ),
    ),
    "8-safeguard": (
        experiments.convergence,
        Design(
            "Algorithm 1 as printed, and safeguarded",
            "The safeguard is a line search on the RE in each step. This figure is not in the paper.",
            "MM step",
            ("re",),
        ),
    ),
}


def make_figures(
    out: Path, quick: bool, seed: int, jobs: int, force: bool, progress: Callable[[int, int], object]
) -> list[Claim]:
    """Write each figure as PNG, PDF and CSV, and the claims as CSV. Return the claims, without verdicts if `quick`."""
    check_count("seed", seed, least=0)
    check_count("jobs", jobs)
    refuse_to_overwrite(
        [out / "claims.csv", *(out / f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf", "csv"))],
        force,
    )
    out.mkdir(parents=True, exist_ok=True)
    plan = QUICK if quick else FULL
    points: dict[Experiment, list[Point]] = {experiment: [] for experiment, _ in FIGURES.values()}
    tasks = [(experiment, Drop(seed, number)) for number in range(plan.drops) for experiment in points]
    with _measurements(plan, tasks, jobs) as finished:
        for done, (found, (experiment, _)) in enumerate(zip(finished, tasks, strict=True), 1):
            points[experiment] += found
            progress(done, len(tasks))
    measured = {experiment.__name__: Curves(found) for experiment, found in points.items()}

    for name, (experiment, design) in FIGURES.items():
        curves = measured[experiment.__name__]
        figure = draw(design, curves, f"Means over {plan.drops} drops of suburban-macro, seed {seed}.")
        for kind in ("png", "pdf"):
            save_figure(figure, out / f"{name}.{kind}")
        columns = ("x", "value", "drops", "seed", "quantity", "series", "group")
        rows = [(each.x, each.value, plan.drops, seed, each.quantity, each.series, each.group) for each in curves.means]
        write_csv(out / f"{name}.csv", columns, rows, text_columns=3)
    claims = check_claims(measured, judge=not quick)
    write_csv(out / "claims.csv", Claim._fields, claims)
    return claims


@contextmanager
def _measurements(plan: Plan, tasks: Sequence[tuple[Experiment, Drop]], jobs: int) -> Iterator[Iterator[list[Point]]]:
    """Provide each task's points, in the order of the tasks. One job runs in the calling process."""
    measure = partial(_measure, plan)
    if jobs == 1:
        yield map(measure, tasks)
        return
    # The workers are spawned, because it is not safe to fork a process that has threads.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_limit_worker_threads)
    try:
        yield pool.map(measure, tasks)
    finally:
        # After an error or an interrupt, the tasks that are still waiting must not run.
        pool.shutdown(cancel_futures=True)


def _limit_worker_threads() -> None:
    """Give one thread to libraries that load during a task. `threadpool_limits` reaches only those already loaded."""
    os.environ.update(ONE_THREAD_VARIABLES)


def _measure(plan: Plan, task: tuple[Experiment, Drop]) -> list[Point]:
    experiment, drop = task
    with threadpool_limits(1):  # The matrices are tiny, and more threads only wait for each other.
        return list(experiment(plan, drop))
