"""Import users' Python files. This changes the process for good, so it is for the workers only."""

import ast
import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType


def prepare_import(where: str, folder: Path) -> None:
    """Let imports find the modules in `folder` before all others but the standard library's.

    If the file or module imports torch at its top, do that now, so that torch is seeded when the user's code runs.
    Torch seeds itself at random, and each process would build another untrained network.
    """
    sys.path[:] = sorted([str(folder), *sys.path], key=lambda path: not _is_standard(path))
    # A .pyc file would hide from the next run an edit within the second that keeps the size.
    sys.dont_write_bytecode = True
    for file in _files_that_run(where):
        if any(map(_imports_torch, ast.parse(file.read_bytes(), file).body)):
            importlib.import_module("torch")


def import_entry(where: str) -> tuple[ModuleType, bytes | None]:
    """Import a file or a module. Return it with its source, if it has any."""
    file = where if where.endswith(".py") else getattr(find_spec(where), "origin", None) or ""
    source = Path(file).read_bytes() if file.endswith(".py") else None
    if source is None or not where.endswith(".py"):
        return importlib.import_module(where), source
    module = _empty_module(file)
    exec(compile(source, file, "exec"), vars(module))
    return module, source


def _files_that_run(where: str) -> Iterator[Path]:
    """Yield the file, or those of a module and its packages. `find_spec` of a dotted name would run the packages."""
    if where.endswith(".py"):
        yield Path(where)
        return
    package, *parts = where.split(".")
    spec = find_spec(package)
    while spec is not None:
        if str(spec.origin).endswith(".py"):
            yield Path(str(spec.origin))
        spec = PathFinder.find_spec(parts.pop(0), list(spec.submodule_search_locations or ())) if parts else None


def _imports_torch(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.ImportFrom):
        names = [statement.module or ""]
    else:
        names = [alias.name for alias in statement.names] if isinstance(statement, ast.Import) else []
    return any(name.partition(".")[0] == "torch" for name in names)


def _empty_module(file: str) -> ModuleType:
    """Register the module that a file is about to fill."""
    # By its own name if that leads to it: its neighbours may import it too, and Numba's cache stores the name.
    name = Path(file).stem
    spec = None if "." in name or name in sys.modules else find_spec(name)
    if spec is not None and spec.origin == file:
        sys.modules[name] = module_from_spec(spec)
        return sys.modules[name]
    # Otherwise as `multiprocessing` names a script, so that the file's own pools can find it.
    module = ModuleType("__mp_main__")
    module.__file__ = file
    sys.modules["__main__"] = sys.modules["__mp_main__"] = module
    return module


def digest(content: bytes) -> str:
    """Return a short text that changes with a file's content."""
    return hashlib.sha256(content).hexdigest()[:16]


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
