"""Measure the planners on routes, and put the tables into docs/routes.md. Name a table to measure only that.

It first trains what is not yet in runs/: a planner for Paris, and three seeds of stock PPO in Munich. Needs torch.
"""

import runpy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from publishing import ROOT, RUNS, publish_all, with_interval
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from remimo_baselines import Scheduler, benchmark, load_agent, make_allocator, problem_set
from remimo_baselines.allocators.agents.network import initial_weights
from remimo_baselines.allocators.planning import planner
from remimo_baselines.cli.app import main
from remimo_baselines.evaluation.report.leaderboards import with_margin
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_baselines.output.tables import Table
from remimo_env import Panel

BY_HAND = "look-ahead:reversion=0.75"
BASELINE = "tracking-filter"
ROUTES = {"name": "munich", "pathloss": "distance", "steps": 50, "step_s": 0.4}
EPISODES = 12
# What differs from Munich's routes, as keywords of `problem_set`.
VARIANTS: dict[str, dict[str, Any]] = {
    "Equal gains": {"pathloss": "equal"},
    "Steps of 0.1 s": {"step_s": 0.1},
    "Users who stand still": {"speed_kmh": 0},
    "3 users": {"users": 3},
    "Exact Ω": {"pilot_dbm": None},
    "Another panel, 8 × 8 × 1": {"panel": Panel(8, 8)},
    "Far outside: 24 users": {"users": 24},
    "Far outside: 10 steps": {"steps": 10},
    "Far outside: 200 steps": {"steps": 200},
    "Far outside: 1 user antenna": {"user_antennas": 1},
    "Far outside: pilot of −10 dBm": {"pilot_dbm": -10},
}


def paris_planner() -> Path:
    """Return the folder of the planner for Paris, and train it first if it is not there."""
    out = RUNS / "planner-paris"
    if not out.exists():
        options = ["--channels", "paris", "--pathloss", "distance", "--step-s", "0.4", "--minutes", "5"]
        main(["train", "planner", *options, "--out", str(out)])
    return out


def stock_ppo_in_munich() -> list[PPO]:
    """Return three seeds of the example's model, and train those first that are not there."""
    example = runpy.run_path(str(ROOT / "examples" / "stock_ppo.py"))
    count = example["ENVIRONMENTS"]
    models = []
    for seed in range(3):
        path = RUNS / "stock-rl" / f"ppo-in-munich-seed-{seed}.zip"
        envs = make_vec_env("remimo_env:ReMimoMobile-v0", count, env_kwargs=example["MUNICH"], wrapper_class=Scheduler)
        if not path.exists():
            # An algorithm's environments take the seeds from its own upwards, and no two runs should share one.
            model = PPO("MlpPolicy", envs, seed=count * seed, device="cpu", **example["RECIPE"])
            path.parent.mkdir(parents=True, exist_ok=True)
            model.learn(example["STEPS"]).save(path)
        models.append(PPO.load(path, envs, "cpu"))
    return models


def planners() -> dict[str, Any]:
    """Return the entries of both cities, by their row in the table."""
    untrained = make_allocator("planner")
    untrained.weights = initial_weights(planner.layout(beams=64), np.random.default_rng(0))
    blind = make_allocator("planner")
    blind.panel = None  # It then takes every panel for one that it does not know.
    return {
        BASELINE: BASELINE,
        "planner, untrained, which is look-ahead": untrained,
        BY_HAND: BY_HAND,
        "Stock PPO, trained in Munich": stock_ppo_in_munich(),
        "planner, blind to the place": blind,
        "planner, trained in Munich": "planner",
        "planner, trained in Paris": load_agent(paris_planner()),
    }


def routes() -> Table:
    """Score the entries on both suites of routes."""
    entries = planners()
    rows = {name: [name] for name in (*entries, "Hindsight, with the true Ω")}
    notes = []
    for city in "Munich", "Paris":
        suite = f"{city.lower()}-mobile-v1"
        results = benchmark(entries, suite)
        for name in entries:
            lead = "" if name == BASELINE else with_interval(results.compare(name, BASELINE))
            rows[name] += [with_margin(results.summary[name]["share_of_mm"]), lead]
        hindsight = np.mean([row.best_re / row.mm_re for row in results.by_allocator[BASELINE]])
        hindsight_lead = hindsight - results.summary[BASELINE]["share_of_mm"]["mean"]
        rows["Hindsight, with the true Ω"] += [f"{hindsight:.3f}", f"{hindsight_lead:+.3f}"]
        notes.append(f"{with_interval(results.compare(f'planner, trained in {city}', BY_HAND))} in {city}")
    columns = ("Who sets the weights", "munich-mobile-v1", "Lead", "paris-mobile-v1", "Lead")
    note = f"Each city's own planner leads {BY_HAND} by {' and by '.join(notes)}."
    return Table("Routes", columns, list(rows.values()), note=note)


def elsewhere() -> Table:
    """Try the shipped planner where it was not trained, as a ratio to the fair RE of the baseline."""
    names = ("look-ahead", BY_HAND, "planner")
    allocators = [make_allocator("look-ahead"), make_allocator("look-ahead", reversion=0.75), make_allocator("planner")]
    cases = {}
    for label, changes in VARIANTS.items():
        problems = problem_set(drops=EPISODES, **ROUTES | changes)
        levels = len(problems) // EPISODES
        # Each episode takes another budget and pilot power.
        cases[label] = [problems[levels * drop + 7 * drop % levels] for drop in range(EPISODES)]
    rows = []
    for label, episodes in cases.items():
        baseline = np.array([achieved_re(make_allocator(BASELINE), case) for case in episodes])
        ratios = [np.mean([achieved_re(allocator, case) for case in episodes] / baseline) for allocator in allocators]
        rows.append((label, *(f"{ratio:.3f}" for ratio in ratios)))
    lead = benchmark(["planner", "look-ahead"], "mobile-v1").compare("planner", "look-ahead")
    note = f"On mobile-v1, which has no places to learn, the planner leads look-ahead by {with_interval(lead)}."
    return Table("The planner elsewhere", ("", *names), rows, note=note)


if __name__ == "__main__":
    torch.set_num_threads(1)
    publish_all({"routes": routes, "elsewhere": elsewhere})
