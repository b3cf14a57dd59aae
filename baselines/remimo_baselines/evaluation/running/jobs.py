"""The processes of one job.

An entry from a Python file gets a process of its own, so that two such entries can each import their own `config.py`.
"""

from collections.abc import Callable, Sequence
from typing import Any

from remimo_baselines.evaluation.running.entries import Entry, EntryKey
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.processes import Caller, Process

KEPT = "with --out, what was finished is kept, and --resume carries on"


class Job:
    """Loads each entry when it is first called. The entries that are not from a Python file share one process.

    Args:
        entries: What the job scores.
        here: Whether the shared process is this one.
        caller: The program that runs the benchmark, if it is not this one.
    """

    def __init__(self, entries: Sequence[Entry], here: bool, caller: Caller | None = None) -> None:
        self.entries = entries
        self.warmed_up: set[EntryKey] = set()
        self._here = here
        self._caller = caller or Caller.here()
        self._why_ended = ""
        self._loaded: set[EntryKey] = set()
        self._memory: dict[EntryKey, LoadedEntry] = {}
        self._processes: dict[EntryKey | None, Process] = {}

    def call(self, entry: Entry, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(loaded_entry, *arguments)`, run in the entry's process and in its turn."""
        if entry.key not in self._loaded:
            self._run(entry, _load, entry)
            self._loaded.add(entry.key)
        return self._run(entry, _in_turn, entry.key, function, arguments)

    def start(self) -> None:
        """Start the shared process now, without waiting for it. Its imports take most of a second."""
        if not self._here and None not in self._processes:
            self._processes[None] = Process(self._caller)

    def dismiss(self) -> None:
        """Tell the processes to end. Python takes a while over that, so all jobs are told before any is waited for."""
        self._why_ended = "the run has ended"
        for process in list(self._processes.values()):
            process.dismiss()

    def close(self) -> None:
        """End the processes, and wait for them."""
        self.dismiss()
        for process in list(self._processes.values()):
            process.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.entries, self._here, self._caller)  # A copy starts its own processes.

    def _run(self, entry: Entry, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(memory, *arguments)`, where `memory` holds the loaded entries of this entry's process."""
        if self._here and not entry.is_code:
            return function(self._memory, *arguments)
        if self._why_ended:
            raise ChildProcessError(self._why_ended)
        owner = entry.key if entry.is_code else None
        if owner not in self._processes:
            self._processes[owner] = Process(self._caller)
        try:
            return self._processes[owner].call(function, *arguments)
        except ChildProcessError as error:
            self._why_ended = f"a worker process died in {entry.name} ({error}); {KEPT}"
            raise ChildProcessError(self._why_ended) from None


def _load(memory: dict[EntryKey, LoadedEntry], entry: Entry) -> None:
    memory[entry.key] = LoadedEntry(entry)


def _in_turn(memory: dict[EntryKey, LoadedEntry], key: EntryKey, function: Callable[..., Any], arguments: Any) -> Any:
    with memory[key].turn():
        return function(memory[key], *arguments)
