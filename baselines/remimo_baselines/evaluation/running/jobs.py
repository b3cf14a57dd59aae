"""One job's processes. Code that is imported for the run has its own, so that two can each import their `config.py`."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cloudpickle

from remimo_baselines.evaluation.running.entries import Entry, Loaded
from remimo_baselines.evaluation.running.processes import Caller, Process
from remimo_baselines.evaluation.running.turns import LoadedEntry
from remimo_baselines.evaluation.running.user_code import explain

KEPT = "with --out, what was finished is kept, and --resume carries on"


class Job:
    """Loads each entry when it is first called. Those that are no file share a process, which may be this one."""

    def __init__(self, entries: Sequence[Entry], here: bool, caller: Caller | None = None) -> None:
        self.entries, self._caller = entries, caller or Caller.here()
        self._here, self._ended = here, ""
        self._loaded: dict[Any, LoadedEntry] = {}
        self._sent: set[Any] = set()
        self._processes: dict[Any, Process] = {}

    def call(self, entry: Entry, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(loaded, *arguments)`, run in the entry's process and in its turn."""
        key = entry.name, entry.training_seed, entry.is_reference
        if self._here and not entry.is_code:
            return _in_turn(self._loaded, key, entry, function, arguments)
        if self._ended:
            raise ChildProcessError(self._ended)
        if (place := key if entry.is_code else None) not in self._processes:
            self._processes[place] = Process(self._caller)
        unsent = None if key in self._sent else entry
        try:
            value = self._processes[place].call(_in_turn, key, unsent, function, arguments)
        except ChildProcessError as error:
            self._ended = f"a worker process died in {entry.name} ({error}); {KEPT}"
            raise ChildProcessError(self._ended) from None
        self._sent.add(key)
        return value

    def close(self) -> None:
        """End the processes."""
        self._ended = "the run has ended"
        for process in list(self._processes.values()):
            process.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.entries, self._here, self._caller)  # A copy starts its own processes.


def _in_turn(
    loaded: dict[Any, LoadedEntry], key: Any, entry: Entry, function: Callable[..., Any], arguments: Any
) -> Any:
    if key not in loaded:
        loaded[key] = LoadedEntry(entry)
    with loaded[key].turn():
        return function(loaded[key], *arguments)


def pickled(entry: Entry) -> Entry:
    """Wrap an entry so that only a fresh process unpickles it: a Dask worker may hold its module's old code."""
    try:
        return entry._replace(load=partial(_unpickled, entry.name, cloudpickle.dumps(entry.load)))
    except Exception as error:
        remedy = "run it with one job, or enter it as file.py:callable"
        raise ValueError(f"cannot send {entry.name} to a worker: {error}; {remedy}") from error


def _unpickled(name: str, content: bytes) -> Loaded:
    try:
        load = pickle.loads(content)
    except Exception as error:
        raise ValueError(f"a worker cannot load {name}: {explain(error)}") from error
    return load()
