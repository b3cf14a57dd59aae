"""Measure the accuracy and quality tables of the manual, and put them in. Name some tables to measure only those."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import stress
from families import hard_families, scipy_restarts
from numpy_baselines import RATE_TOLERANCE, scipy_with_min_rate
from publishing import ROOT, publish_all

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent, shipped_commands
from remimo_baselines.allocators.agents.kinds import Agent, network_of
from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_baselines.output.tables import Table, percent_at_most
from remimo_env import Problem, draw_omega, evaluate, monte_carlo
from remimo_env.channels.motion import draw_tracks
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.statistics import summarise_drops
from remimo_env.model.units import FloatArray

EXACT_AGENTS = ("neural", "reinforce", "sb3-ppo", "compact-ppo", "compact-sac")
OPTIMA = ROOT / "tests" / "data" / "tr38901_optima.npz"
# Measured with QuaDRiGa 2.8.1, as docs/channels.md describes.
QUADRIGA = {
    "beams_90": ("Beams holding 90% of a user's power (10th, 50th, 90th percentile)", (11, 21, 34), ".0f"),
    "beams_99": ("Beams holding 99%", (22, 31, 56), ".0f"),
    "eigenmode_shares": ("Mean share of each receive eigenmode", (0.55, 0.26, 0.14, 0.06), ".2f"),
    "similarity": ("Mean cosine similarity of two users' beam profiles", 0.17, ".2f"),
}
QUADRIGA_BY_METRES = {0.1: 0.9985, 1: 0.955, 2: 0.906, 5: 0.80, 10: 0.68, 20: 0.59, 50: 0.48, 100: 0.375}


def accuracy() -> Table:
    """Compare the DE with both sampled rates, at `mm`'s allocations."""
    rows = []
    for scenario in SCENARIOS:
        problems = problem_set(channels=scenario, drops=10)
        errors = []
        for problem in (problems.case(number).problem for number in range(problems.count)):
            power_w = make_allocator("mm")(problem)
            sampled = [monte_carlo(problem, power_w, interference=kind).re for kind in ("mean", "instantaneous")]
            errors.append(evaluate(problem, power_w).re / np.array(sampled) - 1)
        rows.append((scenario, *(f"{each.mean():+.2%} ({abs(each).max():.1%})" for each in np.transpose(errors))))
    return Table("DE against Monte Carlo: mean (largest)", ("Scenario", "Mean interference", "Instantaneous"), rows)


def calibration() -> Table:
    """Describe the default scenario, still and after an episode."""
    still = summarise_drops(np.array([draw_omega(seed=seed) for seed in range(500)]), noise_w=1)
    moved = summarise_drops(np.array([draw_tracks(seed=seed)[-1] for seed in range(500)]), noise_w=1)
    rows = [
        (
            label,
            *(", ".join(f"{each:{form}}" for each in np.ravel(found)) for found in (still[key], moved[key], theirs)),
        )
        for key, (label, theirs, form) in QUADRIGA.items()
    ]
    return Table("Channels", ("Statistic", "remimo", "After 50 steps", "QuaDRiGa"), rows)


def motion() -> Table:
    """Measure how a beam profile changes with the distance moved."""
    ours = []
    for metres in QUADRIGA_BY_METRES:
        tracks = [draw_tracks(users=250, seed=seed, speed_kmh=3.6, steps=2, step_s=metres) for seed in range(4)]
        profiles = np.concatenate(tracks, axis=1).sum(axis=2)
        ours.append(np.vecdot(*profiles / np.linalg.norm(profiles, axis=2, keepdims=True)).mean())
    rows = [
        (name, *(f"{each:.3f}" for each in row))
        for name, row in (("remimo", ours), ("QuaDRiGa", QUADRIGA_BY_METRES.values()))
    ]
    return Table("Motion", ("Metres moved", *map(str, QUADRIGA_BY_METRES)), rows)


def solvers() -> Table:
    """Compare the solvers with an independent optimiser's results on Sionna's drops."""
    suite = load_suite("tr38901-v1")
    rows = []
    printed = make_allocator("mm", safeguard=False, max_iterations=50)
    for name, solver in {
        "as printed": printed,
        **{name: make_allocator(name) for name in ("mm", "fast", "best", "wmmse")},
        "wmmse, stopped at 100 steps": make_allocator("wmmse", max_iterations=100),
    }.items():
        solutions = [solver.solve(suite.case(number).problem) for number in range(suite.count)]
        with np.load(OPTIMA) as optima:
            local, best = ([each.re_history[-1] for each in solutions] / optima[key] for key in ("re_local", "re_best"))
        counts = (
            sum((np.diff(each.re_history) < 0).any() for each in solutions),
            sum(each.converged for each in solutions),
            int(np.median([each.iterations for each in solutions])),
        )
        rows.append((name, f"{local.mean():.4f}", f"{local.min():.3f}", f"{best.mean():.4f}", *map(str, counts)))
    columns = ("Solver", "Of L-BFGS-B", "Worst", "Of 75 restarts", "RE falls", "Converged", "Median steps")
    return Table("Solvers on tr38901-v1", columns, rows)


def families() -> Table:
    """Compare the allocators with the highest RE that any of them finds, or a longer search, or SciPy's restarts."""
    names = ("best", "fast", "mm", "neural", "greedy")
    rows = []
    for label, problems in hard_families().items():
        found = [_scores(make_allocator(name), problems) for name in names]
        references = [_scores(allocator, problems) for allocator in (make_allocator("best", effort=5), scipy_restarts)]
        shares = np.array(found) / np.max([*found, *references], axis=0)
        rows.append((label, *(f"{each.mean():.3f} ({each.min():.2f})" for each in shares)))
    return Table("Shares of the highest RE found", ("Problems", *names), rows)


