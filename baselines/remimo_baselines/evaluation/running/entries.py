"""Turn whatever a user enters into a benchmark into named allocators."""

import ast
import inspect
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from remimo_baselines.allocators.agents.files import agent_path, load_agent
from remimo_baselines.allocators.agents.kinds import refuse_former_name
from remimo_baselines.allocators.registry import ALLOCATOR_NAMES, Allocator, make_allocator
from remimo_baselines.evaluation.running.user_code import digest, explain, import_entry, prepare_import
from remimo_baselines.policies.models import is_model, load_model
from remimo_baselines.policies.policy import policy_allocator
from remimo_env.model.checks import check_name

BUILT_IN = "builtin:"
Loaded = tuple[Any, str]
"""An allocator, and its origin, which says what was entered. That of a file changes with its content."""
EntryKey = tuple[str, int]


class Entry(NamedTuple):
    """An allocator under a name. Unless it is the caller's, it can be sent to a worker."""

    name: str
    load: Callable[[], Loaded]
    prepare: Callable[[], None] | None = None
    """If loading it imports a user's file or module, what must be done before the generators are seeded."""
    is_callers: bool = False
    """The allocator is an object of the calling program."""
    built_in: str | None = None
    """The name of remimo's own allocator, with any options."""
    training_seed: int = 0
    origin: str | None = None
    """What loading it must find, once one process has loaded it."""

    @property
    def is_code(self) -> bool:
        """Whether loading it imports a user's file or module."""
        return self.prepare is not None

    @property
    def key(self) -> EntryKey:
        """What tells this entry from all others of a run."""
        return self.name, self.training_seed


def resolve_entries(allocators: Any) -> list[Entry]:
    """Resolve one allocator, several, or a mapping from names to an allocator or to a list of training seeds.

    A module that the caller has imported counts as the caller has set it up.
    """
    if isinstance(allocators, Mapping):
        entries = [(str(name), _listed(value)) for name, value in allocators.items()]
    else:
        entries = [_name_and_seeds(value) for value in _listed(allocators)]
    if not entries or not all(seeds for _, seeds in entries):
        raise ValueError("give at least one allocator")
    for name, count in Counter(name for name, _ in entries).items():
        if count > 1:
            raise ValueError(
                f"two allocators are named {name!r}; give each once, or name them in a dictionary or as "
                "NAME=ALLOCATOR. Several training seeds go in as a list, or as NAME=FIRST,SECOND"
            )
    return [
        _entry(name, value)._replace(training_seed=seed) for name, seeds in entries for seed, value in enumerate(seeds)
    ]


def built_in_entry(name: str, text: str) -> Entry:
    """Return the entry of a built-in name with any options."""
    return Entry(name, partial(_load_built_in, text), built_in=text)


def built_in(text: str, names: Collection[str]) -> str | None:
    """Return the built-in that a text names, if any. Refuse a text that names an agent on disk as well."""
    if text.startswith(BUILT_IN):
        refuse_former_name(text.removeprefix(BUILT_IN))
        check_name("built-in", text.removeprefix(BUILT_IN), names)
        return text.removeprefix(BUILT_IN)
    if text in names and agent_path(text).is_file():
        raise ValueError(
            f"{text} names both a built-in and an agent in this folder: write ./{text} for yours, "
            f"or {BUILT_IN}{text} for the built-in"
        )
    return text if text in names else None


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str) and not callable(value)
    return list(value) if several else [value]


def _name_and_seeds(value: Any) -> tuple[str, list[Any]]:
    """Return the name and the allocators of an entry, which as text is `[NAME=]ALLOCATOR[,ALLOCATOR...]`."""
    if isinstance(value, os.PathLike):
        return os.fspath(value), [value]
    if not isinstance(value, str):
        return getattr(value, "__name__", type(value).__name__), [value]
    name = text = value
    if "=" not in text or _names_file(text) or _has_options(text):
        return name, [text]
    name, _, text = text.partition("=")
    if not name or not text:
        raise ValueError(f"cannot read {value!r}: write NAME=ALLOCATOR")
    return name, [text] if _names_file(text) else _split_seeds(text)


def _split_seeds(text: str) -> list[str]:
    """Split at the commas, except at those between one built-in allocator's options."""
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


def _entry(name: str, value: Any) -> Entry:
    """Resolve one allocator, in any of the forms that `benchmark` takes."""
    if isinstance(value, os.PathLike):
        return _from_path(name, os.fspath(value))
    if isinstance(value, str):
        return _from_text(name, value)
    origin = getattr(value, "__qualname__", type(value).__qualname__)
    return _of_the_caller(name, (_as_allocator(value, name), origin))


