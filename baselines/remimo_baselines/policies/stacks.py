"""An environment in its wrappers, whether those are Gymnasium's, single or vector, or Stable-Baselines3's."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import gymnasium
from gymnasium import vector


def is_a(layer: Any, *names: str) -> bool:
    """Say whether a layer's class, or a base of it, has one of these names. Stable-Baselines3 need not be installed."""
    return any(base.__name__ in names for base in type(layer).__mro__)


def inside(layer: Any) -> Any:
    """Return what a wrapper wraps, or None if the layer is no wrapper."""
    if isinstance(layer, gymnasium.Wrapper | vector.VectorWrapper):
        return layer.env
    return layer.venv if is_a(layer, "VecEnvWrapper") else None


def layers(env: Any) -> list[Any]:
    """Return a stack from the outside in. Of a list of environments, follow the first."""
    inner = env.envs[0] if is_a(env, "SyncVectorEnv", "DummyVecEnv") else inside(env)
    return [env] if inner is None else [env, *layers(inner)]


def single_spaces(env: Any) -> tuple[Any, Any]:
    """Return the spaces of one environment's observations and actions."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def freeze_statistics(wrapper: Any) -> None:
    """Keep a wrapper's running statistics from learning the test problems."""
    attributes = vars(wrapper)
    if attributes.get("training") is True:
        wrapper.training = False
    if hasattr(type(wrapper), "update_running_mean") or "update_running_mean" in attributes:
        wrapper.update_running_mean = False
    # Hand-written normalisers often have no switch, but keep their statistics under the libraries' name.
    statistics = attributes.get("obs_rms")
    if statistics is None or not attributes.get("norm_obs", True):
        return
    if isinstance(statistics, Mapping):
        wrapper.obs_rms = {key: _frozen(part, wrapper) for key, part in statistics.items()}
    else:
        wrapper.obs_rms = _frozen(statistics, wrapper)


def _frozen(statistics: Any, wrapper: Any) -> Any:
    if getattr(statistics, "count", 1) < 1:
        raise ValueError(f"{type(wrapper).__name__} has seen no observation; give it the statistics from training")
    frozen = copy(statistics)  # Training may go on with the original.
    frozen.update = lambda values: None
    return frozen
