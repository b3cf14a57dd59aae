"""Pickle the caller's own allocators for the workers."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import ModuleType

import cloudpickle

from remimo_baselines.evaluation.running.entries import Entry, Loaded
from remimo_baselines.evaluation.running.user_code import explain, is_library


class OnlyHereError(Exception):
    """The workers do not have a callable as the caller has it, so only the caller's process can score it."""


def for_workers(entry: Entry) -> Entry:
    """Wrap an entry so that only a fresh process unpickles it: a Dask worker may hold its module's old code."""
    try:
        content = _pickled(entry)
    except Exception as error:
        raise OnlyHereError(f"{entry.name} cannot be sent to a worker ({error})") from error
    return entry._replace(load=partial(_unpickled, entry.name, content))


def _pickled(entry: Entry) -> bytes:
    """Copy the user's modules as they are now. A worker imports those that hold a lock or an open file."""
    if entry.is_callers:
        with suppress(Exception), _pickling_users_modules():
            return cloudpickle.dumps(entry.load)
    return cloudpickle.dumps(entry.load)


def _unpickled(name: str, content: bytes) -> Loaded:
    try:
        load = pickle.loads(content)
    except (Exception, SystemExit) as error:
        raise OnlyHereError(f"a worker cannot load {name} ({explain(error)})") from error
    return load()


@contextmanager
def _pickling_users_modules() -> Iterator[None]:
    """Let cloudpickle copy what it needs of the user's modules, where it would only name them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in list(sys.modules.items()) if name not in registered and _is_users(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str) -> bool:
    module = sys.modules[name]
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file = vars(module).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library(file)
