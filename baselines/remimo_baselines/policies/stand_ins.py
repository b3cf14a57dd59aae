"""What takes the place of the environment at the bottom of a copied stack."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from numpy.typing import ArrayLike

from remimo_baselines.policies.forms import Form
from remimo_env import Problem
from remimo_env.envs.base import AllocationEnv
from remimo_env.envs.scoring import RATES, step_info


class ActionArrived(BaseException):
    """Ends a step at the moment when its action has passed all wrappers. No wrapper's `except Exception` stops it."""


class StandIn(AllocationEnv):
    """Shows the problem that it is given, and scores nothing: an allocator never learns its reward.

    Attributes:
        upcoming: The problem that the next reset or step moves on to. Without one, a step raises `ActionArrived`.
        pretended: The size of the scores that a step reports. Only trials set it.
    """

    def __init__(self, form: Form) -> None:
        self.form, self.observation_space, self.action_space = form, form.observation_space, form.action_space
        self.upcoming: Problem | None = None
        self.pretended = np.nan

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def true_problem(self) -> Problem:
        if self.problem.sounding is not None:
            raise ValueError("it reads true_problem, which an allocator does not see")
        return self.problem

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Show the upcoming problem. Wrappers that draw random numbers get the same ones every time."""
        super().reset(seed=0)
        return self._move_on(), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Show the upcoming problem. Outside trials all scores are NaN, which exposes a wrapper that shows them."""
        if self.upcoming is None:
            raise ActionArrived(action)
        observation = self._move_on()
        scores = self.pretended * np.linspace(1, 2, RATES + self.problem.users)
        return observation, self.pretended, False, False, step_info(scores)

    def _move_on(self) -> Any:
        self._problem: Problem = self.upcoming or self._problem
        self._shape, self.upcoming = (self.problem.users, self.problem.beams), None
        return self.form.observe(self.problem)


class VectorStandIn(gymnasium.vector.VectorEnv):
    """Shows one environment in each of `num_envs` rows, and passes the first row's action on to it."""

    def __init__(self, env: gymnasium.Env, num_envs: int) -> None:
        self.env, self.num_envs = env, num_envs
        self.metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = env.observation_space, env.action_space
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
        observation, *outcome, info = self.env.step(next(iterate(self.action_space, actions)))
        rewards, terminated, truncated = (np.full(self.num_envs, value) for value in outcome)
        return self._rows(observation), rewards, terminated, truncated, self._infos(info)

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
        self.num_envs, self.get_attr = num_envs, self._batch.get_attr
        self.observation_space, self.action_space = env.observation_space, env.action_space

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
        return [dict(info) for _ in range(self.num_envs)]
