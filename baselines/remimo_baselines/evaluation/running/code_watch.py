"""Stop a run whose processes have loaded different code, so that all of its rows come from one version."""

import ast
import hashlib
import os
from importlib.machinery import SourceFileLoader
from typing import Any, NamedTuple

import remimo_env
from remimo_baselines.evaluation.running.user_code import is_library


class Code(NamedTuple):
    """What a process runs."""

    remimo_version: str
    files: frozenset[tuple[str, str]]
    """The path of each of the user's source files that it has read, and a digest that ignores comments."""


class CodeRecorder:
    """Notes the user's source files as this process compiles them. It is for the workers only."""

    def __init__(self) -> None:
        self._files: set[tuple[str, str]] = set()
        source_to_code = SourceFileLoader.source_to_code

        def compile_then_record(loader: SourceFileLoader, source: bytes, path: str, *more: Any, **options: Any) -> Any:
            code = source_to_code(loader, source, path, *more, **options)
            if isinstance(source, bytes) and not is_library(path):
                statements = ast.dump(ast.parse(source, path))
                self._files.add((os.path.abspath(path), digest(ascii(statements).encode())))
            return code

        SourceFileLoader.source_to_code = compile_then_record  # type: ignore[assignment]

    def so_far(self) -> Code:
        """Return what this process has run so far."""
        return Code(remimo_env.__version__, frozenset(self._files))


class CodeWatch:
    """Compares what the workers have read."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}

    def check(self, processes: list[Code]) -> None:
        """Raise ValueError if there is a difference."""
        for code in processes:
            check_version(code.remimo_version)
            for path, read in code.files:
                if self._digests.setdefault(path, read) != read:
                    raise ValueError(
                        f"{path} has changed during the run, so its scores would mix two versions. "
                        "Start again, or undo the change and carry on with --resume"
                    )


def check_version(version: str) -> None:
    """Refuse a worker that has another remimo than this process."""
    if version != remimo_env.__version__:
        raise ValueError(
            f"a worker has remimo {version}, but the run has {remimo_env.__version__}: install one version everywhere"
        )


def digest(content: bytes) -> str:
    """Return a short text that changes with a file's content."""
    return hashlib.sha256(content).hexdigest()[:16]