def _of_the_caller(name: str, loaded: Loaded) -> Entry:
    return Entry(name, lambda: loaded, is_callers=True)


def _from_text(name: str, text: str) -> Entry:
    """Resolve a built-in name with any options, "module:callable", or a path."""
    unprefixed = text.removeprefix(BUILT_IN)
    built_in_text = unprefixed if _has_options(unprefixed) else built_in(text, ALLOCATOR_NAMES)
    if built_in_text:
        return built_in_entry(name, built_in_text)
    module, _, attribute = text.rpartition(":")
    if _is_imported(module):
        return _of_the_caller(name, _load_imported(sys.modules[module], attribute, text))
    path = Path(text)
    if not path.exists():
        names_module = module and not module.endswith(".py") and path.suffix != ".py"
        if names_module:
            return _of_code(name, module, Path.cwd(), attribute, text)
        is_one_word = not module and not path.suffix and len(path.parts) <= 1
        if is_one_word:
            refuse_former_name(text)
            check_name("allocator", text, (*ALLOCATOR_NAMES, "module:callable", "file.py:callable", "an agent file"))
    return _from_path(name, text)


def _is_imported(module: str) -> bool:
    """Tell whether a name means a module that the caller has imported, and not a namesake on disk."""
    if module not in sys.modules:
        return False
    package = module.partition(".")[0]
    on_disk = None if package == "__main__" else PathFinder.find_spec(package, ["", *sys.path])
    if on_disk is None:
        return True
    imported = getattr(sys.modules[package], "__spec__", None)
    return imported is not None and _places(imported) == _places(on_disk)


def _places(spec: ModuleSpec) -> set[Path]:
    return {Path(each).resolve() for each in spec.submodule_search_locations or [spec.origin or ""]}


def _from_path(name: str, path: str) -> Entry:
    """Resolve "file.py:callable", a saved Stable-Baselines3 model, or an agent's file or folder."""
    if Path(path).suffix == ".py":
        raise ValueError(f"say which callable in {path} is the allocator: {path}:NAME")
    where, _, attribute = path.rpartition(":")
    if where.endswith(".py") and not Path(path).exists():
        file = Path(where).resolve(strict=True)
        return _of_code(name, str(file), file.parent, attribute, path)
    if Path(path).suffix.lower() == ".zip" and not Path(path).is_dir():
        return Entry(name, partial(_load_model, Path(path).resolve(strict=True)))
    file = agent_path(path).resolve()
    loaded = load_agent(file), digest(file.read_bytes())  # Now, since its training may still replace the file.
    return Entry(name, lambda: loaded)


def _load_built_in(text: str) -> Loaded:
    name, _, options = text.partition(":")
    return make_allocator(name, **_options(options)), text


def _load_model(file: Path) -> Loaded:
    return policy_allocator(load_model(file)), digest(file.read_bytes())


def _of_code(name: str, where: str, folder: Path, attribute: str, text: str) -> Entry:
    return Entry(name, partial(_load_code, where, attribute, text), partial(_prepare_code, where, folder, text))


def _prepare_code(where: str, folder: Path, text: str) -> None:
    with _loading(text):
        prepare_import(where, folder)


def _load_code(where: str, attribute: str, text: str) -> Loaded:
    with _loading(text):
        module, source = import_entry(where)
    return _load_from(module, source, attribute, text)


def _load_imported(module: Any, attribute: str, text: str) -> Loaded:
    file = Path(getattr(module, "__file__", None) or "")
    return _load_from(module, file.read_bytes() if file.is_file() else None, attribute, text)


def _load_from(module: Any, source: bytes | None, attribute: str, text: str) -> Loaded:
    with _loading(text):
        found = reduce(getattr, attribute.split("."), module)
    return _as_allocator(found, text), text if source is None else f"{digest(source)}:{attribute}"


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


@contextmanager
def _loading(text: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load the allocator {text}: {explain(error)}") from error


def _as_allocator(value: Any, name: str) -> Allocator:
    if inspect.isclass(value):
        raise ValueError(f"the allocator {name} is a class; give an instance of it")
    if is_model(value):
        return policy_allocator(value)
    if not callable(value) and not hasattr(value, "allocate_batch"):
        kind = type(value).__name__
        raise ValueError(f"the allocator {name} is neither callable nor a model with predict(): its type is {kind}")
    return value
