"""Measure, draw and write all figures."""

from collections.abc import Callable
from pathlib import Path

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from remimo_baselines.figures import experiments
from remimo_baselines.figures.claims import Claim, check_claims
from remimo_baselines.figures.curves import Curves
from remimo_baselines.figures.drawing import Design, draw
from remimo_baselines.figures.experiments import FULL, QUICK, Drop, Experiment, Plan, Point
from remimo_baselines.output.files import refuse_to_overwrite, save_figure, write_csv
from remimo_env.model.checks import check_count

_BUDGET, _WEIGHT = "Budget (dBm)", "βW/P_tot = 0.5"
FIGURES: dict[str, tuple[Experiment, Design]] = {
    "1-rate-expressions": (
        experiments.rate_expressions,
        Design("Rates with instantaneous and with mean interference", _BUDGET, ("se",)),
    ),
    "2-antennas": (experiments.antennas, Design("Optimising the DE, and sampled rates", _BUDGET, ("re",))),
    "3-beta": (experiments.weighting, Design("The weighting factor, at 45 dBm", "β", ("ee", "se"))),
    "4-trade-off": (
        experiments.objectives,
        Design(f"The trade-off as the budget rises, {_WEIGHT}", "se", ("ee",)),
    ),
    "5-objectives": (
        experiments.objectives,
        Design(f"The three objectives, {_WEIGHT}", _BUDGET, ("ee", "se")),
    ),
    "6-convergence": (
        experiments.convergence,
        Design("Convergence of mm", "MM step", ("re",), ("safeguarded",)),
    ),
    "7-multistart": (experiments.multistart, Design("One start, several, and a search", _BUDGET, ("re",))),
    "8-safeguard": (
        experiments.convergence,
        Design("Algorithm 1 as printed, and safeguarded", "MM step", ("re",)),
    ),
}


def make_figures(
    out: Path, quick: bool, seed: int, jobs: int, force: bool, progress: Callable[[int, int], object]
) -> list[Claim]:
    """Write each figure as PNG, PDF and CSV, and the claims as CSV. Return the claims."""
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
    finished = Parallel(jobs, return_as="generator")(
        delayed(_measure)(experiment, plan, drop) for experiment, drop in tasks
    )
    for done, (found, (experiment, _)) in enumerate(zip(finished, tasks, strict=True), 1):
        points[experiment] += found
        progress(done, len(tasks))
    measured = {experiment.__name__: Curves(found) for experiment, found in points.items()}

    for name, (experiment, design) in FIGURES.items():
        curves = measured[experiment.__name__]
        figure = draw(design, curves)
        for kind in ("png", "pdf"):
            save_figure(figure, out / f"{name}.{kind}")
        write_csv(
            out / f"{name}.csv",
            (*Point._fields, "drops", "seed"),
            ((*point, plan.drops, seed) for point in curves.means),
        )
    claims = check_claims(measured)
    write_csv(out / "claims.csv", Claim._fields, claims)
    return claims


def _measure(experiment: Experiment, plan: Plan, drop: Drop) -> list[Point]:
    with threadpool_limits(1):  # The matrices are tiny, and more threads only wait for each other.
        return list(experiment(plan, drop))
