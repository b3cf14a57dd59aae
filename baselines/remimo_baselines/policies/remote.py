"""What can be learned about environments that a batch keeps in other processes."""

import pickle
import re
from collections.abc import Callable
from typing import Any

import cloudpickle

from remimo_baselines.policies.forms import Form
from remimo_baselines.policies.layers import BYSTANDERS, REWARD_CHANGERS, is_a, is_remote, name_of

_FORM_WRAPPERS = ("CompactForm", "Scheduler")


def ask(batch: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of each of a batch's environments."""
    if batch.closed:
        raise ValueError(f"{name_of(batch)} is closed, so its wrappers cannot be seen; score before closing it")
    if is_a(batch, "VecEnv"):
        return batch.env_method(method, *arguments)
    return list(batch.call(method, *arguments))


def remote_wrappers(core: Any, row: int = 0) -> list[str]:
    """Name the wrappers of one environment from the outside in, without those that change no observation or action."""
    return [name for name in _wrapper_names(core, row) if name not in BYSTANDERS + REWARD_CHANGERS]


def remote_reward_changers(core: Any) -> list[str]:
    """Name the wrappers of the first environment that are known to change only rewards."""
    return [name for name in _wrapper_names(core, 0) if name in REWARD_CHANGERS]


def remote_form(core: Any) -> Form | None:
    """Return the form of the first environment, if `CompactForm` or `Scheduler` is its innermost wrapper."""
    names = remote_wrappers(core)
    if names and names[-1] in _FORM_WRAPPERS and ask(core, "has_wrapper_attr", "pickled_form")[0]:
        return pickle.loads(ask(core, "pickled_form")[0])
    return None


def suspects(core: Any, test: Callable[[Any], bool], row: int = 0) -> list[str]:
    """Name the wrappers of one environment that may pass a test. The one whose form can be fetched is left out.

    Only `SubprocVecEnv` can run the test in its processes. Under `AsyncVectorEnv`, the names have to do.
    """
    names = remote_wrappers(core, row)
    if remote_form(core):
        names = names[:-1]
    if not is_a(core, "SubprocVecEnv"):
        return names
    if not core.env_is_wrapped(_Test(test), row)[0]:
        return []
    return names or [f"a wrapper among {', '.join(_wrapper_names(core, row))}"]


def _wrapper_names(core: Any, row: int) -> list[str]:
    if not is_remote(core):
        return []
    # The text is such as <Monitor<ReMimoEnv<ReMimo-v0>>>, or <Monitor<ReMimoEnv instance>> without an id.
    return re.findall(r"<(\w+)(?=<| instance)", ask(core, "__str__")[row])[:-1]


class _Test:
    """`SubprocVecEnv` can ask one thing about a wrapper in its processes: `isinstance`. This makes that any test."""

    def __init__(self, test: Callable[[Any], bool]) -> None:
        self._pickled_test = cloudpickle.dumps(test)

    def __instancecheck__(self, layer: Any) -> bool:
        return pickle.loads(self._pickled_test)(layer)
