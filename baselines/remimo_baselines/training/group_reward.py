"""The reward shaping that `EquivariantPolicy` trains best with."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from remimo_env import Problem

# A reward below this part of its group's best counts as this, so that one empty allocation cannot swamp a batch.
_WORST_SHARE = 0.05


class GroupCentredReward(VecEnvWrapper):
    """Replace each reward by its logarithm, less the mean over the copies of its problem.

    Args:
        venv: A `ReMimoVecEnv` with two or more `copies`, or any `VecEnv` if the next argument is given.
        copies: How many consecutive environments pose the same problems. The algorithm's `seed` sees to that.
    """

    def __init__(self, venv: VecEnv, copies: int | None = None) -> None:
        super().__init__(venv)
        self._copies = getattr(venv, "copies", 1) if copies is None else copies
        if self._copies < 2 or venv.num_envs % self._copies:
            raise ValueError("GroupCentredReward needs groups of two or more copies, as a ReMimoVecEnv can have")

    def seed(self, seed: int | None = None) -> list[Any]:
        """Give all copies of group g the seed `seed` + g, from the next reset on."""
        seeds = self.venv.seed(seed)
        batch = self.unwrapped
        batch_copies = getattr(batch, "copies", 1)
        batch._seeds = [seeds[index * batch_copies // self._copies] for index in range(self.num_envs)]
        return [seeds[index // self._copies] for index in range(self.num_envs)]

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
        groups = rewards.reshape(-1, self._copies)
        best = groups.max(axis=1, keepdims=True)
        logs = np.log(np.maximum(groups / np.where(best > 0, best, 1), _WORST_SHARE))
        return observations, (logs - logs.mean(axis=1, keepdims=True)).ravel(), dones, infos


def _are_alike(one: Problem, other: Problem) -> bool:
    if one is other:
        return True
    return (one.p_max_w, one.beta) == (other.p_max_w, other.beta) and np.array_equal(one.omega, other.omega)
