"""Load users' Python files, so that two experiments can each import a `config.py` of their own."""

import hashlib
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any


class Folder:
    """A folder of users' code. Its modules are in `sys.modules` only while it is `active`.

    Each run makes its own, so a file that was edited since the last run is read again.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._modules: dict[str, ModuleType] = {}
        self._search = [str(path)]
        self._neighbours: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Folder, (self._path,)  # A worker loads the files for itself.

    def run(self, file: Path) -> ModuleType:
        """Return a file of this folder as a module. The folder must be active."""
        name = f"_remimo_user_{digest(bytes(file))}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(file)
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
        return sys.modules[name]

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find this folder's modules first, as they do for a script that Python runs."""
        names = {module.name for module in pkgutil.iter_modules([str(self._path)])}
        self._neighbours = {name for name in names if not _is_library(name)}
        displaced = self._take_out({name for name in self._neighbours if not self._holds(name)} | set(self._modules))
        search, known = list(sys.path), set(sys.modules)
        sys.modules.update(self._modules)
        sys.path += [each for each in self._search if each not in search]
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            # What the user's code has added to the path is for this folder alone, with the modules found there.
            self._search = [each for each in sys.path if each not in search and not _is_installed(each)]
            sys.path[:] = [each for each in sys.path if each not in self._search]
            self._modules = self._take_out({name for name in set(sys.modules) - known if self._holds(name)})
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find a neighbour, for Python's import system."""
        return PathFinder.find_spec(name, [str(self._path)]) if name in self._neighbours else None

    def _holds(self, name: str) -> bool:
        if "." in name or _is_library(name) or not (origin := _origin(name)):
            return False
        roots = [str(self._path), *self._search]
        return any(Path(origin).resolve().is_relative_to(Path(root).resolve()) for root in roots)

    @staticmethod
    def _take_out(packages: set[str]) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in packages}


def digest(content: bytes) -> str:
    """Return a short hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def _origin(name: str) -> str:
    """Return the file or folder that a loaded module came from, or an empty string."""
    attributes = getattr(sys.modules.get(name), "__dict__", {})
    return attributes.get("__file__") or next(iter(attributes.get("__path__", ())), "")


def _is_library(name: str) -> bool:
    """Tell what the whole process shares, even if it lies in a user's folder, as a virtual environment may."""
    return name in {*sys.stdlib_module_names, "__main__", "remimo_env", "remimo_baselines"} or _is_installed(
        _origin(name)
    )


def _is_installed(path: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
