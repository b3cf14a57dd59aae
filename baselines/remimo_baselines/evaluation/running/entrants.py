"""Turn whatever a user enters into a benchmark into named allocators."""

import ast
import importlib
import inspect
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

from remimo_baselines.allocators.agents.files import agent_path, load_agent
from remimo_baselines.allocators.policy import model_allocator
from remimo_baselines.allocators.registry import ALLOCATOR_NAMES, Allocator, make_allocator
from remimo_baselines.evaluation.running.user_code import Folder, digest
from remimo_env.model.checks import check_name


class Entrant(NamedTuple):
    """An allocator in a form that can be sent to a worker."""

    name: str
    load: Callable[[], Allocator]
    origin: str
    """Says what was entered. That of a file changes with its content."""
    folder: Folder | None = None
    training_seed: int = 0

    def imports(self) -> AbstractContextManager[None]:
        """Return the context to load and to call the allocator in."""
        return self.folder.active() if self.folder else nullcontext()

    def ready(self) -> Allocator:
        """Load the allocator."""
        with self.imports(), redirect_stdout(sys.stderr):
            return self.load()


def entrants(allocators: Any) -> list[Entrant]:
    """Resolve one allocator, several, or a mapping from names to an allocator or to a list of training seeds."""
    if isinstance(allocators, Mapping):
        entries = [(str(name), _listed(value)) for name, value in allocators.items()]
    else:
        entries = [_entry(value) for value in _listed(allocators)]
    if not entries or not all(seeds for _, seeds in entries):
        raise ValueError("give at least one allocator")
    for name, count in Counter(name for name, _ in entries).items():
        if count > 1:
            raise ValueError(
                f"two allocators are named {name!r}; give each once, or name them in a dictionary or as "
                "NAME=ALLOCATOR. Several training seeds go in as a list, or as NAME=FIRST,SECOND"
            )
    folders: dict[str, Folder] = {}
    return [
        _entrant(name, value, folders)._replace(training_seed=seed)
        for name, seeds in entries
        for seed, value in enumerate(seeds)
    ]


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str) and not callable(value)
    return list(value) if several else [value]


def _entry(value: Any) -> tuple[str, list[Any]]:
    """Return the name and the allocators of an entry, which as text is `[NAME=]ALLOCATOR[,ALLOCATOR...]`."""
    if not isinstance(value, str | Path):
        return getattr(value, "__name__", type(value).__name__), [value]
    name = text = str(value)
    if "=" not in text or _names_file(text) or _has_options(text):
        return name, [text]
    name, _, text = text.partition("=")
    if not name or not text:
        raise ValueError(f"cannot read {value!r}: write NAME=ALLOCATOR")
    return name, [text] if _names_file(text) else _split_seeds(text)


def _split_seeds(text: str) -> list[str]:
    """Split at the commas, but for those between one built-in allocator's options."""
    seeds: list[str] = []
    for part in text.split(","):
        if seeds and _has_options(seeds[-1]) and re.match(r"[\w-]+=", part) and not _names_file(part):
            seeds[-1] += f",{part}"
        else:
            seeds.append(part)
    return seeds


def _names_file(text: str) -> bool:
    """Tell a path, which may hold any character, from the notation for entries."""
    return os.path.exists(text) or os.path.isfile(text.rpartition(":")[0])


def _has_options(text: str) -> bool:
    return re.match(r"[\w-]+:[\w-]+=", text) is not None and not _names_file(text)


def _entrant(name: str, value: Any, folders: dict[str, Folder]) -> Entrant:
    if not isinstance(value, str | Path):
        allocator = _as_allocator(value, name)
        return Entrant(name, lambda: allocator, getattr(value, "__qualname__", type(value).__qualname__))
    entrant = _from_text(name, str(value), folders)
    entrant.ready()  # A mistake should show before any work is done.
    return entrant


def _from_text(name: str, text: str, folders: dict[str, Folder]) -> Entrant:
    """Resolve a built-in name with any options, "module:callable", "file.py:callable" or an agent's path."""
    if text in ALLOCATOR_NAMES or _has_options(text):
        built_in, _, options = text.partition(":")
        return Entrant(name, partial(make_allocator, built_in, **_options(options)), text)
    where, _, attribute = text.rpartition(":")
    if Path(text).suffix == ".py":
        raise ValueError(f"say which callable in {text} is the allocator: {text}:NAME")
    if Path(text).exists() or not where:
        if not Path(text).exists() and not Path(text).suffix and len(Path(text).parts) <= 1:
            check_name("allocator", text, (*ALLOCATOR_NAMES, "module:callable", "file.py:callable", "an agent file"))
        path = agent_path(text).resolve()
        return Entrant(name, partial(load_agent, path), digest(path.read_bytes()))
    if where.endswith(".py"):
        file = Path(where).resolve(strict=True)
        folder = folders.setdefault(str(file.parent), Folder(file.parent))
        load_module = partial(folder.run, file)
    else:
        folder = folders.setdefault(where.rpartition(".")[0], Folder(Path.cwd().resolve()))
        load_module = partial(importlib.import_module, where)
    entrant = Entrant(name, partial(_find, load_module, attribute, text), text, folder)
    entrant.ready()
    with entrant.imports():
        source = Path(getattr(load_module(), "__file__", None) or "")
    return entrant._replace(origin=f"{digest(source.read_bytes())}:{attribute}") if source.is_file() else entrant


def _options(text: str) -> dict[str, Any]:
    """Parse `effort=5,safeguard=false,objective=ee`."""
    options = {}
    for pair in filter(None, text.split(",")):
        option, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"cannot read the option {pair!r}: write OPTION=VALUE, as in best:effort=5")
        try:
            options[option.replace("-", "_")] = ast.literal_eval(value.capitalize())
        except (SyntaxError, ValueError):
            options[option.replace("-", "_")] = value
    return options


def _find(load_module: Callable[[], Any], attribute: str, text: str) -> Allocator:
    try:
        found = reduce(getattr, attribute.split("."), load_module())
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load the allocator {text}: {type(error).__name__}: {error}") from error
    return _as_allocator(found, text)


def _as_allocator(value: Any, name: str) -> Allocator:
    if inspect.isclass(value):
        raise ValueError(f"the allocator {name} is a class; give an instance of it")
    if hasattr(value, "predict") and hasattr(value, "observation_space"):
        return model_allocator(value)
    if not callable(value) and not hasattr(value, "allocate_batch"):
        raise ValueError(f"the allocator {name} is neither callable nor a model with predict()")
    return value
