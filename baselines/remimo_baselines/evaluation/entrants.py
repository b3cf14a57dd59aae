"""Turn whatever a user enters into a benchmark into a named allocator."""

import hashlib
import importlib
import inspect
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout, suppress
from functools import partial, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from remimo_baselines.allocators.agents.files import agent_path, load_agent
from remimo_baselines.allocators.policy import model_allocator
from remimo_baselines.allocators.registry import ALLOCATOR_NAMES, Allocator, make_allocator
from remimo_env.model.checks import check_name

# Where instances, methods, functions and partials keep their settings.
_SETTINGS = ("__dict__", "__self__", "__defaults__", "__kwdefaults__", "func", "args", "keywords")


class Entrant(NamedTuple):
    """An allocator in a form that can be sent to a worker."""

    name: str
    load: Callable[[], Allocator]
    identity: str
    """Changes with the allocator's code or weights, as far as those can be seen."""


def entrants(allocators: Any) -> list[Entrant]:
    """Resolve one allocator, several, or a mapping from names to them."""
    if isinstance(allocators, Mapping):
        listed = [entrant(value)._replace(name=str(name)) for name, value in allocators.items()]
    else:
        several = isinstance(allocators, Iterable) and not isinstance(allocators, str) and not callable(allocators)
        listed = [entrant(value) for value in (allocators if several else [allocators])]
    if not listed:
        raise ValueError("give at least one allocator")
    for name, count in Counter(each.name for each in listed).items():
        if count > 1:
            raise ValueError(f"two allocators are named {name!r}; give each once, or name them in a dictionary")
    return listed


def entrant(value: Any) -> Entrant:
    """Resolve a name, "module:callable", "file.py:callable", an agent's path, a model or a callable."""
    if isinstance(value, str | Path):
        return _from_text(str(value))
    name = getattr(value, "__name__", type(value).__name__)
    allocator = _as_allocator(value, name)
    return Entrant(name, lambda: allocator, _digest(_describe(value).encode()))


def _from_text(text: str) -> Entrant:
    if text in ALLOCATOR_NAMES:
        return Entrant(text, partial(make_allocator, text), text)
    where, _, attribute = text.rpartition(":")
    if Path(text).suffix == ".py":
        raise ValueError(f"say which callable in {text} is the allocator: {text}:NAME")
    if Path(text).exists() or not where:
        if not Path(text).exists() and not Path(text).suffix and len(Path(text).parts) <= 1:
            check_name("allocator", text, (*ALLOCATOR_NAMES, "module:callable", "file.py:callable", "an agent file"))
        path = agent_path(text).resolve()
        load_agent(path)
        return Entrant(text, partial(load_agent, path), _digest(path.read_bytes()))
    if where.endswith(".py"):
        where = str(Path(where).resolve(strict=True))
    load = partial(_import, where, attribute, Path.cwd())
    load()
    source = getattr(sys.modules[_module_name(where)], "__file__", None)
    return Entrant(text, load, _digest(Path(source).read_bytes()) if source else text)


def _import(where: str, attribute: str, folder: Path) -> Allocator:
    # As when Python runs a script: its neighbours, or else those in the working folder, can be imported.
    search = str(Path(where).parent if where.endswith(".py") else folder)
    if search not in sys.path:
        sys.path.append(search)
    try:
        with redirect_stdout(sys.stderr):
            module = _run_file(where) if where.endswith(".py") else importlib.import_module(where)
        found = reduce(getattr, attribute.split("."), module)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load the allocator {where}:{attribute}: {type(error).__name__}: {error}") from error
    return _as_allocator(found, f"{where}:{attribute}")


def _module_name(where: str) -> str:
    return f"_remimo_user_{_digest(where.encode() + Path(where).read_bytes())}" if where.endswith(".py") else where


def _run_file(path: str) -> ModuleType:
    name = _module_name(path)
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _as_allocator(value: Any, name: str) -> Allocator:
    if inspect.isclass(value):
        raise ValueError(f"the allocator {name} is a class; give an instance of it")
    if hasattr(value, "predict") and hasattr(value, "observation_space"):
        return model_allocator(value)
    if not callable(value):
        raise ValueError(f"the allocator {name} is neither callable nor a model with predict()")
    return value


def _describe(value: Any, depth: int = 6) -> str:
    """Spell out an object's source, weights and settings, in a way that is the same in every process."""
    if isinstance(value, bool | int | float | str | Path | None):
        return repr(value)
    if hasattr(value, "tolist"):
        return _digest(repr(value.tolist()).encode())
    if depth == 0 or inspect.ismodule(value):
        return ""
    if hasattr(holder := getattr(value, "policy", value), "state_dict"):
        value = holder.state_dict()
    if isinstance(value, Mapping | tuple | list):
        return ",".join(
            _describe(part, depth - 1) for part in (value.values() if isinstance(value, Mapping) else value)
        )
    parts: list[Any] = [getattr(value, name, None) for name in _SETTINGS]
    with suppress(ValueError):  # An empty cell.
        parts += [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    with suppress(OSError, TypeError):
        parts.append(inspect.getsource(value if inspect.isroutine(value) else type(value)))
    return ",".join(_describe(part, depth - 1) for part in parts)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
