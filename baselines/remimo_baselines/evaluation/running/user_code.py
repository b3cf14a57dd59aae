"""Import users' Python files. This changes the process for good, so it is for the workers only."""

import importlib
import os
import sys
import traceback
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any


def import_entry(where: str, folder: Path) -> ModuleType:
    """Import a file or a module. It finds those in `folder` before all others but the standard library's."""
    sys.path[:] = sorted([str(folder), *sys.path], key=lambda path: not _is_standard(path))
    if not where.endswith(".py"):
        return importlib.import_module(where)
    # By its own name if that leads to it: its neighbours may import it too, and Numba's cache stores the name.
    name = Path(where).stem
    if "." not in name and name not in sys.modules and getattr(find_spec(name), "origin", None) == where:
        return importlib.import_module(name)
    return _import_as_main(where)


def _import_as_main(file: str) -> ModuleType:
    """Import a file under the name by which `multiprocessing` imports a script, so that its own pools can find it."""
    module = ModuleType("__mp_main__")
    module.__file__ = file
    sys.modules["__main__"] = sys.modules["__mp_main__"] = module
    SourceFileLoader(module.__name__, file).exec_module(module)
    return module


def ignore_bytecode() -> None:
    """Read users' modules from source. Their .pyc files miss an edit within the second that keeps the size."""
    path_stats = SourceFileLoader.path_stats

    def only_of_libraries(self: SourceFileLoader, path: str) -> Any:
        if not is_library(path):
            raise OSError(path)  # A loader's way to say that there is no cache.
        return path_stats(self, path)

    SourceFileLoader.path_stats = only_of_libraries  # type: ignore[method-assign]


def explain(error: BaseException) -> str:
    """Return an exception in one line, with the last place in the user's own files that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [f" ({each.filename}, line {each.lineno})" for each in frames if not is_library(each.filename)]
    return f"{type(error).__name__}: {error}{places[-1] if places else ''}"


def _is_installed(path: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def _is_standard(path: str) -> bool:
    return Path(path).is_relative_to(Path(os.__file__).parent) and not _is_installed(path)


def is_library(path: str) -> bool:
    """Tell the files and folders of Python, of installed packages and of remimo from the user's own."""
    ours = not {"remimo_env", "remimo_baselines"}.isdisjoint(Path(path).parts)
    return ours or path.startswith("<") or _is_installed(path) or _is_standard(path)
