"""Gymnasium wrappers that let stock algorithms learn on the ReMimo environments."""

import inspect
import pickle
from copy import deepcopy
from typing import Any, Protocol, SupportsFloat
from weakref import WeakValueDictionary

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.compact import apply_knobs, compact_spaces, summarise
from remimo_baselines.allocators.agents.features import View, view
from remimo_baselines.allocators.planning.scheduling import Scheduling
from remimo_baselines.allocators.registry import Allocator, as_allocator
from remimo_env import Problem
from remimo_env.envs.base import AllocationEnv
from remimo_env.envs.observations import MobileSpace, ObservationSpace
from remimo_env.model.units import Float32Array, FloatArray

# A vector environment gives the same allocator to each of its schedulers, but two episodes cannot share one memory.
# This tells, by an allocator's id, which scheduler works with the allocator itself. The others get copies.
_FIRST_SCHEDULER: WeakValueDictionary[int, "Scheduler"] = WeakValueDictionary()


class RelativeReward(gymnasium.RewardWrapper, RecordConstructorArgs):
    """Divide the reward by a cheap allocator's RE, which takes out most of the luck of the draw.

    The divisor is from an episode's first problem, so the best policy for each episode stays the best.

    Args:
        env: A single ReMimo environment, possibly wrapped.
        reference: An allocator or a built-in name. It runs once an episode, on what the agent sees.
    """

    def __init__(self, env: gymnasium.Env, reference: Allocator | str = "strongest-user") -> None:
        RecordConstructorArgs.__init__(self, reference=reference)
        super().__init__(env)
        self._core = _core(env)
        self._reference = as_allocator(reference)
        self._divisor: float | None = None
        self._ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        self._divisor = None
        self._ended = False
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Score the action against the reference."""
        if self._divisor is None and hasattr(self._core, "problem"):  # Else the step says that a reset is needed.
            self._divisor = self._reference_re()
        observation, reward, terminated, truncated, info = super().step(action)
        # After an episode's end, an `Autoreset` further in uses a step to start the next.
        if self._ended or terminated or truncated:
            self._divisor = None
        self._ended = terminated or truncated
        return observation, reward, terminated, truncated, info

    def reward(self, reward: SupportsFloat) -> float:
        """Return the ratio, or zero where the reference has no RE."""
        divisor = self._reference_re() if self._divisor is None else self._divisor
        return float(reward) / divisor if divisor > 0 else 0.0

    def _reference_re(self) -> float:
        if hasattr(self._reference, "reset"):
            self._reference.reset()
        return self._core._true_re(self._reference(self._core.problem))


class Form(Protocol):
    """How a policy meets a problem: what it observes, and what its action stands for."""

    observation_space: Any
    action_space: Any

    def observe(self, problem: Problem) -> Float32Array:
        """Return the observation, or raise ValueError with a remedy. Call it when the problem is posed."""

    def power_w(self, problem: Problem, action: ArrayLike) -> ArrayLike:
        """Return the (K, M) watts that an action stands for. Call it once a step."""


class _Compact:
    """The form of `CompactForm`."""

    def __init__(self) -> None:
        self.observation_space, self.action_space = compact_spaces()
        self._viewed: tuple[Problem, View] | None = None

    def observe(self, problem: Problem) -> Float32Array:
        return summarise(self._view(problem))

    def power_w(self, problem: Problem, action: ArrayLike) -> FloatArray:
        return apply_knobs(self._view(problem), action)

    def _view(self, problem: Problem) -> View:
        if self._viewed is None or self._viewed[0] is not problem:
            self._viewed = problem, view([problem])
        return self._viewed[1]


class Reformed(gymnasium.Wrapper):
    """Shows the environment's problems, and reads the actions, in another form."""

    def __init__(self, env: gymnasium.Env, form: Form) -> None:
        super().__init__(env)
        self._core = _core(env)
        self.form = form
        self.observation_space = form.observation_space
        self.action_space = form.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Start an episode."""
        _, info = self.env.reset(seed=seed, options=options)
        return self.form.observe(self._core.problem), info

    def step(self, action: ArrayLike) -> tuple[Float32Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Score the allocation that the action stands for, and show the problem that is posed then."""
        power_w = self.form.power_w(self._core.problem, action)
        _, reward, terminated, truncated, info = self.env.step(self._core.encode_action(power_w))
        return self.form.observe(self._core.problem), reward, terminated, truncated, info


