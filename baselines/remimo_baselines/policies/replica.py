"""A frozen copy of a stack, which turns problems into a policy's observations and its actions into watts."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.policies.layers import single_spaces
from remimo_baselines.policies.snapshot import Snapshot
from remimo_baselines.policies.stand_ins import ActionArrived, StandIn
from remimo_env import Problem

# Enough to catch a wrapper that acts on one step in five, but for one time in a thousand.
_TRIAL_STEPS = 32
# The second shows a wrapper that looks at how the scores change.
_REHEARSED_STEPS = 2
# Below and above the thresholds that a wrapper may hold a score against, yet safe for its logarithm or exponential.
TRIAL_SCORES = (1e-6, 100.0)


class Replica:
    """The wrappers that matter to a policy, around a stand-in. One replica serves one episode.

    An environment's step takes an action and shows the next problem in one call, but an allocator must answer before
    it gets the next problem. So `power_w` only lets the action sink to the bottom, and `step` takes it in earnest.

    Args:
        top: The outermost layer.
        stand_in: The innermost.
        rows: How many rows a vector stack has, or zero. The policy sees the first.
        wrapped: Whether there are wrappers, which may have a state that must advance once a step.
    """

    def __init__(self, top: Any, stand_in: StandIn, rows: int = 0, wrapped: bool = False) -> None:
        self._top, self._stand_in, self._rows, self.episodic = top, stand_in, rows, stand_in.form.episodic
        self._action_space = single_spaces(top)[1]
        self._wrapped, self._gives_tensors = wrapped, False

    def reset(self, problem: Problem) -> Any:
        """Return the observation of an episode's first problem."""
        return self._show(problem, self._top.reset)

    def step(self, action: Any, problem: Problem) -> Any:
        """Return the observation of the problem that follows an action."""
        with np.errstate(invalid="ignore"):  # The rewards are NaN.
            return self._show(problem, lambda: self._top.step(_each_array(self._for_stack, action)))

    def power_w(self, action: Any) -> ArrayLike:
        """Return the watts that an action stands for. Only an episodic replica is of use afterwards."""
        return self._stand_in.form.power_w(self._stand_in.problem, self._arriving(action))

    def checked(self, action: Any) -> Any:
        """Return a policy's action as `step` and `power_w` take it: in NumPy, and as a batch of one for rows."""
        shape = self._action_space.shape
        if shape is None:  # It has parts.
            return _each_array(_as_numpy, action)
        if isinstance(action, tuple) and not all(map(np.isscalar, action)):
            raise ValueError("the policy must return the action alone, but it returned a tuple")
        array = _as_numpy(action)
        if array.shape not in (shape, (1, *shape)):
            raise ValueError(f"the policy's action must have shape {shape}, got {array.shape}")
        return array.reshape((1, *shape) if self._rows else shape)

    def rehearse(self, score: float = np.nan) -> list[Any]:
        """Start an episode with scores of this size, and return what passed the wrappers as plain values.

        A wrapper which cannot work here then fails at once, and not in a benchmark.
        """
        self._stand_in.pretended = score
        (space := deepcopy(self._action_space)).seed(0)
        problem, action = self._stand_in.form.example(), space.sample()
        action = self.checked(_each_array(lambda part: np.array([part]), action) if self._rows else action)
        passed = [self.reset(problem), self._arriving(action)]
        for _ in range(_REHEARSED_STEPS if self.episodic else 0):
            passed += [self.step(action, problem), self._arriving(action)]
        return [_each_array(lambda part: _as_numpy(part).tobytes(), each) for each in passed]

    def passes_through(self) -> bool:
        """Say whether the observations and some random actions pass the wrappers as they are."""
        form, rng, action = self._stand_in.form, np.random.default_rng(0), None
        problem = form.example()
        for _ in range(_TRIAL_STEPS):
            self._stand_in.pretended = rng.choice(TRIAL_SCORES)
            shown = self.reset(problem) if action is None or not self.episodic else self.step(action, problem)
            action = self.checked(rng.uniform(-1, 1, form.action_space.shape).astype(np.float32))
            pairs = (shown, form.observe(problem)), (action, self._arriving(action))
            if not all(np.array_equal(np.ravel(outer), np.ravel(inner)) for outer, inner in pairs):
                return False
        return True

    def _arriving(self, action: Any) -> Any:
        trial = Snapshot(self, {id(self._stand_in.form): None}).copy() if self.episodic and self._wrapped else self
        try:
            trial._top.step(_each_array(self._for_stack, action))
        except ActionArrived as arrived:
            return arrived.args[0]
        raise ValueError("a wrapper does not pass the action on")

    def _show(self, problem: Problem, call: Callable[[], Any]) -> Any:
        self._stand_in.upcoming = problem
        try:
            shown = call()
        except ActionArrived:
            raise ValueError("a wrapper takes steps of its own, but an allocator decides each step") from None
        return _each_array(self._for_policy, shown[0] if isinstance(shown, tuple) else shown)

    def _for_policy(self, observation: Any) -> Any:
        self._gives_tensors = hasattr(observation, "detach")
        observation = observation[:1] if self._rows else observation
        if not np.all(_as_numpy(observation == observation)):
            raise ValueError("the observation holds NaN, as it does if it depends on scores, which no allocator sees")
        return observation

    def _for_stack(self, part: np.ndarray) -> Any:
        # Always a copy: some wrappers write their result into the action that they are given.
        array = np.repeat(part, self._rows, axis=0) if self._rows else part.copy()
        if self._gives_tensors:
            import torch

            return torch.from_numpy(array)
        return array


def _each_array(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _each_array(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(_each_array(function, part) for part in value)
    return function(value)


def _as_numpy(value: Any) -> np.ndarray:
    return np.array(value.detach().cpu().numpy() if hasattr(value, "detach") else value)
