"""Print the accuracy and quality figures of the docs: the DE, the channels, the solvers and the shipped agents."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.allocators.agents.files import KINDS
from remimo_baselines.allocators.agents.network import initial_weights
from remimo_baselines.evaluation.suites import SUITES, load_suite
from remimo_baselines.output.tables import Table
from remimo_env import draw_omega, evaluate, monte_carlo
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.statistics import describe

OPTIMA = Path(__file__).parent.parent / "tests" / "data" / "tr38901_optima.npz"


def accuracy() -> Table:
    """Compare the DE with both sampled rates, at `mm`'s allocations."""
    rows = []
    for scenario in SCENARIOS:
        problems, errors = problem_set(channels=scenario, drops=10), []
        for problem in (problems.case(number).problem for number in range(problems.count)):
            power_w = make_allocator("mm")(problem)
            sampled = [monte_carlo(problem, power_w, interference=kind).re for kind in ("mean", "instantaneous")]
            errors.append(evaluate(problem, power_w).re / np.array(sampled) - 1)
        rows.append((scenario, *(f"{each.mean():+.2%} ({abs(each).max():.1%})" for each in np.transpose(errors))))
    return Table("DE against Monte Carlo: mean (largest)", ("Scenario", "Mean interference", "Instantaneous"), rows)


def channels() -> Table:
    """Describe 500 drops of the default scenario."""
    found = describe(np.array([draw_omega(seed=seed) for seed in range(500)]), noise_w=1)
    names = ("beams_90", "beams_99", "eigenmode_shares", "similarity")
    return Table("Channels", ("Statistic", "Value"), [(name, str(np.round(found[name], 2))) for name in names])


def solvers() -> Table:
    """Compare the solvers with an independent optimiser's results on Sionna's drops."""
    suite, rows = load_suite("tr38901-v1"), []
    printed = make_allocator("mm", safeguard=False, max_iterations=50)
    for name, solver in {
        "as printed": printed,
        **{name: make_allocator(name) for name in ("mm", "fast", "best")},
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


def agents() -> Table:
    """Score the shipped agents, and the same with untrained weights, on every suite and on a harder scenario."""
    entered = {}
    for name in "neural", "ppo":
        untrained = KINDS[name].build(initial_weights(KINDS[name].layout, np.random.default_rng(0)))
        entered |= {name: name, f"{name}, untrained": untrained}
    sets = {name: name for name in SUITES} | {
        "16 × 4 × 256": problem_set(users=16, beams=256, drops=200, p_max_dbm=(20, 30, 45)),
        "Distance pathloss": problem_set(pathloss="distance", drops=40),
    }
    summaries = [benchmark(entered, problems).summary for problems in sets.values()]
    rows = [(name, *(f"{summary[name]['share_of_mm']['mean']:.3f}" for summary in summaries)) for name in entered]
    return Table("Agents, as shares of mm", ("Agent", *sets), rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        for measure in accuracy, channels, solvers, agents:
            table = measure()
            print(f"## {table.title}\n\n{table.markdown()}", flush=True)
