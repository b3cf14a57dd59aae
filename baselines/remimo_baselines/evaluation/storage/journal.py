"""The journal of a run: its settings on the first line, and then one line of JSON per problem.

A problem's line lists its rows, whose columns the first line names. While a resumed run scores an entry again, a line
may lack that entry, until a later one replaces it. A line with an object holds tracebacks.
"""

import errno
import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import remimo_env
from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.old_names import built_in_entries
from remimo_env.runtime.atomic import atomic_write, naming

JOURNAL_FILE = "journal.jsonl"
SUMMARY_FILE = "summary.json"
SWEEP_FILE = "remimo-sweep.json"
# The settings that qualify a score. Each maps an entry's name to what happened.
REMARKS = ("failed_batches", "differing")
_FORMAT = "remimo-journal"
# Version 1 has no name, count or tracebacks, and fewer columns. Version 2 has no rates or unconverged solves.
# Version 3 has no bounds, and does not say which entries are built in.
_VERSION = 4


@dataclass
class Journal:
    """What a run has finished so far."""

    name: str
    count: int
    """How many problems the whole run has."""
    settings: dict[str, Any]
    problems: dict[int, Sequence[Row]] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    """The first of each entry."""
    versions: dict[str, str] = field(default_factory=dict)
    """Of the packages and the machine that the rows come from."""

    def unfinished(self) -> dict[int, Sequence[Row]]:
        """Return the rows so far of each problem that lacks an entry's."""
        entries = len(self.settings["allocators"])
        unfinished = {}
        for number in range(self.count):
            rows = self.problems.get(number, ())
            if len({row.allocator for row in rows}) < entries:
                unfinished[number] = rows
        return unfinished

    def add(self, problems: Sequence[Sequence[Row]], tracebacks: Mapping[str, str], folder: Path | None) -> None:
        """Take in finished problems, and put them on disk if the run has a folder."""
        first = {name: text for name, text in tracebacks.items() if name not in self.tracebacks}
        self.tracebacks |= first
        self.problems |= {rows[0].problem: rows for rows in problems}
        if folder is not None:
            with naming(folder / JOURNAL_FILE), (folder / JOURNAL_FILE).open("ab") as file:
                file.writelines(_lines(problems, first))
                file.flush()
                os.fsync(file.fileno())

    def write(self, folder: Path) -> None:
        """Write the whole journal in today's format, in place of any other."""
        header = {"format": _FORMAT, "format_version": _VERSION, "name": self.name, "count": self.count}
        with atomic_write(folder / JOURNAL_FILE) as file:
            file.write(_line(header | {"settings": self.settings, "versions": self.versions, "columns": Row._fields}))
            file.writelines(_lines(self.problems.values(), self.tracebacks))

    def rows(self) -> list[Row]:
        """Return all rows, by problem, and within it in the order of the entries."""
        order = {name: place for place, name in enumerate(self.settings["allocators"])}
        rows = (row for rows in self.problems.values() for row in rows)
        return sorted(rows, key=lambda row: (row.problem, order[row.allocator], row.training_seed))


@contextmanager
def resumable_after_a_full_disk() -> Iterator[None]:
    """Add the remedy to the error of a full disk or quota."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.strerror = f"{error.strerror}. Make room, and repeat the command with --resume"
        raise


def versions_here() -> dict[str, str]:
    """Return the `versions` of a run that is made now."""
    packages = {name: version(name) for name in ("numpy", "scipy", "numba", "gymnasium")}
    machine = {"python": platform.python_version(), "platform": platform.platform()}
    return {"remimo": remimo_env.__version__} | packages | machine


def all_versions(runs: Sequence[Journal]) -> dict[str, str]:
    """Return the `versions` of rows from several runs. Those that differ are listed."""
    names = dict.fromkeys(name for run in runs for name in run.versions)
    listed = {name: ", ".join(run.versions.get(name, "unknown") for run in runs) for name in names}
    return {name: ", ".join(dict.fromkeys(text.split(", "))) for name, text in listed.items()}


def read_finished(folder: Path) -> Journal:
    """Read the journal of a run that is complete."""
    if (folder / SWEEP_FILE).is_file():
        raise ValueError(f"{folder} holds a sweep: give the folder of one of its points, which are inside it")
    if not (folder / JOURNAL_FILE).is_file():
        raise ValueError(f"{folder} is not the folder of a run: it has no {JOURNAL_FILE}")
    journal = read_journal(folder)
    left = len(journal.unfinished())
    if left:
        raise ValueError(
            f"the run in {folder} has finished {journal.count - left} of {journal.count} problems: "
            "repeat its command with --resume"
        )
    return journal


def read_journal(folder: Path) -> Journal:
    """Read any release's journal up to the end of its last whole line: a kill may have torn the one after it."""
    path = folder / JOURNAL_FILE
    with path.open("rb") as file:
        with _damage_at(path, 1):
            header = json.loads(file.readline())
            if header["format"] != _FORMAT:
                raise ValueError("this is no journal")
            readable = header["format_version"] <= _VERSION
        if not readable:
            raise ValueError(f"{path} is in a format that needs a newer remimo")
        with _damage_at(path, 1):
            journal = Journal(header.get("name"), header.get("count"), dict(header["settings"]))
            columns = list(header["columns"])
            entries = set(journal.settings["allocators"])
            journal.versions = dict(header.get("versions", {}))
        for number, line in enumerate(file, start=2):
            if line.strip() and line.endswith(b"\n"):
                with _damage_at(path, number):
                    content = json.loads(line)
                    if isinstance(content, dict):
                        journal.add([], content["tracebacks"], None)
                    else:
                        journal.add([_rows(content, columns, entries)], {}, None)
    if "versions" not in header:
        _complete_older(journal, folder, header["format_version"])
    if header["format_version"] < 4:
        with _damage_at(path, 1):
            journal.settings["built_in"] = built_in_entries(journal.settings)
    return journal


def _complete_older(journal: Journal, folder: Path, format_version: int) -> None:
    """Add what older releases kept only in a finished run's summary: the versions, and in 1.0.0 the name and count."""
    settings = journal.settings
    summary = {}
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
    journal.versions = summary.get("versions", {}) | {"remimo": settings["remimo"]}
    if format_version > 1:
        return
    journal.name = summary.get("name") or settings.get("suite") or settings["channels"]
    if "suite" in settings:
        journal.count = len(load_suite(settings["suite"]))
    elif summary and settings["channels"].startswith("sha256:"):  # A file's silent drops were left out.
        journal.count = len(journal.problems)
    else:
        journal.count = settings["drops"] * len(settings["p_max_dbm"])


def _rows(content: list[list[Any]], columns: list[str], entries: set[str]) -> list[Row]:
    named = (dict(zip(columns, values, strict=True)) for values in content)
    rows = [Row(**{name: values[name] for name in Row._fields if name in values}) for values in named]
    if not rows or not all(row.allocator in entries and row.mm_re > 0 and row.re >= 0 for row in rows):
        raise ValueError("these are not the rows of one problem")
    return [row if row.rates is None else row._replace(rates=tuple(map(float, row.rates))) for row in rows]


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
