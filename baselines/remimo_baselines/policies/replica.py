"""A frozen copy of a stack, which turns problems into a policy's observations and its actions into watts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.policies.forms import Form
from remimo_baselines.policies.layers import single_spaces
from remimo_baselines.policies.outcomes import Arrival, arrival_at
from remimo_baselines.policies.snapshot import Snapshot
from remimo_baselines.policies.stand_ins import ActionArrived, StandIn
from remimo_env import Problem
from remimo_env.model.fairness import Step


class Replica:
    """The wrappers that matter to a policy, around a stand-in for the environment. One replica serves one episode.

    An environment's step takes an action and shows the next problem in one call, but an allocator must answer before
    it gets the next problem. So `power_w` only finds out which action would arrive, and `step` then takes it for real.

    Args:
        top: The outermost layer.
        stand_in: The innermost.
        rows: How many rows a vector stack has, or zero. The policy sees the first.
    """

    def __init__(self, top: Any, stand_in: StandIn, rows: int = 0) -> None:
        self._top = top
        self._stand_in = stand_in
        self._rows = rows
        self._gives_tensors = False
        _, self.action_space = single_spaces(top)

    @property
    def form(self) -> Form:
        """How the innermost wrapper meets a problem."""
        return self._stand_in.form

    def reset(self, problem: Problem) -> Any:
        """Return the observation of an episode's first problem."""
        shown = self._move_on(Arrival(problem), self._top.reset)
        if isinstance(shown, tuple):  # Stable-Baselines3 returns the observation alone.
            shown = shown[0]
        return each_array(self._for_policy, shown)

    def step(self, action: Any, problem: Step) -> Any:
        """Return the observation of the problem that follows an action."""
        before = self._stand_in.problem
        assert isinstance(before, Step)
        observation, _, _ = self.advance(action, arrival_at(problem, before))
        return observation

    def advance(self, action: Any, arrival: Arrival) -> tuple[Any, Any, Any]:
        """Step the wrappers. Return the observation for the policy, the reward and the info."""
        shown, reward, *_, info = self._move_on(arrival, lambda: self._top.step(each_array(self._for_stack, action)))
        return each_array(self._for_policy, shown), reward, info

    def power_w(self, action: Any) -> ArrayLike:
        """Return the watts that an action stands for."""
        return self.form.power_w(self._stand_in.problem, self.arriving(action, in_place=not self.form.episodic))

    def arriving(self, action: Any, in_place: bool = False) -> Any:
        """Return an action as it would reach the environment.

        A wrapper's state must advance only once a step. So this sends the action through a copy of the wrappers,
        unless `in_place` says that they will not be used again.
        """
        replica = self
        if self._stand_in.is_wrapped and not in_place:
            replica = Snapshot(self, {id(self.form): None}).copy()
        try:
            replica._top.step(each_array(self._for_stack, action))
        except ActionArrived as arrived:
            return arrived.args[0]
        raise ValueError("a wrapper does not pass the action on")

    def checked(self, action: Any) -> Any:
        """Return a policy's action as `step` and `power_w` take it: in NumPy, and as a batch of one for rows."""
        shape = self.action_space.shape
        if shape is None:  # The action has parts.
            return each_array(as_numpy, action)
        if isinstance(action, tuple) and not all(map(np.isscalar, action)):
            raise ValueError("the policy must return the action alone, but it returned a tuple")
        array = as_numpy(action)
        if array.shape not in (shape, (1, *shape)):
            raise ValueError(f"the policy's action must have shape {shape}, got {array.shape}")
        return array.reshape((1, *shape) if self._rows else shape)

    def as_policys(self, sample: Any) -> Any:
        """Return a sample of `action_space` as `checked` would return it from a policy."""
        if self._rows:
            sample = each_array(lambda part: np.array([part]), sample)
        return self.checked(sample)

    def _move_on(self, arrival: Arrival, call: Callable[[], Any]) -> Any:
        self._stand_in.upcoming = arrival
        try:
            return call()
        except ActionArrived:
            raise ValueError("a wrapper takes steps of its own, but an allocator decides each step") from None

    def _for_policy(self, observation: Any) -> Any:
        self._gives_tensors = hasattr(observation, "detach")
        if self._rows:
            observation = observation[:1]
        if not np.all(as_numpy(observation == observation)):
            raise ValueError("the observation holds NaN")
        return observation

    def _for_stack(self, part: np.ndarray) -> Any:
        # Always a copy: some wrappers write their result into the action that they are given.
        array = np.repeat(part, self._rows, axis=0) if self._rows else part.copy()
        if self._gives_tensors:
            import torch

            return torch.from_numpy(array)
        return array


def each_array(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each array of an observation or an action, which may be nested."""
    if isinstance(value, Mapping):
        return {key: each_array(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(each_array(function, part) for part in value)
    return function(value)


def as_numpy(value: Any) -> np.ndarray:
    """Return a copy of an array or a tensor."""
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        try:
            value = tensor.numpy()
        except TypeError:  # NumPy lacks bfloat16.
            value = tensor.float().numpy()
    return np.array(value)
