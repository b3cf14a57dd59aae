"""A frozen copy of a stack, which turns problems into a policy's observations and its actions into watts."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers.utils import create_zero_array

from remimo_baselines.allocators.agents.compact import compact_spaces
from remimo_baselines.allocators.stacks.layers import (
    is_a,
    is_bystander,
    is_remote,
    is_wrapper,
    layers,
    name_of,
    remote_wrappers,
    single_spaces,
)
from remimo_baselines.allocators.stacks.snapshot import Snapshot
from remimo_baselines.allocators.stacks.stand_ins import ActionArrived, StandIn, VecEnvStandIn, VectorStandIn
from remimo_env import Problem, draw_omega
from remimo_env.envs.observations import MobileSpace, ObservationSpace
from remimo_env.model.units import FloatArray

# Other vector wrappers may hold a buffer for each row, so they get the problem in as many rows as in training.
_ANY_NUMBER_OF_ROWS = ("VecNormalize", "NormalizeObservation")


class Replica:
    """The wrappers that matter to a policy, around a stand-in. One replica serves one episode.

    An environment's step takes an action and shows the next problem in one call, but an allocator must answer before
    it gets the next problem. So `power_w` only lets the action sink to the bottom, and `step` takes it in earnest.

    Args:
        top: The outermost layer.
        stand_in: The innermost.
        episodic: Whether steps follow the first.
        rows: How many rows a vector stack has, or zero. The policy sees the first.
    """

    def __init__(self, top: Any, stand_in: StandIn, episodic: bool, rows: int = 0) -> None:
        self._top, self._stand_in, self.episodic = top, stand_in, episodic
        self._rows = rows
        self._action_space = single_spaces(top)[1]
        self._gives_tensors = False

    def reset(self, problem: Problem) -> Any:
        """Return the observation of an episode's first problem."""
        return self._show(problem, self._top.reset)

    def step(self, action: Any, problem: Problem) -> Any:
        """Return the observation of the problem that follows an action."""
        with np.errstate(invalid="ignore"):  # The rewards are NaN.
            return self._show(problem, lambda: self._top.step(_each_array(self._for_stack, action)))

    def power_w(self, action: Any) -> FloatArray:
        """Return the watts that an action stands for. Only an episodic replica is of use afterwards."""
        trial = Snapshot(self).copy() if self.episodic else self
        try:
            trial._top.step(_each_array(self._for_stack, action))
        except ActionArrived as arrived:
            return arrived.power_w
        raise ValueError("a wrapper does not pass the action on")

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

    def rehearse(self, problem: Problem) -> None:
        """Start an episode, so that a wrapper which cannot work here fails at once, and not in a benchmark."""
        action = create_zero_array(self._action_space)
        action = self.checked(_each_array(lambda part: np.array([part]), action) if self._rows else action)
        self.reset(problem)
        self.power_w(action)
        if self.episodic:
            self.step(action, problem)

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


def replicate(env: Any) -> Snapshot:
    """Return the snapshot of a `Replica` of a stack, or raise ValueError that names the wrappers in the way."""
    found = layers(env)
    space = _core_space(found[-1])
    kept = [layer for layer in found if is_wrapper(layer) and not is_bystander(layer)]
    compact = bool(kept) and name_of(kept[-1]) == "CompactForm"
    if compact:
        kept.pop()
    top = stand_in = StandIn(None if compact else space, any(is_a(layer, "CompactForm") for layer in kept))
    batch_wrappers = [layer for layer in kept if not isinstance(layer, gymnasium.Env)]
    rows = 0
    if not isinstance(env, gymnasium.Env):
        rows = 1 if all(name_of(layer) in _ANY_NUMBER_OF_ROWS for layer in batch_wrappers) else env.num_envs
    substitutes: dict[int, Any] = {}
    for layer in reversed(found):
        if any(layer is each for each in kept):
            top = layer
            continue
        if not is_wrapper(layer) and not isinstance(layer, gymnasium.Env):
            top = (VecEnvStandIn if is_a(layer, "VecEnv") else VectorStandIn)(top, rows)  # type: ignore[assignment]
        substitutes[id(layer)] = top

    try:
        replica, copies = Snapshot((Replica(top, stand_in, _may_have_steps(space), rows), kept), substitutes).copy()
        _freeze(copies, rows)
        snapshot = Snapshot(replica)
        if kept:
            replica.rehearse(Problem(draw_omega(seed=0), 1.0) if space is None else space.decode(np.zeros(space.shape)))
    except Exception as error:  # The wrappers are the user's code.
        names = " or ".join(name_of(layer) for layer in kept)
        raise ValueError(f"cannot apply {names} outside the environment: {error}") from error
    return snapshot


def bare(space: ObservationSpace | None) -> Snapshot:
    """Return the snapshot of a `Replica` without wrappers: of these observations, or else of the compact form."""
    stand_in = StandIn(space)
    return Snapshot(Replica(stand_in, stand_in, _may_have_steps(space)))


def _may_have_steps(space: ObservationSpace | None) -> bool:
    """Say whether an episode may go on after its first step. The compact form's observations do not tell."""
    return space is None or isinstance(space, MobileSpace)


def _core_space(core: Any) -> ObservationSpace | None:
    """Return the observation space at the bottom of a stack. In other processes, a compact form hides it."""
    remote = remote_wrappers(core)
    if remote == ["CompactForm"] and single_spaces(core) == compact_spaces():
        return None
    if remote:
        raise ValueError(
            f"cannot copy {' or '.join(remote)} out of the processes of {name_of(core)}; "
            "give an environment with the same wrappers, and their statistics, in this process"
        )
    space = single_spaces(core)[0]
    if not isinstance(space, ObservationSpace) or not (is_remote(core) or _is_unchanged(core)):
        raise ValueError(
            f"cannot apply {name_of(core)}: env must be one of remimo's environments, "
            "bare or in wrappers of Gymnasium or Stable-Baselines3"
        )
    return space


def _is_unchanged(core: Any) -> bool:
    """Tell remimo's environments from a subclass or another library's adapter, which may recode behind their spaces."""
    methods = (getattr(type(core), name, None) for name in ("reset", "step_wait" if is_a(core, "VecEnv") else "step"))
    return all(getattr(method, "__module__", "").startswith("remimo_env.") for method in methods)


def _freeze(wrappers: list[Any], rows: int) -> None:
    """Stop the running statistics of copied wrappers."""
    for layer in wrappers:
        own = vars(layer)
        statistics = own.get("obs_rms", {})
        for each in statistics.values() if isinstance(statistics, Mapping) else [statistics]:
            if getattr(each, "count", 1) < 1:
                raise ValueError(f"{name_of(layer)} has seen no observation; give the one that the policy trained with")
            each.update = _ignore
        for switch in ("training", "update_running_mean"):
            if own.get(switch) is True:
                own[switch] = False
        if is_a(layer, "VecEnvWrapper"):
            layer.num_envs = rows


def _ignore(observations: Any) -> None:
    """Stand in for the update of frozen statistics."""


def _each_array(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _each_array(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(_each_array(function, part) for part in value)
    return function(value)


def _as_numpy(value: Any) -> np.ndarray:
    return np.array(value.detach().cpu().numpy() if hasattr(value, "detach") else value)
