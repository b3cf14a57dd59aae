"""Train Stable-Baselines3's algorithms on the paper's task, and put their table and their curves into the manual.

Runs that have ended in runs/paper-task are only scored. Needs the rl extra, and about half an hour on one core.
"""

import runpy
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from publishing import ROOT, RUNS, publish
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, EveryNTimesteps

from remimo_baselines import benchmark, make_allocator, policy_allocator
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent
from remimo_baselines.allocators.agents.kinds import KINDS
from remimo_baselines.output.drawing import own_look
from remimo_baselines.output.files import save_figure, write_csv
from remimo_baselines.output.tables import Table
from remimo_baselines.training.learners import make_learner
from remimo_baselines.training.tasks import environment_task
from remimo_baselines.training.validation import Validation
from remimo_env.sb3 import ReMimoVecEnv

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "paper_ppo.py"))
FOLDER = RUNS / "paper-task"
# An algorithm's environments take the seeds from its own upwards, and no two runs should share one.
SEEDS = (0, 100, 200)
CURVE_POINTS = 20


class Trained(NamedTuple):
    """One run: its agent before and after, and its (points, 2) steps and shares of `mm` on validation."""

    untrained: Any
    trained: Any
    curve: np.ndarray


class Method(NamedTuple):
    """A row of the table."""

    name: str
    command: str
    steps: int
    train: Callable[[int, int], Trained]
    """Takes the steps and the seed."""


class Watch(BaseCallback):
    """Validates a model as `remimo train` does."""

    def __init__(self, validation: Validation) -> None:
        super().__init__()
        self._validation = validation
        self.curve: list[tuple[int, float]] = []

    def _on_training_start(self) -> None:
        self._on_step()

    def _on_step(self) -> bool:
        self.curve.append((self.model.num_timesteps, self._validation.score(policy_allocator(self.model))))
        return True


def by_script(name: str, untrained_model: Callable[[int], PPO], steps: int, seed: int) -> Trained:
    """Train a model as a user's script would."""
    folder = FOLDER / f"{name}-{seed}"
    if not (folder / "model.zip").exists():
        watch = Watch(Validation(environment_task()))
        model = untrained_model(seed).learn(steps, EveryNTimesteps(steps // CURVE_POINTS, watch))
        watch.on_step()
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(folder / "curve.csv", ("steps", "share_of_mm"), watch.curve)
        model.save(folder / "model.zip")
    return Trained(untrained_model(seed), PPO.load(folder / "model.zip", device="cpu"), _curve(folder))


def by_command(kind: str, steps: int, seed: int) -> Trained:
    """Train an agent with `remimo train`."""
    folder = FOLDER / f"{kind}-{seed}"
    if not (folder / "curve.png").exists():
        options = ["--steps", str(steps), "--seed", str(seed), "--out", str(folder.relative_to(ROOT))]
        subprocess.run([Path(sys.executable).with_name("remimo"), "train", kind, *options], cwd=ROOT, check=True)
    return Trained(_untrained(kind, seed), folder, _curve(folder))


def _untrained(kind: str, seed: int) -> Any:
    weights = make_learner(kind, environment_task(), seed, 0).weights()
    return KINDS[kind].network_for({}).build(weights)


def _curve(folder: Path) -> np.ndarray:
    points = np.genfromtxt(folder / "curve.csv", delimiter=",", names=True)
    return np.column_stack([points["steps"], points["share_of_mm"]])


def _plain_ppo(seed: int) -> PPO:
    return PPO("MlpPolicy", ReMimoVecEnv(4), seed=seed, device="cpu")


METHODS = (
    Method("PPO with MlpPolicy", 'PPO("MlpPolicy", ReMimoVecEnv(4))', 57_344, partial(by_script, "mlp", _plain_ppo)),
    Method("compact-ppo", "remimo train compact-ppo", 20_480, partial(by_command, "compact-ppo")),
    Method("compact-sac", "remimo train compact-sac", 8000, partial(by_command, "compact-sac")),
    Method(
        "PPO with EquivariantPolicy",
        "python examples/paper_ppo.py",
        EXAMPLE["STEPS"],
        partial(by_script, "equivariant", EXAMPLE["untrained_model"]),
    ),
)


def table(runs: dict[Method, list[Trained]]) -> Table:
    """Score every run on `paper-v1`, before and after its training, and the shipped `sb3-ppo` beside them."""
    rows = []
    for method, seeds in runs.items():
        untrained = _shares([run.untrained for run in seeds])
        trained = _shares([run.trained for run in seeds])
        spread = f"{trained.mean():.3f} ({trained.min():.3f} to {trained.max():.3f})"
        rows.append((method.name, method.command, f"{method.steps:,}", f"{untrained.mean():.3f}", spread))
    header, _ = read_agent(SHIPPED / "sb3-ppo.npz")
    shares = _shares([_untrained("sb3-ppo", header["seed"]), "sb3-ppo", "greedy", "uniform"])
    untrained, shipped, greedy, uniform = map("{:.3f}".format, shares)
    rows.append(("sb3-ppo", "remimo train sb3-ppo --wide", f"{header['steps']:,}", untrained, shipped))
    rows += [("greedy", "", "", "", greedy), ("uniform", "", "", "", uniform)]
    return Table("Stable-Baselines3 on paper-v1", ("Agent", "Command", "Steps", "Untrained", "Trained"), rows, (0, 1))


def _shares(allocators: list[Any]) -> np.ndarray:
    entries = {str(number): allocator for number, allocator in enumerate(allocators)}
    summary = benchmark(entries, "paper-v1").summary
    return np.array([summary[name]["share_of_mm"]["mean"] for name in entries])


@own_look({"font.size": 10})
def curves(runs: dict[Method, list[Trained]]) -> Figure:
    """Draw each method's mean over the seeds, in a band from the worst to the best."""
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for marker, (method, seeds) in zip("osv^", runs.items(), strict=True):
        steps = seeds[0].curve[:, 0]
        shares = np.array([run.curve[:, 1] for run in seeds])
        axes.plot(steps, shares.mean(axis=0), marker=marker, markersize=3, label=method.name)
        axes.fill_between(steps, shares.min(axis=0), shares.max(axis=0), alpha=0.25)
    validation = Validation(environment_task())
    for name, style in ("greedy", "--"), ("uniform", ":"):
        axes.axhline(validation.score(make_allocator(name)), color="black", linestyle=style, linewidth=1, label=name)
    axes.set_xscale("symlog", linthresh=1000, linscale=0.3)
    axes.set(xlabel="Steps", ylabel="RE relative to the MM solver", xlim=(0, None), ylim=(0, 1.02))
    axes.set_xticks([0, 10**3, 10**4, 10**5], ["0", "1,000", "10,000", "100,000"])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    torch.set_num_threads(1)
    finished = {method: [method.train(method.steps, seed) for seed in SEEDS] for method in METHODS}
    publish("paper-task", table(finished))
    save_figure(curves(finished), ROOT / "docs" / "images" / "learning-curves.png")
