"""Policies as allocators."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.compact import compact_spaces
from remimo_baselines.allocators.registry import Allocator
from remimo_baselines.policies.forms import Compact, Full
from remimo_baselines.policies.layers import is_a, layers, normalises
from remimo_baselines.policies.replica import Replica
from remimo_baselines.policies.replicating import bare, replicate
from remimo_baselines.policies.snapshot import Snapshot
from remimo_env import Problem
from remimo_env.envs.observations import ObservationSpace
from remimo_env.model.fairness import Step

Policy = Callable[[Any], Any]


def policy_allocator(policy: Policy, env: Any) -> Allocator:
    """Turn a function from observation to action into an allocator, which `benchmark` can score.

    The allocator shows each problem through a copy of `env`'s wrappers, and sends the action back through them.
    Running statistics stay as they are at this call, and `env` is not changed. In an episode, call the allocator's
    `reset()` and then give it the steps in order, as `benchmark` does. The wrappers get the past steps' real scores.

    Args:
        policy: Gets an observation as `env` gives it, so a batch of one from a vector environment. It returns the
            action as an array or a tensor. If it has a `reset()` method, that is called before each episode.
        env: The environment that the policy was trained on, with all its wrappers: Gymnasium's, single or vector,
            or Stable-Baselines3's.

    Raises:
        ValueError: A wrapper cannot be applied outside the environment. The message names it.

    Example:
        >>> import gymnasium, numpy as np
        >>> from remimo_baselines import CompactForm, benchmark, policy_allocator
        >>> env = CompactForm(gymnasium.make("remimo_env:ReMimo-v0"))
        >>> results = benchmark(policy_allocator(lambda observation: np.zeros(5), env), "small-v1")
    """
    if not callable(policy):
        raise ValueError(f"the policy must be a function from observation to action, got {type(policy).__name__}")
    return _PolicyAllocator(policy, replicate(env))


def model_allocator(model: Any) -> Allocator:
    """Return the deterministic decisions of a Stable-Baselines3 model, through its environment's wrappers."""
    env = getattr(model, "env", None)
    if is_a(model, "MaskablePPO", "MaskableActorCriticPolicy"):
        raise ValueError(
            "the model takes action masks, which an allocator does not get: "
            "give policy_allocator a function that works them out from the observation"
        )
    _check_normalisation(model, env)
    # Without the environment and the buffers, it can go to a worker.
    policy = _Predictions(getattr(model, "policy", model))
    if env is None:
        return _PolicyAllocator(policy, _without_wrappers(model))
    try:
        return policy_allocator(policy, env)
    except ValueError as error:
        replica = replicate(env, without_loggers=True)
        warnings.warn(f"{error}. It is left out, and taken to change no observation or action.", stacklevel=2)
        return _PolicyAllocator(policy, replica)


class _PolicyAllocator:
    def __init__(self, policy: Policy, replica: Snapshot) -> None:
        self.__name__ = getattr(policy, "__name__", type(policy).__name__)
        self._policy = policy
        self._fresh_replica = replica
        self._episode: tuple[Replica, Any] | None = None

    def reset(self) -> None:
        """Take the next problem as the first of an episode."""
        self._episode = None

    def check_problem(self, problem: Problem) -> None:
        """Raise ValueError if the policy cannot be shown problems of this kind."""
        replica = self._fresh_replica.copy()
        if isinstance(problem, Step) and not replica.form.episodic:
            raise ValueError(
                "a policy of a one-step task cannot see the users' weights in episodes; "
                "train it on ReMimoMobile-v0, or score it on single problems, such as those of sounded-v1"
            )
        replica.reset(problem)

    def __call__(self, problem: Problem) -> ArrayLike:
        """Return the (K, M) allocation in watts."""
        if self._episode is not None and isinstance(problem, Step) and problem.history.step > 0:
            replica, last_action = self._episode
            observation = replica.step(last_action, problem)
        else:
            if hasattr(self._policy, "reset"):
                self._policy.reset()
            replica = self._fresh_replica.copy()
            observation = replica.reset(problem)
        action = replica.checked(self._policy(observation))
        goes_on = replica.form.episodic and isinstance(problem, Step)
        self._episode = (replica, action) if goes_on else None
        return replica.power_w(action)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episode": None}  # Only a snapshot can pickle wrappers, and a worker starts afresh.


class _Predictions:
    """A model's deterministic actions, with the state of a recurrent one carried through the episode."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._state = None

    def reset(self) -> None:
        self._state = None

    def __call__(self, observation: Any) -> Any:
        memory: dict[str, Any] = {} if self._state is None else {"state": self._state}
        action, self._state = self._policy.predict(observation, deterministic=True, **memory)
        return action


def _without_wrappers(model: Any) -> Snapshot:
    space = model.observation_space
    form = Full(space) if isinstance(space, ObservationSpace) else Compact()
    if (space, model.action_space) == (form.observation_space, form.action_space):
        return bare(form)
    raise ValueError(
        "a wrapper has changed the model's observations or actions; load it with that wrapper, "
        "as in PPO.load(path, env=wrapped), or use policy_allocator"
    )


def _check_normalisation(model: Any, env: Any) -> None:
    """Refuse a model that was trained under `VecNormalize` and has lost it, or the other way round."""
    normalised = _was_normalised(model)
    if normalised and getattr(model, "get_vec_normalize_env", lambda: None)() is None:
        raise ValueError(
            "the model was trained under VecNormalize; load it with env=VecNormalize.load(...), "
            "or with env=VecNormalize(envs, norm_obs=False) if only the rewards were normalised"
        )
    if normalised is False and env is not None and any(map(normalises, layers(env))):
        raise ValueError("the model was trained without VecNormalize, but its environment has one")


def _was_normalised(model: Any) -> bool | None:
    """Read the traces of `VecNormalize` that a model keeps in its file. Return None if they do not tell."""
    if not getattr(model, "num_timesteps", 0):
        return None
    if hasattr(model, "rollout_buffer"):  # An on-policy model stores this observation only under VecNormalize.
        return model._last_original_obs is not None
    # An off-policy model always does. But its last observations may be ones that no environment shows.
    if model.env is None and model._last_obs is not None and not _could_show(model.observation_space, model._last_obs):
        return True
    return None


def _could_show(space: Any, observations: np.ndarray) -> bool:
    if isinstance(space, ObservationSpace):
        try:
            for observation in observations:
                space.decode(observation)
        except ValueError:
            return False
    elif space == compact_spaces()[0]:
        # Two logarithms of shares, a share, any two numbers, a weight's logarithm and a spread.
        low, high = (-4, -4, 0, -4, -4, 0, 0), (0, 0, 1, 4, 4, 4, 4)
        return bool(np.allclose(observations, observations.clip(low, high), atol=1e-4))
    return True
