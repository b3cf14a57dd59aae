"""Allocators as policies, and policies as allocators."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.compact import apply_knobs, compact_spaces, summarise
from remimo_baselines.allocators.agents.features import view
from remimo_baselines.allocators.registry import Allocator, make_allocator
from remimo_env import Problem
from remimo_env.envs.actions import action_space, decode_action, encode_action
from remimo_env.envs.observations import ObservationSpace
from remimo_env.model.units import Float32Array, FloatArray


class AllocatorPolicy:
    """Gives an allocator Stable-Baselines3's `predict`, so that `evaluate_policy` can score it.

    Args:
        allocator: A callable from a `Problem` to (K, M) watts, or a built-in name.
        env: A single or vector ReMimo environment, of Gymnasium or of Stable-Baselines3.
    """

    def __init__(self, allocator: Allocator | str, env: Any) -> None:
        self.allocator = make_allocator(allocator) if isinstance(allocator, str) else allocator
        space = getattr(env, "single_observation_space", None) or getattr(env, "observation_space", None)
        if not isinstance(space, ObservationSpace):
            raise ValueError("env must be a ReMimo environment whose observations no wrapper has changed")
        self.observation_space = space

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """Return the action for one observation, or the actions for a batch, and no recurrent state."""
        observations = np.asarray(observation)
        if observations.ndim == 2:
            return np.stack([self.predict(row)[0] for row in observations]), None
        problem = self.observation_space.decode(observations)
        return encode_action(self.allocator(problem), (problem.users, problem.beams), problem.p_max_w), None


def model_allocator(model: Any) -> Allocator:
    """Return the deterministic decisions of a Stable-Baselines3 model for ReMimo-v0 or for its compact form."""
    if _was_normalised(model):
        raise ValueError(
            "the model was trained under VecNormalize; give a callable that applies it, "
            "or model.policy if only the rewards were normalised"
        )
    policy = getattr(model, "policy", model)  # Without the environment and the buffers, it can go to a worker.
    space = model.observation_space

    def full(problem: Problem) -> FloatArray:
        action, _ = policy.predict(space.encode(problem), deterministic=True)
        return decode_action(action, (problem.users, problem.beams), problem.p_max_w)

    def compact(problem: Problem) -> FloatArray:
        seen = view([problem])
        return apply_knobs(seen, policy.predict(summarise(seen), deterministic=True)[0])

    if isinstance(space, ObservationSpace) and model.action_space == action_space(*space.sizes[::2]):
        return full
    if (space, model.action_space) == compact_spaces():
        return compact
    raise ValueError("a wrapper has changed the model's observations or actions; give a callable that applies it")


def _was_normalised(model: Any) -> bool:
    if getattr(model, "env", None) is not None:
        return getattr(model.get_vec_normalize_env(), "norm_obs", False)
    # A loaded model has lost its environment. An on-policy one stores this observation only under VecNormalize.
    return hasattr(model, "rollout_buffer") and model._last_original_obs is not None
