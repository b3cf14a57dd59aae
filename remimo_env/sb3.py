"""ReMimo-v0 and ReMimoSounded-v0 as a Stable-Baselines3 vector environment. Needs the `rl` extra."""

from itertools import compress
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from remimo_env.channels.streams import next_keys
from remimo_env.envs.actions import action_space
from remimo_env.envs.base import posed_problem
from remimo_env.envs.batch import Batch
from remimo_env.envs.scoring import RE, step_info
from remimo_env.envs.settings import one_step_settings
from remimo_env.model.checks import check_count
from remimo_env.model.problem import Problem
from remimo_env.runtime.extras import needs_extra

with needs_extra("rl"):
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

__all__ = ["ReMimoVecEnv"]


class ReMimoVecEnv(VecEnv):
    """`num_envs` environments in one batch, on all cores. With seed s, number i repeats `ReMimoEnv` with s + i.

    With "MlpPolicy", PPO stays near uniform power here. It learns with `EquivariantPolicy` and `GroupCentredReward`
    from `remimo_baselines.rl`, as in examples/paper_ppo.py. Without the latter, `VecMonitor` gives episode statistics.

    Args:
        num_envs: How many.
        copies: Pose each problem to this many consecutive environments, so that their rewards can be
            compared. Group g then repeats `ReMimoEnv` with seed s + g.
        settings: As for `ReMimoEnv`, without `render_mode`. With `pilot_dbm` or `sounding_samples` among them, the
            environments are `ReMimoSoundedEnv`.

    Attributes:
        rngs: The generator behind each group's problems.
    """

    def __init__(self, num_envs: int, copies: int = 1, **settings: Any) -> None:
        self.copies = check_count("copies", copies)
        if check_count("num_envs", num_envs) % copies != 0:
            raise ValueError(f"num_envs ({num_envs}) must be a multiple of copies ({copies})")
        self._settings = one_step_settings(settings)
        groups = num_envs // copies
        self._batch = Batch(self._settings, groups)
        self.rngs = [seeding.np_random()[0] for _ in range(groups)]
        self.render_mode = None
        super().__init__(num_envs, self._batch.space, action_space(*self._batch.space.sizes.allocation))

    def reset(self) -> np.ndarray:
        """Apply pending seeds and options, and pose new problems."""
        problems = [self._posed_to(group) for group in range(len(self.rngs))]
        for group, seed in enumerate(self._seeds[: len(self.rngs)]):
            if seed is not None:
                self.rngs[group] = seeding.np_random(seed)[0]
        self._reset_seeds()
        self._reset_options()
        # As in a single environment, a group that is given its problem does not advance its generator to draw one.
        # Its row is drawn with a key of zero, and then overwritten.
        drawn = [problem is None for problem in problems]
        keys = np.zeros(len(self.rngs), np.uint64)
        keys[drawn] = next_keys(compress(self.rngs, drawn))
        self._batch.draw_all(keys)
        for group, problem in enumerate(problems):
            if problem is not None:
                self._batch.pose([group], problem, [self.rngs[group]])
        return np.repeat(self._batch.observations, self.copies, axis=0)

    def _posed_to(self, group: int) -> Problem | None:
        """Return the problem that the pending options give to a group of copies, if there is one."""
        first = group * self.copies
        group_options = self._options[first : first + self.copies]
        posed = {posed_problem(options) for options in group_options}
        posed.discard(None)
        if len(posed) > 1:
            raise ValueError(
                f"environments {first} to {first + self.copies - 1} are copies, which share one problem, "
                f"but their options hold {len(posed)}"
            )
        return posed.pop() if posed else None

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Keep options for the next reset: one dictionary for all environments, or a list with one for each."""
        if isinstance(options, list | tuple) and len(options) != self.num_envs:
            raise ValueError(
                f"options must have one entry for each of {self.num_envs} environments, got {len(options)}"
            )
        # The base class would deep-copy the options. Here a group's environments must keep one and the same problem
        # object, and sharing it is safe because a problem cannot change.
        if isinstance(options, list | tuple):
            self._options = list(options)
        else:
            self._options = [options or {}] * self.num_envs

    def step_async(self, actions: np.ndarray) -> None:
        """Take the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Score the actions, and pose new problems."""
        actions = self._batch.checked(self._actions, (self.num_envs,))
        scores, final, observations = self._batch.score_and_draw(actions, next_keys(self.rngs))
        infos = [
            step_info(row) | {"terminal_observation": final[index // self.copies], "TimeLimit.truncated": False}
            for index, row in enumerate(scores)
        ]
        if self.copies > 1:
            observations = np.repeat(observations, self.copies, axis=0)
        rewards = scores[:, RE].astype(np.float32)
        dones = np.ones(self.num_envs, bool)
        return observations, rewards, dones, infos

    def close(self) -> None:
        """Do nothing: the batch holds no process or file."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return each environment's `problem` or `true_problem`, or an attribute that all of them share."""
        if attr_name in ("problem", "true_problem"):
            problem_of_group = getattr(self._batch, attr_name)
            return [problem_of_group(index // self.copies) for index in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `np_random`, which copies share. There are no environment objects with other attributes to change."""
        if attr_name != "np_random":
            raise AttributeError(f"cannot set {attr_name!r}: the environments are rows of one batch")
        for index in self._get_indices(indices):
            self.rngs[index // self.copies] = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Refuse: there are no environment objects to call."""
        raise AttributeError(f"cannot call {method_name!r}: the environments are rows of one batch")

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Report that no environment is wrapped."""
        return [False for _ in self._get_indices(indices)]
