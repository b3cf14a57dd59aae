"""Measure the estimators on the two cities, and put the tables into docs/sites.md. Name a table to measure only that.

The leaderboard first trains three agents in runs/, unless they are there: five minutes each, with torch.
"""

import runpy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from publishing import ROOT, RUNS, publish_all, with_interval
from scipy.spatial import KDTree

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.cli.app import main
from remimo_baselines.evaluation.report.leaderboards import with_margin
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_baselines.output.tables import Table
from remimo_env import Panel, Site, load_site

CITIES = ("munich", "paris")
FADES = 200
PROBLEMS = 90
GUARD_M = 10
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


def with_guard(site: Site) -> Site:
    """Leave out the training positions that are near any held-out one."""
    places = site.positions_m[:, :2]
    distances_m, _ = KDTree(places[site.held_out]).query(places)
    return site.subset(site.held_out | (distances_m >= GUARD_M))


def trained(name: str, channels: str, length: str) -> Path:
    """Return the folder of an agent in runs/, and train it first if it is not there."""
    out = RUNS / name
    if not out.exists():
        options = ["--channels", channels, "--pathloss", "equal", *length.split(), "--out", str(out)]
        main(["train", "denoiser", "--start", "denoiser", *options])
    return out


def site_entries() -> dict[str, Any]:
    """Return the entries that know one of the cities."""
    site_map = runpy.run_path(str(ROOT / "examples" / "site_map.py"))["SiteMap"]
    guarded = with_guard(load_site("munich"))
    RUNS.mkdir(exist_ok=True)
    guarded.save(RUNS / "munich-guarded.npz")
    guarded_agent = trained("munich-guarded", str(RUNS / "munich-guarded.npz"), "--minutes 5")
    return {
        "Map of Munich": site_map(load_site("munich")),
        f"Map of Munich, with a guard of {GUARD_M} m": site_map(guarded),
        "Agent for Munich, untrained (4 steps)": trained("munich-untrained", "munich", "--steps 4"),
        "Agent for Munich": trained("munich", "munich", "--minutes 5"),
        f"Agent for Munich, with a guard of {GUARD_M} m": guarded_agent,
        "Map of Paris": site_map(load_site("paris")),
        "Agent for Paris": trained("paris", "paris", "--minutes 5"),
    }


def cities() -> Table:
    """Score each entry in both cities, by the DE and on the paths."""
    entries = {name: name for name in ("mm", "reinforce-sounded", "filter", "denoiser")} | site_entries()
    columns = ["Allocator"]
    rows = {name: [name] for name in entries}
    leads = []
    for city in CITIES:
        results = benchmark(entries, f"{city}-v1", monte_carlo_samples=FADES)
        columns += [f"{city}-v1", "On the paths"]
        for name, row in rows.items():
            summary = results.summary[name]
            row += [with_margin(summary["share_of_mm"]), f"{summary['monte_carlo_share_of_mm']['mean']:.3f}"]
        leads.append(with_interval(results.compare("denoiser", "filter")))
    note = f"The paired lead of denoiser over filter is {' and '.join(leads)}."
    return Table("The two cities", columns, list(rows.values()), note=note)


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
