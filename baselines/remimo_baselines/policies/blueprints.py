"""Read off a training environment how to put the same wrappers around another one."""

import gc
import pickle
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
from gymnasium import vector

from remimo_baselines.allocators.planning.scheduling import Scheduling
from remimo_baselines.policies.stacks import inside, is_a
from remimo_baselines.wrappers import CompactForm, Reformed, Scheduler, StructuredObservation, own_copy
from remimo_env.envs.observations import ObservationSpace
from remimo_env.runtime.overrides import overridden_methods

Wrap = Callable[[Any], Any]

# A policy notices none of these: they keep records, or change only rewards or the ends of episodes.
_UNNOTICED = (
    *("Wrapper", "PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "RenderCollection", "HumanRendering"),
    *("RecordEpisodeStatistics", "RecordVideo", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("NormalizeReward", "TransformReward", "ClipReward", "RelativeReward", "GroupCentredReward"),
)
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "remimo_baselines.")


class Blueprint(NamedTuple):
    """What a stack consists of."""

    space: ObservationSpace
    """That of the bare environment."""
    builders: tuple[Wrap, ...] = ()
    """From the inside out."""
    recoders: tuple[str, ...] = ()
    """The names of the known wrappers that change observations or actions."""
    unknown: tuple[str, ...] = ()
    """The names of the layers that have no builder, and may change anything."""
    fits_any_size: bool = False
    """Whether a wrapper hides the environment's own observations and actions."""

    def wrap(self, env: gymnasium.Env) -> Any:
        """Return an environment in new wrappers like those of the stack."""
        for build in self.builders:
            env = build(env)
        return env


def read_blueprint(env: Any) -> Blueprint:
    """Describe a stack as it is now, or raise ValueError if there is no environment of remimo's in it."""
    if inside(env) is not None:
        return _with_wrapper(read_blueprint(inside(env)), env)
    if is_a(env, "SyncVectorEnv", "DummyVecEnv"):
        rows = [read_blueprint(row) for row in env.envs]
    elif is_a(env, "AsyncVectorEnv", "SubprocVecEnv"):
        rows = _read_in_processes(env)
    else:
        rows = [_read_bare(env)]
    if isinstance(env, gymnasium.Env):
        return rows[0]
    unknown = [name for row in rows for name in row.unknown] + list(_if_overridden(env))
    batch = _as_vector if isinstance(env, vector.VectorEnv) else _as_vec_env
    return rows[0]._replace(builders=(*rows[0].builders, batch), unknown=tuple(dict.fromkeys(unknown)))


def _read_bare(env: Any) -> Blueprint:
    if not is_a(env, "AllocationEnv", "ReMimoVectorEnv", "ReMimoVecEnv"):
        raise _not_ours(type(env).__name__)
    return Blueprint(env._settings.space, unknown=_if_overridden(env))


def _if_overridden(env: Any) -> tuple[str, ...]:
    """Name a subclass of an environment or a batch that does the work of a wrapper."""
    methods = overridden_methods(env, "remimo_env.", *_LIBRARIES)
    if not methods:
        return ()
    return (f"{type(env).__name__} (it has its own {' and '.join(methods)}: move that code into a wrapper)",)


def _not_ours(name: str) -> ValueError:
    return ValueError(
        f"env must be one of remimo's environments, bare or in wrappers of Gymnasium or Stable-Baselines3, got {name}"
    )


def _read_in_processes(batch: Any) -> list[Blueprint]:
    name = type(batch).__name__
    if batch.closed:
        raise ValueError(f"{name} is closed, so its wrappers cannot be seen; score before closing it")
    call = batch.env_method if is_a(batch, "VecEnv") else batch.call
    if not all(call("has_wrapper_attr", "_apply")):
        raise _not_ours(f"a {name} of others")
    return [pickle.loads(row) for row in call("_apply", _read_around)]


def _read_around(bare: gymnasium.Env) -> bytes:
    """Describe an environment's stack, in its own process. It does not know its wrappers, but they know it."""
    all_wrappers = [each for each in gc.get_objects() if issubclass(type(each), gymnasium.Wrapper)]
    around = [wrapper for wrapper in all_wrappers if getattr(wrapper, "unwrapped", None) is bare]
    around.sort(key=_depth)
    return cloudpickle.dumps(reduce(_with_wrapper, around, _read_bare(bare)))  # A batch's own pickling takes no lambda.


def _depth(layer: Any) -> int:
    return 0 if layer is None else 1 + _depth(inside(layer))


def _with_wrapper(inner: Blueprint, wrapper: Any) -> Blueprint:
    if _is_unnoticed(wrapper):
        return inner
    name = type(wrapper).__name__
    fits_any_size = inner.fits_any_size or isinstance(wrapper, Reformed)
    build = _builder(wrapper)
    if build is None:
        return inner._replace(unknown=(*inner.unknown, name), fits_any_size=fits_any_size)
    return Blueprint(inner.space, (*inner.builders, build), (*inner.recoders, name), inner.unknown, fits_any_size)


def _library_name(wrapper: Any) -> str:
    """Return the name of a library's wrapper. A user's subclass or namesake may do anything, and has none."""
    return type(wrapper).__name__ if type(wrapper).__module__.startswith(_LIBRARIES) else ""


def _is_unnoticed(wrapper: Any) -> bool:
    if _library_name(wrapper) == "VecNormalize":
        return not wrapper.norm_obs
    kind = type(wrapper)
    for base in gymnasium.RewardWrapper, vector.VectorRewardWrapper:
        if isinstance(wrapper, base) and (kind.step, kind.reset) == (base.step, base.reset):
            return True
    return _library_name(wrapper) in _UNNOTICED


def _builder(wrapper: Any) -> Wrap | None:
    if type(wrapper) in (CompactForm, StructuredObservation):
        return type(wrapper)
    if type(wrapper) is Scheduler:
        # The training may be in the middle of an episode, which its allocator must not forget.
        form = wrapper.form
        return partial(Reformed, form=Scheduling(form.users, own_copy(form.allocator)))
    if _library_name(wrapper) == "VecNormalize":
        return partial(_normalised, pickle.dumps(wrapper))  # As its `save` does: without the environments.
    if _library_name(wrapper) == "VecFrameStack":
        frames = wrapper.stacked_obs
        frame_stack: Any = type(wrapper)
        return partial(frame_stack, n_stack=frames.n_stack, channels_order=_channels_order(frames))
    return None


def _normalised(saved: bytes, envs: Any) -> Any:
    normaliser = pickle.loads(saved)
    normaliser.set_venv(envs)
    return normaliser


def _channels_order(frames: Any) -> Any:
    if hasattr(frames, "sub_stacked_observations"):
        return {key: _channels_order(part) for key, part in frames.sub_stacked_observations.items()}
    return "first" if frames.channels_first else "last"


def _as_vector(env: gymnasium.Env) -> vector.VectorEnv:
    return vector.SyncVectorEnv([lambda: env])


def _as_vec_env(env: gymnasium.Env) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([lambda: env])
