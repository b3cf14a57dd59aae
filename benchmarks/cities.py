"""Measure the estimators on the two cities, and put the tables into docs/sites.md. Name a table to measure only that.

The leaderboard first trains an agent in runs/ on each city, unless it is there: five minutes each, with torch.
"""

import runpy
from dataclasses import replace
from typing import Any

import numpy as np
from publishing import ROOT, publish_all, with_margin

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.cli.app import main
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_baselines.output.tables import Table
from remimo_env import Panel

CITIES, FADES, PROBLEMS = ("munich", "paris"), 200, 90
# The keywords of `problem_set`, and under "told" a wrong panel that the allocator gets.
VARIANTS: dict[str, dict[str, Any]] = {
    "Traced pathloss": {"pathloss": "distance"},
    "2 × 8 × 2": {"panel": Panel(2, 8, 2)},
    "8 × 8 × 1": {"panel": Panel(8, 8)},
    "8 × 16 × 2": {"panel": Panel(8, 16, 2)},
    "1 × 32 × 1": {"panel": Panel(1, 32)},
    "Wrong panel: told 8 × 4 × 2": {"told": Panel(8, 4, 2)},
    "Wrong panel: told 8 × 8 × 1": {"told": Panel(8, 8)},
    "Far outside: 16 × 32 × 2, 4 users": {"panel": Panel(16, 32, 2), "users": 4},
    "Far outside: 64 users of 1 antenna": {"users": 64, "user_antennas": 1},
    "Far outside: 16 user antennas": {"user_antennas": 16},
    "Far outside: pilot of −10 dBm": {"pilot_dbm": -10},
    "Far outside: pilot of 60 dBm, 1 sample": {"pilot_dbm": 60, "sounding_samples": 1},
}


def cities() -> Table:
    """Score each entry in both cities, by the DE and on the paths."""
    site_map = runpy.run_path(str(ROOT / "examples" / "site_map.py"))["SiteMap"]
    entries: dict[str, Any] = {name: name for name in ("mm", "ppo-sounded", "filter", "denoiser")}
    for city in CITIES:
        if not (out := ROOT / "runs" / city).exists():
            main([*f"train denoiser --start denoiser --channels {city} --minutes 5 --out".split(), str(out)])
        entries |= {f"Site-trained: map of {city}": site_map(city), f"Site-trained: denoiser on {city}": out}
    runs = [benchmark(entries, f"{city}-v1", monte_carlo_samples=FADES) for city in CITIES]
    rows = []
    for name in entries:
        shares = [run.summary[name] for run in runs]
        cells = (
            (with_margin(each["share_of_mm"]), f"{each['monte_carlo_share_of_mm']['mean']:.3f}") for each in shares
        )
        rows.append((name, *sum(cells, ())))
    leads = ("{mean:+.3f} [{low:+.3f}, {high:+.3f}]".format(**run.compare("denoiser", "filter")) for run in runs)
    columns = sum(((f"{city}-v1", "On the paths") for city in CITIES), ("Allocator",))
    return Table(
        "The two cities", columns, rows, note="The paired lead of denoiser over filter is {} and {}.".format(*leads)
    )


def shares(sites: Any, told: Panel | None = None, **keywords: Any) -> list[str]:
    """Return each estimator's mean share of `fast` with the true Ω: without the panel, and with it."""
    found = []
    for site in sites:
        problems = problem_set(site, **{"pilot_dbm": [5, 10, 15, 20, 25], "drops": PROBLEMS // len(sites)} | keywords)
        levels = len(problems) // problems.identity["drops"]
        for drop in range(problems.identity["drops"]):
            case = problems[levels * drop + 7 * drop % levels]
            true = case._replace(problem=case.true_problem)
            seen = [true.seen_as(replace(case.problem, panel=panel)) for panel in (None, told or case.problem.panel)]
            reference = achieved_re(ALLOCATORS["fast"], case, sees_truth=True)
            found.append(
                [achieved_re(ALLOCATORS[name], each) / reference for name in ("filter", "denoiser") for each in seen]
            )
    return [f"{share:.3f}" for share in np.mean(found, axis=0)]


def panels() -> Table:
    """Try the estimators on other panels, gains and sizes."""
    rows = [(label, *shares(CITIES, **keywords)) for label, keywords in VARIANTS.items()]
    return Table("Other panels", ("", "filter, as a line", "filter", "denoiser, as a line", "denoiser"), rows)


ALLOCATORS = {name: make_allocator(name) for name in ("fast", "filter", "denoiser")}

if __name__ == "__main__":
    publish_all({"cities": cities, "panels": panels})
