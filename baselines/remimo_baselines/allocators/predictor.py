"""Allocators as policies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.registry import Allocator, make_allocator
from remimo_baselines.allocators.stacks.layers import (
    has_episodes,
    is_bystander,
    is_wrapper,
    layers,
    name_of,
    recoders,
    single_spaces,
)
from remimo_baselines.allocators.stacks.snapshot import Snapshot
from remimo_env import Problem
from remimo_env.envs.actions import encode_action
from remimo_env.envs.observations import ObservationSpace
from remimo_env.model.units import Float32Array


class AllocatorPolicy:
    """Gives an allocator Stable-Baselines3's `predict`, so that `evaluate_policy` can score it.

    An allocator with a `reset()` method gets that call before each episode, and each further row of a batch gets a
    copy of the allocator.

    Args:
        allocator: A callable from a `Problem` to (K, M) watts, or a built-in name.
        env: A single or vector ReMimo environment, of Gymnasium or of Stable-Baselines3. No wrapper may change its
            observations or actions.
    """

    def __init__(self, allocator: Allocator | str, env: Any) -> None:
        self.allocator = make_allocator(allocator) if isinstance(allocator, str) else allocator
        self.observation_space = _own_space(env)
        self._allocators: list[Any] = [self.allocator]
        self._last_problems: dict[int, Problem] = {}

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """Return the action for one observation, or the actions for a batch, and no recurrent state.

        Args:
            observation: One observation, or one for each environment.
            state: Not used: the allocators keep their own.
            episode_start: For each environment, whether its episode starts here. Without it, the observation tells.
            deterministic: Not used.
        """
        observations = np.asarray(observation)
        rows = np.atleast_2d(observations)
        starts = np.broadcast_to(episode_start, len(rows))
        actions = [self._act(row, self.observation_space.decode(rows[row]), starts[row]) for row in range(len(rows))]
        return (np.stack(actions) if observations.ndim == 2 else actions[0]), None

    def _act(self, row: int, problem: Problem, starts: bool | None) -> Float32Array:
        allocator: Any = self.allocator
        if hasattr(allocator, "reset"):
            if row == len(self._allocators):
                self._allocators.append(Snapshot(allocator).copy())
            allocator, last = self._allocators[row], self._last_problems.get(row)
            if last is None or not has_episodes(self.observation_space):
                starts = True
            if starts or (starts is None and last is not None and _is_new_episode(last, problem)):
                allocator.reset()
            self._last_problems[row] = problem
        return encode_action(allocator(problem), (problem.users, problem.beams), problem.p_max_w)


def _is_new_episode(last: Problem, problem: Problem) -> bool:
    """An episode keeps its budget and β."""
    return (last.p_max_w, last.beta) != (problem.p_max_w, problem.beta)


def _own_space(env: Any) -> ObservationSpace:
    space, names = single_spaces(env)[0], recoders(env)
    if not isinstance(space, ObservationSpace):
        names = names or [name_of(layer) for layer in layers(env) if is_wrapper(layer) and not is_bystander(layer)]
        if not names:
            raise ValueError("env must be a ReMimo environment whose observations no wrapper has changed")
    if names:
        raise ValueError(
            f"an allocator needs the environment's own observations and actions, which {' or '.join(names)} changes; "
            "score it on an environment without that wrapper"
        )
    return space
