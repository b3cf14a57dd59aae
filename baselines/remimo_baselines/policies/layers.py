"""What a stack consists of, whether it is Gymnasium's, single or vector, or Stable-Baselines3's."""

from typing import Any

import gymnasium
from gymnasium import vector

# These wrappers go by name, because Stable-Baselines3 is optional, and because a stack in another process shows nothing
# but names. A subclass may do more, so none counts. The bystanders keep records, or change only the ends of episodes.
BYSTANDERS = (
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "RecordEpisodeStatistics", "RecordVideo"),
    *("RenderCollection", "HumanRendering", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
)
REWARD_CHANGERS = ("NormalizeReward", "TransformReward", "ClipReward", "RelativeReward", "GroupCentredReward")


def layers(env: Any, row: int = 0) -> list[Any]:
    """Return the stack from the outside in. Of a list of environments, follow the one in this row."""
    if isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        return [env, *layers(env.env, row)]
    if is_a(env, "VecEnvWrapper"):
        return [env, *layers(env.venv, row)]
    if is_a(env, "SyncVectorEnv", "DummyVecEnv"):
        return [env, *layers(env.envs[row])]
    return [env]


def name_of(layer: Any) -> str:
    """Return a layer's name for a message."""
    return type(layer).__name__


def is_a(layer: Any, *names: str) -> bool:
    """Say whether a layer's class, or one of its bases, has one of these names."""
    return any(base.__name__ in names for base in type(layer).__mro__)


def is_wrapper(layer: Any) -> bool:
    """Say whether a layer is a wrapper, and so neither an environment nor a batch of them."""
    return isinstance(layer, gymnasium.Wrapper | vector.VectorWrapper) or is_a(layer, "VecEnvWrapper")


def is_remote(layer: Any) -> bool:
    """Say whether a layer is a batch of environments in other processes."""
    return is_a(layer, "AsyncVectorEnv", "SubprocVecEnv")


def may_recode(layer: Any) -> bool:
    """Say whether a layer is a wrapper that is not known to leave observations and actions alone."""
    is_bystander = name_of(layer) in BYSTANDERS and _is_of_a_library(layer)
    return is_wrapper(layer) and not is_bystander and not changes_only_rewards(layer)


def changes_only_rewards(layer: Any) -> bool:
    """Say whether a wrapper is known to change rewards, and nothing else."""
    if _is_of_a_library(layer) and name_of(layer) == "VecNormalize":
        return not layer.norm_obs
    if _is_of_a_library(layer) and name_of(layer) in REWARD_CHANGERS:
        return True
    return _steps_as(layer, gymnasium.RewardWrapper) or _steps_as(layer, vector.VectorRewardWrapper)


def may_read_scores(layer: Any) -> bool:
    """Say whether a wrapper has a step of the user's own, which gets to see rewards and infos."""
    recoders = gymnasium.ObservationWrapper, gymnasium.ActionWrapper
    vector_recoders = vector.VectorObservationWrapper, vector.VectorActionWrapper
    return not _is_of_a_library(layer) and not any(_steps_as(layer, base) for base in recoders + vector_recoders)


def _is_of_a_library(layer: Any) -> bool:
    package = type(layer).__module__.partition(".")[0]
    return package in ("gymnasium", "stable_baselines3", "remimo_baselines")


def _steps_as(layer: Any, base: Any) -> bool:
    return isinstance(layer, base) and type(layer).step is base.step and type(layer).reset is base.reset


def form_of(layer: Any) -> Any:
    """Return the form of a layer that is one of remimo's wrappers with a form, and no subclass. Else return None."""
    return getattr(layer, "form", None) if type(layer).__module__ == "remimo_baselines.wrappers" else None


def normalises(layer: Any) -> bool:
    """Say whether a layer is a `VecNormalize` of observations."""
    return is_a(layer, "VecNormalize") and layer.norm_obs


def single_spaces(env: Any) -> tuple[Any, Any]:
    """Return the spaces of one environment's observations and actions."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return getattr(env, "observation_space", None), getattr(env, "action_space", None)
