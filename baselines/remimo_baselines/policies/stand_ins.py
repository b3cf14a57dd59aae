"""What takes the place of the environment at the bottom of a copied stack."""

from copy import deepcopy
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from numpy.typing import ArrayLike

from remimo_baselines.policies.forms import Form
from remimo_baselines.policies.outcomes import Arrival, UnknownReward
from remimo_env import Problem
from remimo_env.envs.base import AllocationEnv


class ActionArrived(BaseException):
    """Ends a step at the moment when its action has passed all wrappers. No wrapper's `except Exception` stops it."""


class StandIn(AllocationEnv):
    """Shows the problems and reports the scores that it is given.

    Attributes:
        upcoming: What the next reset or step leads to. Without it, a step raises `ActionArrived`.
        is_wrapped: Whether any of the user's wrappers are around it.
    """

    def __init__(self, form: Form, is_wrapped: bool) -> None:
        self.form = form
        self.is_wrapped = is_wrapped
        self.observation_space = form.observation_space
        self.action_space = form.action_space
        self.upcoming: Arrival | None = None

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def true_problem(self) -> Problem:
        if self.problem.sounding is not None:
            raise ValueError("it reads true_problem, which an allocator does not see")
        return self.problem

    @property
    def positions_m(self) -> NoReturn:
        raise ValueError("it reads positions_m, which an allocator does not see")

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Show the upcoming problem. Wrappers that draw random numbers get the same ones every time."""
        if self.upcoming is None:
            raise ValueError("it resets the environment by itself, but an allocator is given its problems")
        super().reset(seed=0)
        return self._show(self.upcoming.problem), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Show the upcoming problem, with the scores of the step that led to it."""
        arrival = self.upcoming
        if arrival is None:
            raise ActionArrived(action)
        return self._show(arrival.problem), arrival.reward, arrival.ends, False, deepcopy(arrival.info or {})

    def _show(self, problem: Problem) -> Any:
        self._problem = problem
        self._shape = problem.users, problem.beams
        self.upcoming = None
        return self.form.observe(problem)


class HiddenReward(gymnasium.Wrapper):
    """Takes the place of a reward wrapper that cannot be copied, so that no wrapper outside it reads a wrong reward."""

    def __init__(self, env: gymnasium.Env, name: str) -> None:
        super().__init__(env)
        self._name = name

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Hide the reward. Only a rehearsal ends an episode, and there any reward shows whether it is remembered."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        shown_reward = reward if terminated else UnknownReward(self._name)
        return observation, shown_reward, terminated, truncated, info


class VectorStandIn(gymnasium.vector.VectorEnv):
    """Shows one environment in each of `num_envs` rows, and passes the first row's action on to it."""

    def __init__(self, env: gymnasium.Env, num_envs: int) -> None:
        self.env = env
        self.num_envs = num_envs
        self.metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)

    @property
    def problems(self) -> list[Problem]:
        """As the native vector environment has."""
        return self.get_attr("problem")

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the environment, once for each row."""
        return [self.env.get_wrapper_attr(name)] * self.num_envs

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment."""
        return self._rows(self.env.reset()[0]), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Step the environment."""
        first_action = next(iterate(self.action_space, actions))
        observation, reward, terminated, truncated, info = self.env.step(first_action)
        if isinstance(reward, UnknownReward):
            reward = np.nan  # Only the libraries' wrappers are further out, and they show no reward.
        rewards, terminations, truncations = (np.full(self.num_envs, each) for each in (reward, terminated, truncated))
        return self._rows(observation), rewards, terminations, truncations, self._infos(info)

    def _rows(self, observation: Any) -> Any:
        space = self.single_observation_space
        rows: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, [observation] * self.num_envs, rows)

    def _infos(self, info: dict[str, Any]) -> Any:
        infos: dict[str, Any] = {}
        for row in range(self.num_envs):
            infos = self._add_info(infos, info, row)
        return infos


class VecEnvStandIn:
    """The same for Stable-Baselines3's wrappers."""

    def __init__(self, env: gymnasium.Env, num_envs: int) -> None:
        self._batch = _ListingStandIn(env, num_envs)
        self.num_envs = num_envs
        self.get_attr = self._batch.get_attr
        self.observation_space = env.observation_space
        self.action_space = env.action_space

    def getattr_depth_check(self, name: str, already_found: bool) -> None:
        """Tell a wrapper that no attribute here hides one of its own."""

    def reset(self) -> Any:
        """Reset the environment."""
        return self._batch.reset()[0]

    def step_async(self, actions: Any) -> None:
        """Take the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        """Step the environment."""
        observations, rewards, terminated, truncated, infos = self._batch.step(self._actions)
        return observations, rewards, terminated | truncated, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        """Do both."""
        self.step_async(actions)
        return self.step_wait()


class _ListingStandIn(VectorStandIn):
    def _infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        return [deepcopy(info) | {"TimeLimit.truncated": False} for _ in range(self.num_envs)]
