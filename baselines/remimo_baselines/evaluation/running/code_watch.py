"""Stop a run whose code changes, so that all of its rows come from one version."""

import hashlib
import os
from functools import lru_cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

import remimo_env
from remimo_baselines.evaluation.running.user_code import is_library


class Code(NamedTuple):
    """What a process runs."""

    remimo_version: str
    files: frozenset[tuple[str, str]]
    """The path and the digest of each of the user's source files that it has read."""


class CodeRecorder:
    """Notes the user's source files as this process compiles them. It is for the workers only."""

    def __init__(self) -> None:
        self._files: set[tuple[str, str]] = set()
        source_to_code = SourceFileLoader.source_to_code

        def record_then_compile(loader: SourceFileLoader, source: bytes, path: str, *more: Any, **options: Any) -> Any:
            if isinstance(source, bytes) and not is_library(path):
                self._files.add((os.path.abspath(path), digest(source)))
            return source_to_code(loader, source, path, *more, **options)

        SourceFileLoader.source_to_code = record_then_compile  # type: ignore[assignment]

    def so_far(self) -> Code:
        """Return what this process has run so far."""
        return Code(remimo_env.__version__, frozenset(self._files))


class CodeWatch:
    """Compares what the workers have read, with each other and with the files as they are now."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}

    def check(self, processes: list[Code]) -> None:
        """Raise ValueError if there is a difference."""
        for code in processes:
            check_version(code.remimo_version)
            for path, read in code.files:
                if self._digests.setdefault(path, read) != read:
                    raise _changed(path)
        for path, read in self._digests.items():
            if _digest_on_disk(path) not in (read, None):
                raise _changed(path)


def check_version(version: str) -> None:
    """Refuse a worker that has another remimo than this process."""
    if version != remimo_env.__version__:
        raise ValueError(
            f"a worker has remimo {version}, but the run has {remimo_env.__version__}: install one version everywhere"
        )


def digest(content: bytes) -> str:
    """Return a short text that changes with a file's content."""
    return hashlib.sha256(content).hexdigest()[:16]


def _digest_on_disk(path: str) -> str | None:
    """Return None for a file that is not here, such as one that only a worker's machine has."""
    try:
        status = os.stat(path)
        return _digest_of_version(path, status.st_ctime_ns, status.st_mtime_ns, status.st_size)
    except OSError:
        return None


@lru_cache(maxsize=4096)
def _digest_of_version(path: str, *signs_of_change: int) -> str:
    return digest(Path(path).read_bytes())


def _changed(path: str) -> ValueError:
    return ValueError(
        f"{path} has changed during the run, so its scores would mix two versions. "
        "Start again, or undo the change and carry on with --resume"
    )
