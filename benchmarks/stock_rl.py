"""Train unmodified algorithms through `Scheduler` on the default scenario, and put their scores into the manual.

Runs that have ended in runs/stock-rl are only scored. Needs the rl extra and sb3-contrib.
"""

import runpy
from typing import Any, NamedTuple

import torch
from publishing import ROOT, RUNS, publish, with_interval
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from remimo_baselines import Scheduler, benchmark
from remimo_baselines.output.tables import Table

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "stock_ppo.py"))
BASELINE = "tracking-filter"


class Run(NamedTuple):
    """An algorithm with the arguments that are not its defaults.

    They were chosen on episodes of `problem_set`. A run's last model is scored, so nothing is chosen on a suite.
    """

    algorithm: Any
    arguments: dict[str, Any]
    policy: str = "MlpPolicy"
    seeds: int = 1
    steps: int = 40_000


def environments(count: int, task: dict[str, Any]) -> VecEnv:
    """Return episodes with `tracking-filter` under the scheduler."""
    return make_vec_env("remimo_env:ReMimoMobile-v0", count, env_kwargs=task, wrapper_class=Scheduler)


def models(name: str, run: Run, task: dict[str, Any]) -> list[Any]:
    """Return each seed's model, and train it first if it is not there."""
    torch.set_num_threads(1)
    count = EXAMPLE["ENVIRONMENTS"]
    found = []
    for seed in range(run.seeds):
        path = RUNS / "stock-rl" / f"{name.lower().replace(',', '').replace(' ', '-')}-seed-{seed}.zip"
        if not path.exists():
            # An algorithm's environments take the seeds from its own upwards, and no two runs should share one.
            envs = environments(count, task)
            model = run.algorithm(run.policy, envs, seed=count * seed, device="cpu", **run.arguments)
            path.parent.mkdir(parents=True, exist_ok=True)
            model.learn(run.steps).save(path)
        found.append(run.algorithm.load(path, environments(1, task), "cpu"))
    return found


def stock_ppo_in_munich() -> list[Any]:
    """Return three seeds of the example."""
    return models("PPO in Munich", Run(PPO, EXAMPLE["RECIPE"], seeds=3, steps=EXAMPLE["STEPS"]), EXAMPLE["MUNICH"])


def on_the_default_scenario() -> Table:
    """Score the algorithms on `mobile-v1`."""
    from sb3_contrib import RecurrentPPO

    recipe = EXAMPLE["RECIPE"] | {"n_steps": 125, "batch_size": 250, "gamma": 0.9, "gae_lambda": 0.3}
    recurrent = recipe | {"n_epochs": 5, "policy_kwargs": {"log_std_init": -1, "lstm_hidden_size": 32}}
    sac = {"gamma": 0.5, "learning_rate": LinearSchedule(2e-3, 0, 1), "ent_coef": "auto_0.01", "gradient_steps": 2}
    runs = {
        "PPO, untrained": Run(PPO, recipe, steps=0),
        "PPO": Run(PPO, recipe, seeds=3),
        "PPO, discount 0": Run(PPO, recipe | {"gamma": 0.0}),
        "SAC": Run(SAC, sac | {"policy_kwargs": {"net_arch": [64, 64]}}),
        "RecurrentPPO": Run(RecurrentPPO, recurrent, "MlpLstmPolicy"),
    }
    entries: dict[str, Any] = {name: models(name, run, {}) for name, run in runs.items()}
    results = benchmark(entries | {BASELINE: BASELINE}, "mobile-v1")
    rows = [(name, with_interval(results.compare(name, BASELINE))) for name in results.summary if name != BASELINE]
    return Table("Stock RL on mobile-v1", ("Who sets the weights", f"Lead over {BASELINE}"), rows)


if __name__ == "__main__":
    publish("stock", on_the_default_scenario())
