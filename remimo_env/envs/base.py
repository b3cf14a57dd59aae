"""What the single environments of all tasks share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from remimo_env.envs.actions import action_space, decode_action, encode_action
from remimo_env.envs.observations import ObservationSpace
from remimo_env.envs.rendering import RENDER_METADATA, check_render_mode
from remimo_env.envs.settings import Settings
from remimo_env.model.checks import check_name
from remimo_env.model.metrics import evaluate
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray


class NoProblemYetError(ResetNeeded, AttributeError):
    """The environment was used before its first reset.

    This is also an AttributeError, so that `hasattr(env, "problem")` is False until then.
    """

    def __str__(self) -> str:
        return "the environment has no problem yet: call reset() first"


class AllocationEnv(gymnasium.Env[Any, Any], ABC):
    """An environment whose action shares a base station's power over users and beams."""

    metadata = RENDER_METADATA
    observation_space: ObservationSpace

    def __init__(self, render_mode: str | None, settings: Settings) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._settings = settings
        self._shape = settings.space.sizes.allocation
        self.observation_space = settings.space
        self.action_space = action_space(*self._shape)

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The posed problem, as an allocator may see it."""

    @property
    @abstractmethod
    def true_problem(self) -> Problem:
        """The posed problem, as it is scored."""

    def encode_action(self, power_w: ArrayLike) -> Float32Array:
        """Return the action for a feasible (K, M) allocation of the posed problem."""
        return encode_action(power_w, self._shape, self.problem.p_max_w)

    def decode_action(self, action: ArrayLike) -> FloatArray:
        """Return the (K, M) watts that an action stands for in the posed problem."""
        return decode_action(action, self._shape, self.problem.p_max_w)

    def decode_observation(self, observation: ArrayLike) -> Problem:
        """Return the problem that any observation of this environment holds, to float32 accuracy."""
        return self.observation_space.decode(observation)

    def _true_re(self, power_w: ArrayLike) -> float:
        """Return an allocation's RE on the posed problem, for a wrapper that scales the rewards."""
        return evaluate(self.true_problem, power_w).re

    def _apply(self, function: Callable[["AllocationEnv"], Any]) -> Any:
        """Return `function(self)`. A vector environment reaches into its processes only through methods."""
        return function(self)


def posed_problem(options: dict[str, Any] | None, known: tuple[str, ...] = ("problem",)) -> Problem | None:
    """Check the options of a reset, and return the problem among them."""
    for name in options or ():
        check_name("reset option", name, known)
    problem = options.get("problem") if options else None
    if problem is not None and not isinstance(problem, Problem):
        raise ValueError(f"the problem must be a remimo_env.Problem, got {type(problem).__name__}")
    return problem
