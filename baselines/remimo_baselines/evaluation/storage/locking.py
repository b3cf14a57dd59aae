"""Claim a folder for one run."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from remimo_baselines.evaluation.storage.journal import JOURNAL_FILE

_LOCK_FILE = ".remimo-run.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder, and keep other runs out of it. Where the file system has locks, this one ends with the process."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK_FILE, timeout=0))
        except Timeout:
            # Without flock, the lock is the file itself, and a killed run leaves it behind.
            raise ValueError(
                f"another run is writing to {folder}. If that run has been killed, delete {folder / _LOCK_FILE}"
            ) from None
        except (NotImplementedError, OSError):
            pass  # Some network file systems have no locks.
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot remove an open file. There, the lock removes it afterwards.
                (folder / _LOCK_FILE).unlink()


@contextmanager
def claimed(
    folder: Path, report_files: Iterable[str], resume: bool, force: bool, record: str = JOURNAL_FILE
) -> Iterator[None]:
    """Lock a folder for a benchmark's results, or refuse if they would replace something."""
    with locked(folder):
        check_free(folder, report_files, resume, force, record)
        yield


def check_free(
    folder: Path, report_files: Iterable[str], resume: bool, force: bool, record: str = JOURNAL_FILE
) -> None:
    """Refuse a folder in which results would replace something. `record` is the file that resuming needs."""
    held = [name for name in (record, *report_files) if (folder / name).exists()]
    if held and not force and record not in held:
        raise ValueError(
            f"{folder} already holds {held[0]}, which would be replaced: choose another folder, or add --force"
        )
    if held and not force and not resume:
        raise ValueError(
            f"{folder} already holds a run: choose another folder, add --force to replace it, "
            "or carry it on with bench --resume"
        )
