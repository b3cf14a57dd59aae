"""The measurements behind the figures. Each function measures one drop; the figures show means over drops."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.best import Best
from remimo_baselines.allocators.solvers.mm import MMMultistart
from remimo_baselines.allocators.solvers.sample_average import SampleAverage
from remimo_baselines.figures.warm_starts import PaperMM, solve_with_warm_starts
from remimo_env import PowerModel, Problem, draw_omega, evaluate, monte_carlo
from remimo_env.channels.scenarios import DEFAULT_SIZES
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_BETA
from remimo_env.model.units import FloatArray, dbm_to_w

OBJECTIVES = {"EE-optimal": PaperMM("ee"), "RE-optimal": PaperMM(), "SE-optimal": PaperMM("se")}
STEPS_SHOWN = 50
_SETUPS = (DEFAULT_SIZES, (8, 4, 64), (8, 2, 128), (4, 4, 128))
_BEAM_COUNTS = (32, 64, 128)


class Plan(NamedTuple):
    """How much to measure."""

    drops: int
    budgets_dbm: tuple[float, ...]
    wide_budgets_dbm: tuple[float, ...]
    betas: tuple[float, ...]
    scoring_samples: int
    optimising_samples: int
    starts: int


FULL = Plan(
    drops=20,
    budgets_dbm=(10, 20, 30, 35, 40, 45),
    wide_budgets_dbm=tuple(range(10, 60, 5)),
    betas=(0, 0.1, 0.3, 1, 3, 10, 30, 100),
    scoring_samples=2000,
    optimising_samples=200,
    starts=10,
)
QUICK = Plan(
    drops=2,
    budgets_dbm=(10, 30, 45),
    wide_budgets_dbm=(10, 30, 40, 45, 55),
    betas=(0, 1, 10, 100),
    scoring_samples=200,
    optimising_samples=20,
    starts=3,
)


class Point(NamedTuple):
    """One measured value. `group` is the setting, and `series` the method."""

    group: str
    series: str
    x: float
    quantity: str
    value: float


class Drop(NamedTuple):
    """One drop of users, at any size and budget."""

    seed: int
    number: int

    def problem(self, dbm: float, beta: float = DEFAULT_BETA, sizes: tuple[int, int, int] = DEFAULT_SIZES) -> Problem:
        """Return the drop's problem at this budget. The users stay where they are when the sizes change."""
        rng = stream_rng(Stream.BENCHMARK, self.seed, self.number)
        return Problem(draw_omega("suburban-macro", *sizes, seed=rng), dbm_to_w(dbm), beta)


Experiment = Callable[[Plan, Drop], Iterator[Point]]


def rate_expressions(plan: Plan, drop: Drop) -> Iterator[Point]:
    """Both rate expressions, sampled at `mm`'s allocation."""
    for sizes in _SETUPS:
        for dbm in plan.budgets_dbm:
            problem = drop.problem(dbm, sizes=sizes)
            group = "K = {}, N = {}, M = {}".format(*sizes)
            power_w = PaperMM()(problem)
            for kind in ("instantaneous", "mean"):
                se = monte_carlo(problem, power_w, plan.scoring_samples, drop.number, kind).se
                yield Point(group, kind, dbm, "se", se)


def antennas(plan: Plan, drop: Drop) -> Iterator[Point]:
    """`mm` scored by the DE, and `sample-average` scored on fresh samples. Both start from uniform power only.

    `mm` is scored on the samples too, which tells the error of the DE from the difference between the two solvers.
    """
    for beams in _BEAM_COUNTS:
        for dbm in plan.budgets_dbm:
            problem = drop.problem(dbm, sizes=(*DEFAULT_SIZES[:2], beams))
            group = f"M = {beams}"
            by_de = PaperMM()(problem)
            by_samples = SampleAverage(plan.optimising_samples, drop.number)(problem)
            yield Point(group, "DE", dbm, "re", evaluate(problem, by_de).re)
            for series, power_w in (("Monte Carlo", by_samples), ("mm, sampled", by_de)):
                yield Point(
                    group, series, dbm, "re", monte_carlo(problem, power_w, plan.scoring_samples, drop.number).re
                )


def weighting(plan: Plan, drop: Drop) -> Iterator[Point]:
    """EE and SE against β, at 45 dBm."""
    problems = [drop.problem(45, beta) for beta in plan.betas]
    powers_w = solve_with_warm_starts({(index,): (PaperMM(), problem) for index, problem in enumerate(problems)})
    for (index,), power_w in powers_w.items():
        yield from _efficiencies("RE-optimal", plan.betas[index], problems[index], power_w)


def objectives(plan: Plan, drop: Drop) -> Iterator[Point]:
    """EE and SE of the three objectives at βW/P_tot = 0.5.

    W is read in MHz. In Hz, β would be about 1e-5, and RE-optimal would equal EE-optimal, against the paper's text.
    The objectives are the ends and the middle of a sweep of β, so they are each other's neighbours too.
    """
    model = PowerModel()
    names = list(OBJECTIVES)
    problems = []
    for dbm in plan.wide_budgets_dbm:
        total_w = model.amplifier_inefficiency * dbm_to_w(dbm) + model.circuit_w(DEFAULT_SIZES.beams)
        problems.append(drop.problem(dbm, 0.5 * total_w / (DEFAULT_BANDWIDTH_HZ / 1e6)))
    powers_w = solve_with_warm_starts(
        {
            (budget, objective): (solver, problem)
            for budget, problem in enumerate(problems)
            for objective, solver in enumerate(OBJECTIVES.values())
        }
    )
    for (budget, objective), power_w in powers_w.items():
        yield from _efficiencies(names[objective], plan.wide_budgets_dbm[budget], problems[budget], power_w)


def convergence(plan: Plan, drop: Drop) -> Iterator[Point]:
    """The RE after each MM step, with and without the safeguard."""
    for dbm in (10, 20, 30, 45):
        problem = drop.problem(dbm)
        group = f"{dbm} dBm"
        for series, solver in (
            ("safeguarded", PaperMM()),
            ("as printed", PaperMM(safeguard=False, max_iterations=STEPS_SHOWN)),
        ):
            history = solver.solve(problem).re_history
            for step in range(STEPS_SHOWN + 1):
                yield Point(group, series, step, "re", history[min(step, len(history) - 1)])
            fell = (np.diff(history) < -1e-9 * history[1:]).any()
            yield Point(group, series, 0, "fell", float(fell))
            steps_needed = np.argmax(history >= 0.99 * history[-1])
            yield Point(group, series, 0, "steps_to_99_percent", float(steps_needed))


def multistart(plan: Plan, drop: Drop) -> Iterator[Point]:
    """`mm` against the best of several starts."""
    for dbm in plan.budgets_dbm:
        problem = drop.problem(dbm)
        for series, solver in (
            ("mm", PaperMM()),
            ("mm-multistart", MMMultistart(plan.starts, drop.number)),
            ("best", Best()),
        ):
            yield Point("", series, dbm, "re", evaluate(problem, solver(problem)).re)


def _efficiencies(objective: str, x: float, problem: Problem, power_w: FloatArray) -> Iterator[Point]:
    metrics = evaluate(problem, power_w)
    yield Point("", objective, x, "ee", metrics.ee / 1e6)
    yield Point("", objective, x, "se", metrics.se)
