"""The environment at the bottom of a stack. If it is not remimo's own, it may recode behind its spaces."""

from typing import Any

from remimo_baselines.policies.layers import is_remote, is_wrapper, layers, name_of
from remimo_baselines.policies.remote import ask
from remimo_env.envs.settings import Settings
from remimo_env.runtime.overrides import overridden_methods


def settings_under(env: Any, row: int = 0) -> Settings:
    """Return the settings of the environment at the bottom of a stack, or raise ValueError if it is unknown."""
    *outer, core = layers(env, row)
    for batch in outer:
        if not is_wrapper(batch):
            _require_unchanged(name_of(batch), overridden_methods(batch, "gymnasium.", "stable_baselines3."))
    if not is_remote(core):
        _require_unchanged(name_of(core), overridden_methods(core, "remimo_env."))
        return core._settings
    _require_unchanged(name_of(core), overridden_methods(core, "gymnasium.", "stable_baselines3."))
    if not ask(core, "has_wrapper_attr", "_introduce")[row]:
        _require_unchanged(f"the environments of {name_of(core)}", None)
    name, overridden, settings = ask(core, "_introduce")[row]
    _require_unchanged(name, overridden)
    return settings


def _require_unchanged(name: str, overridden: list[str] | None) -> None:
    if overridden is None:
        raise ValueError(
            f"cannot apply {name}: env must be one of remimo's environments, "
            "bare or in wrappers of Gymnasium or Stable-Baselines3"
        )
    if overridden:
        raise ValueError(
            f"cannot apply {name}, because it has its own {' and '.join(overridden)}, "
            "which cannot be run outside the environment; move that code into a wrapper"
        )
