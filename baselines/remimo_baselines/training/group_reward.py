"""The reward shaping that `EquivariantPolicy` trains best with."""

from typing import Any

import numpy as np
from gymnasium.utils import seeding
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, is_vecenv_wrapped
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
    VecEnvWrapper,
)

from remimo_env import Problem

# A reward below this part of its group's best counts as this, so that one empty allocation cannot swamp a batch.
_WORST_SHARE = 0.05
# Under a large constant, a group's rewards differ by a tiny part, which a critic's errors would drown.
_LEAST_SPREAD = 0.01


class GroupCentredReward(VecEnvWrapper):
    """Replace each reward by its logarithm, less the mean over the copies of its problem.

    Rewards that are negative, or far from zero, are shifted first. A monitor inside keeps them as they were, so
    Stable-Baselines3's log, `evaluate_policy` and `EvalCallback` show the true ones.

    Args:
        venv: A `ReMimoVecEnv` with two or more `copies`, or any `VecEnv` if the next argument is given.
        copies: How many consecutive environments pose the same problems. The algorithm's `seed` sees to that.
    """

    def __init__(self, venv: VecEnv, copies: int | None = None) -> None:
        is_monitored = is_vecenv_wrapped(venv, VecMonitor) or venv.env_is_wrapped(Monitor)[0]
        super().__init__(venv if is_monitored else VecMonitor(venv))
        self._copies = getattr(venv, "copies", 1) if copies is None else copies
        if self._copies < 2 or venv.num_envs % self._copies:
            raise ValueError("GroupCentredReward needs groups of two or more copies, as a ReMimoVecEnv can have")

    def seed(self, seed: int | None = None) -> list[Any]:
        """Give all copies of group g the seed `seed` + g, from the next reset on."""
        first: Any = self.venv.seed(seed)[0]
        batch = self.unwrapped
        batch.reset()  # This uses up the batch's own seeds, of which each environment has another.
        seeds = [first + index // self._copies for index in range(self.num_envs)]
        for index, own_seed in enumerate(seeds):
            batch.set_attr("np_random", seeding.np_random(own_seed)[0], index)
        return seeds

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """Report the monitor, so that a further `VecMonitor` outside warns that it would log the centred rewards."""
        return [wrapper_class is Monitor or each for each in self.venv.env_is_wrapped(wrapper_class, indices)]

    def reset(self) -> VecEnvObs:
        """Reset the environments, and refuse copies whose problems differ."""
        observations = self.venv.reset()
        problems = self.venv.get_attr("problem") if self.venv.has_attr("problem") else []
        firsts = [problems[index - index % self._copies] for index in range(len(problems))]
        if not all(map(_are_alike, problems, firsts)):
            raise ValueError(
                f"each {self._copies} consecutive environments must pose the same problems, but they differ: "
                "give them the same arguments, and give the algorithm a seed"
            )
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        """Step the environments, and centre the rewards."""
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, _centred(rewards.reshape(-1, self._copies)).ravel(), dones, infos


def _centred(rewards: np.ndarray) -> np.ndarray:
    """Return the centred rewards of (groups, copies) tries."""
    best = rewards.max(axis=1, keepdims=True)
    spreads = best - rewards.min(axis=1, keepdims=True)
    # Each group is shifted so that its best reward is this. For the RE, that is as a rule no shift at all.
    sizes = np.minimum(np.abs(rewards).max(axis=1, keepdims=True), spreads / _LEAST_SPREAD)
    shares = (rewards + (sizes - best)) / np.where(sizes > 0, sizes, 1)
    logs = np.log(np.maximum(shares, _WORST_SHARE))
    return logs - logs.mean(axis=1, keepdims=True)


def _are_alike(one: Problem, other: Problem) -> bool:
    if one is other:
        return True
    return (one.p_max_w, one.beta) == (other.p_max_w, other.beta) and np.array_equal(one.omega, other.omega)
