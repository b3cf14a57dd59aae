"""The journal of a run: its settings on the first line, and then one line of JSON per finished problem.

A problem's line lists its rows, whose columns the first line names. A line with an object holds tracebacks.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from remimo_baselines.evaluation.running.rows import Row
from remimo_env.runtime.atomic import atomic_write

JOURNAL_FILE, _LOCK_FILE = "journal.jsonl", ".lock"
_FORMAT = "remimo-journal"
# Version 1 has no name, count or tracebacks, and fewer columns.
_VERSION = 2


@dataclass
class Journal:
    """What a run has finished so far."""

    name: str | None
    count: int | None
    """How many problems the whole run has."""
    settings: dict[str, Any]
    problems: dict[int, Sequence[Row]] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    """The first of each entry."""

    def add(self, problems: Sequence[Sequence[Row]], tracebacks: Mapping[str, str], folder: Path | None) -> None:
        """Take in finished problems, and put them on disk if the run has a folder."""
        first = {name: text for name, text in tracebacks.items() if name not in self.tracebacks}
        self.tracebacks |= first
        self.problems |= {rows[0].problem: rows for rows in problems}
        if folder is not None:
            with (folder / JOURNAL_FILE).open("ab") as file:
                file.writelines(_lines(problems, first))
                file.flush()
                os.fsync(file.fileno())

    def write(self, folder: Path) -> None:
        """Write the whole journal in today's format, in place of any other."""
        header = {"format": _FORMAT, "format_version": _VERSION, "name": self.name, "count": self.count}
        with atomic_write(folder / JOURNAL_FILE) as file:
            file.write(_line(header | {"settings": self.settings, "columns": Row._fields}))
            file.writelines(_lines(self.problems.values(), self.tracebacks))

    def rows(self) -> list[Row]:
        """Return all rows, by problem, and within it in the order of the entries."""
        order = {name: place for place, name in enumerate(self.settings["allocators"])}
        rows = (row for rows in self.problems.values() for row in rows)
        return sorted(rows, key=lambda row: (row.problem, order[row.allocator]))


def read_journal(folder: Path) -> Journal:
    """Read any release's journal up to the end of its last whole line: a kill may have torn the one after it."""
    path = folder / JOURNAL_FILE
    with path.open("rb") as file:
        with _damage_at(path, 1):
            header = json.loads(file.readline())
            readable = {_FORMAT: header["format_version"] <= _VERSION}[header["format"]]
        if not readable:
            raise ValueError(f"{path} is in a format that needs a newer remimo")
        with _damage_at(path, 1):
            journal = Journal(header.get("name"), header.get("count"), dict(header["settings"]))
            columns, entries = list(header["columns"]), set(journal.settings["allocators"])
        for number, line in enumerate(file, start=2):
            if line.strip() and line.endswith(b"\n"):
                with _damage_at(path, number):
                    if isinstance(content := json.loads(line), dict):
                        journal.add([], content["tracebacks"], None)
                    else:
                        journal.add([_rows(content, columns, entries)], {}, None)
    return journal


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK_FILE, timeout=0))
        except Timeout:
            raise ValueError(f"another run is writing to {folder}") from None
        except (NotImplementedError, OSError):
            pass  # Some network file systems have no locks.
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, and there the lock removes it afterwards.
                (folder / _LOCK_FILE).unlink()


def _rows(content: list[list[Any]], columns: list[str], entries: set[str]) -> list[Row]:
    named = (dict(zip(columns, values, strict=True)) for values in content)
    rows = [Row(**{name: values[name] for name in Row._fields if name in values}) for values in named]
    if {row.allocator for row in rows} != entries or not all(row.mm_re > 0 <= row.re for row in rows):
        raise ValueError("these are not the rows of one problem")
    return rows


@contextmanager
def _damage_at(path: Path, number: int) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError):
        remedy = "choose another folder" if number == 1 else "remove that line, and --resume runs its problem again"
        raise ValueError(f"{path} is damaged on line {number}; {remedy}") from None


def _lines(problems: Iterable[Sequence[Row]], tracebacks: Mapping[str, str]) -> Iterator[bytes]:
    if tracebacks:
        yield _line({"tracebacks": tracebacks})
    yield from map(_line, problems)


def _line(content: Any) -> bytes:
    return json.dumps(content).encode() + b"\n"
