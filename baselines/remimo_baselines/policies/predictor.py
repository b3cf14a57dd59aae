"""Allocators as policies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.registry import Allocator, as_allocator
from remimo_baselines.policies.blueprints import read_blueprint
from remimo_baselines.wrappers import own_copy
from remimo_env import Problem
from remimo_env.envs.actions import encode_action
from remimo_env.model.fairness import Step
from remimo_env.model.units import Float32Array


class AllocatorPolicy:
    """Gives an allocator Stable-Baselines3's `predict`, so that `evaluate_policy` can score it.

    An allocator with a `reset()` method gets that call before each episode, and each further row of a batch gets a
    copy of the allocator.

    Args:
        allocator: A callable from a `Problem` to (K, M) watts, or a built-in name.
        env: A single or vector ReMimo environment, of Gymnasium or of Stable-Baselines3. It may have monitors, and
            wrappers that change only rewards. Any other wrapper might change observations or actions, and is refused.
    """

    def __init__(self, allocator: Allocator | str, env: Any) -> None:
        self.allocator = as_allocator(allocator)
        blueprint = read_blueprint(env)
        names = blueprint.recoders + blueprint.unknown
        if names:
            raise ValueError(
                f"an allocator needs the environment's own observations and actions, which {' or '.join(names)} may "
                "change; give AllocatorPolicy an environment without that wrapper"
            )
        self.observation_space = blueprint.space
        self._allocators: list[Any] = []

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """Return the action for one observation, or the actions for a batch, and no recurrent state.

        The other arguments are not needed: an observation tells whether it is the first of its episode.
        """
        observations = np.asarray(observation)
        problems = map(self.observation_space.decode, np.atleast_2d(observations))
        actions = [self._act(row, problem) for row, problem in enumerate(problems)]
        return (np.stack(actions) if observations.ndim == 2 else actions[0]), None

    def _act(self, row: int, problem: Problem) -> Float32Array:
        allocator: Any = self.allocator
        if hasattr(allocator, "reset"):
            first_use = row == len(self._allocators)
            if first_use:
                self._allocators.append(allocator if row == 0 else own_copy(allocator))
            allocator = self._allocators[row]
            if first_use or not isinstance(problem, Step) or problem.history.step == 0:
                allocator.reset()
        return encode_action(allocator(problem), (problem.users, problem.beams), problem.p_max_w)
