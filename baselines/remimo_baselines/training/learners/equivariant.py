"""The learner of `sb3-ppo`: Stable-Baselines3's unmodified PPO, on the observation and the action of ReMimo-v0."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from remimo_baselines.training import training_mix
from remimo_baselines.training.group_reward import GroupCentredReward
from remimo_baselines.training.learners.descent import as_arrays, copy_into
from remimo_baselines.training.policy import EquivariantPolicy
from remimo_baselines.training.tasks import Drops, WideMix
from remimo_env import PowerModel, Problem
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.model.units import Float32Array
from remimo_env.sb3 import ReMimoVecEnv

PROBLEMS = 4
COPIES = 64
ENVIRONMENTS = PROBLEMS * COPIES
# The learning rate rises to this in the first part of a run, and falls to zero in the rest.
# Without the rise, a run ends up to 1% lower.
LEARNING_RATE = 7e-3
_WARM_UP = 0.05
ARGUMENTS: dict[str, Any] = {
    # Each rollout is one step and gets one gradient step. The group's mean reward takes the place of the critic.
    "n_steps": 1,
    "batch_size": ENVIRONMENTS,
    "n_epochs": 1,
    "vf_coef": 0,
    # With half the usual noise and a shorter memory in Adam, a long run ends nearer to the optimum.
    "policy_kwargs": {"log_std_init": -0.7, "optimizer_kwargs": {"betas": (0.9, 0.99)}},
}
# Few problems of the wide mix are like the paper's in every respect, so this share of the rollouts is kept for such.
_PLAIN_SHARE = 2 / 3


class EquivariantLearner:
    """Poses each rollout's problems, and lets PPO learn from them. They follow from the seed and the step count."""

    def __init__(self, task: Drops | WideMix, seed: int, steps: int) -> None:
        self._task = task
        self._seed = seed
        self._steps = steps
        self._learning_rate = LEARNING_RATE
        set_random_seed(int(np.random.default_rng(seed).integers(2**31)))
        self.model = self._new_model(task.keywords() if isinstance(task, Drops) else {})

    def update(self, progress: float) -> int:
        rng = stream_rng(Stream.TRAINING, self._seed, self._steps)
        problems = self._draw(rng)
        self._fit_sizes(problems[0])
        envs = self.model.env
        envs.set_options([{"problem": problem} for problem in problems for _ in range(COPIES)])
        rising, falling = progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP)
        self._learning_rate = LEARNING_RATE * min(rising, falling)
        set_random_seed(int(rng.integers(2**31)))
        self.model.learn(ENVIRONMENTS, log_interval=None)  # It begins with a reset, which poses the problems.
        self._steps += ENVIRONMENTS
        return ENVIRONMENTS

    def weights(self) -> dict[str, Float32Array]:
        return as_arrays(self.model.policy.weights)

    def start_from(self, weights: Mapping[str, Float32Array]) -> None:
        copy_into(self.model.policy.weights, weights)

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])

    def _draw(self, rng: np.random.Generator) -> list[Problem]:
        if isinstance(self._task, Drops):
            return [decision.problem for decision in self._task.draw(rng, PROBLEMS)]
        draw = training_mix.draw_plain_batch if rng.random() < _PLAIN_SHARE else training_mix.draw_batch
        # The observation holds neither the power model nor the users' weights.
        return [replace(each, power_model=PowerModel(), user_weights=None) for each in draw(rng, PROBLEMS)]  # type: ignore[arg-type]

    def _fit_sizes(self, problem: Problem) -> None:
        """A model has one size, but its parameters fit all. So other sizes get a new model with the same ones."""
        if problem.omega.shape == self.model.observation_space.sizes:
            return
        state = self.state()
        sizes = {"users": problem.users, "user_antennas": problem.user_antennas, "beams": problem.beams}
        self.model = self._new_model(sizes)
        self.restore(state)

    def _new_model(self, keywords: Mapping[str, Any]) -> Any:
        envs = GroupCentredReward(ReMimoVecEnv(ENVIRONMENTS, COPIES, **keywords))
        model = PPO(EquivariantPolicy, envs, lambda _: self._learning_rate, device="cpu", **ARGUMENTS)
        model.set_logger(Logger(None, []))
        return model
