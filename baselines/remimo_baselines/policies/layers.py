"""What a stack consists of, whether it is Gymnasium's, single or vector, or Stable-Baselines3's."""

import re
from typing import Any

import gymnasium
from gymnasium import vector

# These keep records, or change only rewards or the ends of episodes. They go by name, because Stable-Baselines3 is
# optional, and because a stack in another process shows nothing but names. A subclass may do more, so none counts.
_BYSTANDERS = frozenset(
    {
        *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"),
        *("RecordVideo", "RenderCollection", "HumanRendering", "NormalizeReward", "TransformReward", "ClipReward"),
        *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "RelativeReward", "GroupCentredReward"),
    }
)


def layers(env: Any) -> list[Any]:
    """Return the stack from the outside in. Of a list of environments, follow the first."""
    if isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        return [env, *layers(env.env)]
    if is_a(env, "VecEnvWrapper"):
        return [env, *layers(env.venv)]
    if is_a(env, "SyncVectorEnv", "DummyVecEnv"):
        return [env, *layers(env.envs[0])]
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


def is_bystander(layer: Any) -> bool:
    """Say whether a wrapper is known to leave observations and actions alone."""
    if name_of(layer) == "VecNormalize":
        return not layer.norm_obs
    for base in (gymnasium.RewardWrapper, vector.VectorRewardWrapper):
        if isinstance(layer, base) and (type(layer).step, type(layer).reset) == (base.step, base.reset):
            return True
    package = type(layer).__module__.partition(".")[0]
    return name_of(layer) in _BYSTANDERS and package in ("gymnasium", "stable_baselines3", "remimo_baselines")


def form_of(layer: Any) -> Any:
    """Return the form of a layer that is one of remimo's wrappers with a form, and no subclass. Else return None."""
    return getattr(layer, "form", None) if type(layer).__module__ == "remimo_baselines.wrappers" else None


def normalises(layer: Any) -> bool:
    """Say whether a layer is a `VecNormalize` of observations."""
    return is_a(layer, "VecNormalize") and layer.norm_obs


def remote_wrappers(layer: Any) -> list[str]:
    """Name the wrappers, but for bystanders, that a batch keeps in other processes."""
    if not is_remote(layer):
        return []
    # Such as <Monitor<ReMimoEnv<ReMimo-v0>>>, or <Monitor<ReMimoEnv instance>> without an id.
    names = re.findall(r"<(\w+)(?=<| instance)", ask(layer, "__str__"))[:-1]
    return [name for name in names if name not in _BYSTANDERS]


def ask(batch: Any, method: str, *arguments: Any) -> Any:
    """Call a method of a batch's first environment."""
    if batch.closed:
        raise ValueError(f"{name_of(batch)} is closed, so its wrappers cannot be seen; score before closing it")
    return (batch.env_method if is_a(batch, "VecEnv") else batch.call)(method, *arguments)[0]


def single_spaces(env: Any) -> tuple[Any, Any]:
    """Return the spaces of one environment's observations and actions."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return getattr(env, "observation_space", None), getattr(env, "action_space", None)