class CompactForm(Reformed, RecordConstructorArgs):
    """Show seven summary features, and take five knobs in [-1, 1] that shape the allocation.

    It is made for ReMimo-v0. Its spaces are the same at every size and in every task, but it takes a measured Ω as
    exact and ignores the users' weights, so it stays far below `fast` on the other two. For episodes, use `Scheduler`.
    docs/wrappers.md lists the features and the knobs.

    Args:
        env: A single ReMimo environment. Wrappers that change actions go outside this one.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env, _Compact())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Pose the next problem, and return its seven features."""
        return super().reset(seed=seed, options=options)

    def step(self, action: ArrayLike) -> tuple[Float32Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Score the allocation that the five knobs shape."""
        return super().step(action)


class Scheduler(Reformed, RecordConstructorArgs):
    """Let the agent set the users' weights in ReMimoMobile-v0, and an allocator share out the beams.

    - **Action:** K values in [-1, 1]. A user's weight is e to its value, in place of the environment's. All zeros are
      equal weights, so fairness has to be learned.
    - **Observation:** three features of each user in turn, and then six of the episode, all in [-4, 4] and from what
      an allocator may see. docs/wrappers.md lists them.
    - **Reward:** the environment's.

    Args:
        env: A single ReMimoMobile-v0. Wrappers that change actions go outside this one.
        allocator: A callable from a `Problem` to watts, or a built-in name. If it has a `reset()` method, that is
            called before each episode, and each further `Scheduler` that is given it works with a copy.

    Example:
        >>> env = Scheduler(gymnasium.make("remimo_env:ReMimoMobile-v0", users=3), "fast")
        >>> env.observation_space.shape, env.action_space.shape
        ((15,), (3,))
    """

    form: Scheduling

    def __init__(self, env: gymnasium.Env, allocator: Allocator | str = "tracking-filter") -> None:
        RecordConstructorArgs.__init__(self, allocator=allocator, _disable_deepcopy=True)
        core = _core(env)
        inner = as_allocator(allocator)
        if not isinstance(core.observation_space, MobileSpace):
            raise ValueError(
                "Scheduler needs the episodes of ReMimoMobile-v0: in a task of one step the users' weights are part "
                "of the score, and there is nothing to schedule. CompactForm gives such a task a small action"
            )
        if env.action_space != core.action_space:
            raise ValueError("Scheduler sends the environment's own actions: put wrappers that change them outside it")
        if hasattr(inner, "reset") and _FIRST_SCHEDULER.setdefault(id(inner), self) is not self:
            inner = own_copy(inner)
        super().__init__(env, Scheduling(core.observation_space.sizes.users, inner))


class StructuredObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """Show the observation of any task as a `Dict`, for a features extractor that treats users and beams as such.

    The values are the environment's: "gains" is (K, N, M), "weights" is (K,) and only in episodes, and "settings" has
    the rest, from the budget on.

    Args:
        env: A single ReMimo environment. Wrappers that change observations go outside this one.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        space = env.observation_space
        if not isinstance(space, ObservationSpace):
            raise ValueError("StructuredObservation needs a single ReMimo environment with its own observations")
        self._space = space
        lows, highs = self.observation(space.low), self.observation(space.high)
        self.observation_space = Dict({name: Box(lows[name], highs[name]) for name in lows})

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        """Split the flat observation."""
        sizes = self._space.sizes
        columns = self._space.columns
        gains = observation[:-columns].reshape(sizes)
        settings = observation[-columns:]
        if isinstance(self._space, MobileSpace):
            return {"gains": gains, "settings": settings[: -sizes.users], "weights": settings[-sizes.users :]}
        return {"gains": gains, "settings": settings}


def own_copy(allocator: Any) -> Any:
    """Return an allocator that shares no memory with this one. Only one with a `reset()` method has a memory."""
    if not hasattr(allocator, "reset"):
        return allocator
    if inspect.isfunction(allocator):  # Its memory is in its closure, which `deepcopy` would share.
        return pickle.loads(cloudpickle.dumps(allocator))
    return deepcopy(allocator)


def _core(env: gymnasium.Env) -> AllocationEnv:
    if not isinstance(env.unwrapped, AllocationEnv):
        raise ValueError(f"this wrapper needs a single ReMimo environment, got {type(env.unwrapped).__name__}")
    return env.unwrapped
