"""The forms in which a policy meets a problem: what it observes, and what its action stands for."""

from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.compact import apply_knobs, compact_spaces, summarise
from remimo_baselines.allocators.agents.features import View, view
from remimo_env import Problem
from remimo_env.envs.actions import action_space, decode_action
from remimo_env.envs.observations import MobileSpace, ObservationSpace
from remimo_env.model.checks import Sizes
from remimo_env.model.units import Float32Array, FloatArray


class Form(Protocol):
    """An environment's wrapper and a benchmark's stand-in share one, so that they cannot disagree."""

    observation_space: Any
    action_space: Any
    episodic: bool
    """Whether it can show the later steps of an episode."""

    def observe(self, problem: Problem) -> Any:
        """Return the observation, or raise ValueError with a remedy. Call it when the problem is posed."""

    def power_w(self, problem: Problem, action: ArrayLike) -> ArrayLike:
        """Return the (K, M) watts that an action stands for. Call it once a step."""


class Full:
    """The environment's own. With `any_size` it fits each problem, because a form further out hides it."""

    def __init__(self, space: ObservationSpace, any_size: bool = False) -> None:
        self.observation_space = space
        self.action_space = action_space(*space.sizes.allocation)
        self.episodic = isinstance(space, MobileSpace)
        self._any_size = any_size

    def observe(self, problem: Problem) -> Float32Array:
        space = self.observation_space
        if self._any_size:
            constants = {name: getattr(problem, name) for name in vars(space.constants)}
            space = type(space)(Sizes(*problem.omega.shape), replace(space.constants, **constants))
        try:
            return space.encode(problem)
        except ValueError as error:
            keywords = "users={}, user_antennas={}, beams={}".format(*space.sizes)
            raise ValueError(
                f"{error}. A policy fits only problems with the environment's keywords, such as {keywords}; "
                'for a curve over sizes, see "At other sizes" in the manual'
            ) from None

    def power_w(self, problem: Problem, action: ArrayLike) -> FloatArray:
        return decode_action(action, (problem.users, problem.beams), problem.p_max_w)


class Compact:
    """That of `CompactForm`."""

    def __init__(self) -> None:
        self.observation_space, self.action_space = compact_spaces()
        self.episodic = True
        self._viewed: tuple[Problem, View] | None = None

    def observe(self, problem: Problem) -> Float32Array:
        return summarise(self._view(problem))

    def power_w(self, problem: Problem, action: ArrayLike) -> FloatArray:
        return apply_knobs(self._view(problem), action)

    def _view(self, problem: Problem) -> View:
        if self._viewed is None or self._viewed[0] is not problem:
            self._viewed = problem, view([problem])
        return self._viewed[1]