def bound() -> Table:
    """Compare the allocators with the proven bounds."""
    names = ["best", "mm", "wmmse", "neural", "sb3-ppo"]
    rows = {name: [name] for name in names}
    for suite in "small-v1", "miso-v1":
        summary = benchmark(names, suite).summary
        for name, row in rows.items():
            shares = summary[name]["share_of_bound"]["mean"], summary[name]["worst_share_of_bound"]
            row += [percent_at_most(1 - share) for share in shares]
    columns = ("Allocator", "small-v1", "Its worst problem", "miso-v1", "Its worst problem")
    return Table("Below the global optimum, at most", columns, list(rows.values()))


def minima() -> Table:
    """Measure what minimum rates cost, on the problems where `qos` meets them, and compare it with SciPy."""
    min_rates = (0.5, 1, 2)
    rows = []
    for label, problems in _for_minimum_rates().items():
        best = _scores(make_allocator("best"), problems)
        found = {rate: _re_and_met(make_allocator("qos", min_rate=rate), problems, rate) for rate in min_rates}
        costs = [f"{np.mean(values[met] / best[met]):.2f} ({met.mean():.0%})" for values, met in found.values()]
        ours, we_met = found[1]
        theirs, they_met = _re_and_met(partial(scipy_with_min_rate, min_rate=1.0), problems, 1.0 - RATE_TOLERANCE)
        of_scipy = (ours / theirs)[we_met & they_met].mean()
        rows.append((label, *costs, str(np.count_nonzero(they_met & ~we_met)), f"{of_scipy:.3f}"))
    columns = ("Minimum, bit/s/Hz", *map(str, min_rates), "Met by SciPy alone", "Of SciPy's RE")
    return Table("The cost of a minimum rate", columns, rows)


def _for_minimum_rates() -> dict[str, list[Problem]]:
    sets = {"tr38901-v1": problem_set("tr38901-v1")}
    for city in "munich", "paris":
        sets[city.capitalize()] = problem_set(city, pathloss="distance", drops=16, p_max_dbm=(20, 30, 45))
    return {label: [case.problem for case in cases] for label, cases in sets.items()}


def _re_and_met(allocator: Callable[[Problem], Any], problems: list[Problem], min_rate: float) -> tuple[Any, Any]:
    """Return the RE on each problem, and whether every user has the minimum rate there."""
    metrics = [evaluate(problem, allocator(problem)) for problem in problems]
    return np.array([each.re for each in metrics]), np.array([each.rates.min() >= min_rate for each in metrics])


def suites() -> Table:
    """Score the shipped agents, and the same with untrained weights, on the suites that the README leaves out."""
    chosen = dict.fromkeys(("small-v1", "large-v1", "tr38901-v1"), EXACT_AGENTS)
    chosen["sounded-tr38901-v1"] = ("denoiser", "reinforce-sounded", "filter", "mm")
    cells: dict[str, dict[str, str]] = {}
    for suite, names in chosen.items():
        untrained = {f"untrained {name}": _untrained(name) for name in names if name in shipped_commands()}
        summary = benchmark({name: name for name in names} | untrained, suite).summary
        means = {name: entry["share_of_mm"]["mean"] for name, entry in summary.items()}
        for name in names:
            before = f" ({means[f'untrained {name}']:.3f})" if name in shipped_commands() else ""
            cells.setdefault(name, {})[suite] = f"{means[name]:.3f}{before}"
    rows = [(name, *(row.get(suite, "") for suite in chosen)) for name, row in cells.items()]
    return Table("Other suites", ("Allocator", *chosen), rows)


def _untrained(name: str) -> Agent:
    """Return an agent whose network gives zeros, which leaves only the rule that it corrects."""
    network = network_of(read_agent(SHIPPED / f"{name}.npz")[0])
    return network.build({weight: np.zeros(shape, np.float32) for weight, shape in network.layout.items()})


def agents() -> Table:
    """Try the agents of the exact task on other channels."""
    rows = []
    for label, change in stress.FOR_AGENTS.items():
        problems = stress.problems(change, 24)
        reference = _scores(make_allocator("fast"), problems)
        shares = [_scores(make_allocator(name), problems) / reference for name in EXACT_AGENTS]
        rows.append((label, *(f"{each.mean():.3f} ({each.min():.2f})" for each in shares)))
    return Table("Agents, as shares of fast", ("Channels", *EXACT_AGENTS), rows)


def estimators() -> Table:
    """Try the allocators of the sounded task on other channels and measurements."""
    names = ("fast", "filter", "denoiser", "reinforce-sounded")
    rows = []
    for label, (change, *sounding) in stress.FOR_ESTIMATORS.items():
        true = stress.problems(change, 60)
        seen = stress.measured(true, *sounding)
        reference = _scores(make_allocator("fast"), true)
        rows.append((label, *(f"{np.mean(_scores(make_allocator(n), true, seen) / reference):.3f}" for n in names)))
    return Table("Estimators, as shares of fast", ("", "Plug-in", *names[1:]), rows)


def _scores(allocator: Callable[[Problem], Any], true: list[Problem], seen: list[Problem] | None = None) -> FloatArray:
    cases = (Case(0, 0, np.nan, one).seen_as(shown) for one, shown in zip(true, seen or true, strict=True))
    return np.array([achieved_re(allocator, case) for case in cases])


if __name__ == "__main__":
    measures = accuracy, calibration, motion, solvers, families, bound, minima, suites, agents, estimators
    publish_all({measure.__name__: measure for measure in measures})
