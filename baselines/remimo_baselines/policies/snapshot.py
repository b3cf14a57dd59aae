"""Copies of a user's objects that share no state with them."""

import inspect
import io
import pickle
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import cloudpickle
from gymnasium import Space

from remimo_baselines.policies.layers import is_a, is_wrapper
from remimo_env import Problem

# Nothing changes these, so all copies share them. To unpickle a script's class would also rebind its methods.
_SHARED = (type, ModuleType, Space, Problem)


class Snapshot:
    """An object as it is at one moment. Unlike `copy.deepcopy`, this also copies what a closure refers to.

    Args:
        value: The object.
        substitutes: What to put in place of the objects with these ids, wherever they are referred to.
        by_type: What to put in place of all objects of these types.
    """

    def __init__(
        self, value: Any, substitutes: Mapping[int, Any] | None = None, by_type: Mapping[Any, Any] | None = None
    ) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file, substitutes or {}, by_type or {})
        pickler.dump(value)
        self._pickled = file.getvalue()
        self._shared = pickler.shared

    def copy(self) -> Any:
        """Return a new copy."""
        return _Unpickler(self._pickled, self._shared).load()


def can_copy(wrapper: Any, stack: list[Any]) -> bool:
    """Say whether all of a wrapper's own attributes can be copied."""
    return not muted(wrapper, stack)


def muted(wrapper: Any, stack: list[Any]) -> dict[int, Any]:
    """Return substitutes for a wrapper's attributes that cannot be copied, such as files, which take any call."""
    substitutes = {}
    for part in vars(wrapper).values():
        try:
            Snapshot(part, dict.fromkeys(map(id, stack)))
        except Exception:
            substitutes[id(part)] = _Mute()
    return substitutes


class _Mute:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *arguments, **keywords: self


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, substitutes: Mapping[int, Any], by_type: Mapping[Any, Any]) -> None:
        super().__init__(file)
        self._substitutes = substitutes
        self._by_type = by_type
        self.shared: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, _SHARED):
            return None
        self.shared.append(value)
        return len(self.shared) - 1

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._substitutes:
            return _same, (self._substitutes[id(value)],)
        if self._by_type.get(type(value), value) is not value:
            return _same, (self._by_type[type(value)],)
        if is_wrapper(value):  # `VecNormalize` would leave out what it wraps, and other `VecEnvWrapper`s cannot pickle.
            state = {name: part for name, part in vars(value).items() if name != "class_attributes"}
            return _blank, (type(value),), state, None, None, _fill_wrapper
        reduced = super().reducer_override(value)
        if reduced is NotImplemented and inspect.isfunction(value):  # It is imported, and so keeps its globals.
            for name in value.__code__.co_names:
                if id(value.__globals__.get(name)) in self._substitutes:
                    raise ValueError(f"{value.__qualname__} reads the environment from the global variable {name}")
        return reduced


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._shared = shared

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


def _same(value: Any) -> Any:
    return value


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _fill_wrapper(wrapper: Any, state: dict[str, Any]) -> None:
    vars(wrapper).update(state)
    if is_a(wrapper, "VecEnvWrapper"):
        wrapper.class_attributes = dict(inspect.getmembers(type(wrapper)))
