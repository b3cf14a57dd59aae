"""Train unmodified algorithms through `Scheduler`, and put their scores and learning curves into the manual.

    python benchmarks/stock_rl.py [FOLDER]

Runs that have ended in the folder are only scored. Needs the rl extra and sb3-contrib.
"""

import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from publishing import ROOT, publish
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from remimo_baselines import Scheduler, benchmark, problem_set
from remimo_baselines.evaluation.report.styles import styles
from remimo_baselines.output.files import save_figure
from remimo_baselines.output.tables import Table

ENVS, STEPS, CHECKPOINT_STEPS = 8, 40_000, 8_000
DRAWN_STEPS = (0, 8_000, 16_000, 24_000, STEPS)
RIVALS = ("tracking-filter", "look-ahead")


class Run(NamedTuple):
    """An algorithm with the arguments that are not its defaults."""

    algorithm: Any
    arguments: dict[str, Any]
    policy: str = "MlpPolicy"
    seeds: int = 1


# Chosen on episodes of `problem_set`. A run's last model is scored, so nothing is chosen on the suite.
_PPO = {
    **{"n_steps": 125, "batch_size": 250, "learning_rate": LinearSchedule(7e-4, 0, 1)},
    **{"gamma": 0.9, "gae_lambda": 0.3, "policy_kwargs": {"log_std_init": -1}},
}
_LSTM = {"log_std_init": -1, "lstm_hidden_size": 32}
_SAC = {"gamma": 0.5, "learning_rate": LinearSchedule(2e-3, 0, 1), "ent_coef": "auto_0.01", "gradient_steps": 2}
RUNS = {
    "PPO": Run(PPO, _PPO, seeds=3),
    "PPO, discount 0": Run(PPO, _PPO | {"gamma": 0.0}),
    "SAC": Run(SAC, _SAC | {"policy_kwargs": {"net_arch": [64, 64]}}),
    "RecurrentPPO": Run(RecurrentPPO, _PPO | {"n_epochs": 5, "policy_kwargs": _LSTM}, "MlpLstmPolicy"),
}


def environments(count: int) -> VecEnv:
    """Return the default episodes, with `tracking-filter` under the scheduler."""
    return make_vec_env("remimo_env:ReMimoMobile-v0", count, wrapper_class=Scheduler)


def path(folder: Path, name: str, seed: int, steps: int) -> Path:
    """Return where a run keeps its model after some steps."""
    return folder / f"{name.lower().replace(',', '').replace(' ', '-')}-seed-{seed}" / f"model_{steps}_steps.zip"


def train(folder: Path, name: str, seed: int) -> None:
    """Make a run, unless it has ended."""
    if (last := path(folder, name, seed, STEPS)).exists():
        return
    run, started = RUNS[name], time.process_time()
    # An algorithm's environments take the seeds from its own upwards, and no two runs should share one.
    model = run.algorithm(run.policy, environments(ENVS), seed=ENVS * seed, device="cpu", **run.arguments)
    last.parent.mkdir(parents=True, exist_ok=True)
    model.save(path(folder, name, seed, 0))
    model.learn(STEPS, CheckpointCallback(CHECKPOINT_STEPS // ENVS, str(last.parent), "model")).save(last)
    print(f"{name}, seed {seed}: {(time.process_time() - started) / 60:.1f} minutes of processor time", flush=True)


def models(folder: Path, name: str, steps: int) -> list[Any]:
    """Load each seed's model."""
    run = RUNS[name]
    return [run.algorithm.load(path(folder, name, seed, steps), environments(1), "cpu") for seed in range(run.seeds)]


def scores(folder: Path) -> Table:
    """Score the last models on the suite."""
    entries = {"PPO, untrained": models(folder, "PPO", 0)[0]} | {name: models(folder, name, STEPS) for name in RUNS}
    results, rows = benchmark(entries | {name: name for name in RIVALS}, "mobile-v1"), []
    for name, entry in results.summary.items():
        lead = "" if name == RIVALS[0] else "{mean:+.3f} [{low:+.3f}, {high:+.3f}]"
        lead = lead and lead.format(**results.compare(name, RIVALS[0]))
        rows.append((name, f"{entry['share_of_mm']['mean']:.3f}", lead))
    return Table("Stock RL on mobile-v1", ("Who sets the weights", "Share of mm", f"Lead over {RIVALS[0]}"), rows)


def curves(folder: Path) -> Figure:
    """Draw the checkpoints' scores on episodes that are not the suite's."""
    entries = {f"{name} {steps}": models(folder, name, steps) for name in RUNS for steps in DRAWN_STEPS}
    episodes = problem_set(drops=12, steps=50, p_max_dbm=30, pilot_dbm=15)
    summary = benchmark(entries | {name: name for name in RIVALS}, episodes).summary
    shares = {name: entry["share_of_mm"]["mean"] for name, entry in summary.items()}
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, style in styles(list(RUNS)).items():
        axes.plot(np.divide(DRAWN_STEPS, 1e3), [shares[f"{name} {each}"] for each in DRAWN_STEPS], label=name, **style)
    for name, line in zip(RIVALS, ("--", ":"), strict=True):
        axes.axhline(shares[name], color="black", linestyle=line, linewidth=1, label=name)
    axes.set(xlabel="Thousand steps", ylabel="Share of mm", ylim=(None, max(shares.values()) + 0.02))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", ncols=2)
    return figure


if __name__ == "__main__":
    torch.set_num_threads(1)
    runs = Path(sys.argv[1] if sys.argv[1:] else "runs/stock-rl")
    for label, recipe in RUNS.items():
        for number in range(recipe.seeds):
            train(runs, label, number)
    publish("stock", scores(runs))
    save_figure(curves(runs), ROOT / "docs" / "images" / "learning.png")
