"""One job's processes. Code that is imported for the run has its own, so that two can each import their `config.py`."""

import os
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cloudpickle

from remimo_baselines.evaluation.running.entrants import Entrant, Loaded
from remimo_baselines.evaluation.running.processes import Caller, Process
from remimo_baselines.evaluation.running.seats import Seat
from remimo_baselines.evaluation.running.user_code import explain

KEPT = "with --out, what was finished is kept, and --resume carries on"


class Crew:
    """Loads each entrant when it is first called. Those that are no file share a process, which may be this one."""

    def __init__(self, entrants: Sequence[Entrant], here: bool, caller: Caller | None = None) -> None:
        self.entrants, self._caller = entrants, caller or Caller(os.getcwd(), sys.argv)
        self._here, self._ended = here, ""
        self._seats: dict[Any, Seat] = {}
        self._sent: set[Any] = set()
        self._processes: dict[Any, Process] = {}

    def call(self, entrant: Entrant, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(seat, *arguments)`, run in the entrant's process and in its turn."""
        key = entrant.name, entrant.training_seed, entrant.is_reference
        if self._here and not entrant.is_code:
            return _in_turn(self._seats, key, entrant, function, arguments)
        if self._ended:
            raise ChildProcessError(self._ended)
        if (place := key if entrant.is_code else None) not in self._processes:
            self._processes[place] = Process(self._caller)
        unsent = None if key in self._sent else entrant
        try:
            value = self._processes[place].call(_in_turn, key, unsent, function, arguments)
        except ChildProcessError as error:
            self._ended = f"a worker process died in {entrant.name} ({error}); {KEPT}"
            raise ChildProcessError(self._ended) from None
        self._sent.add(key)
        return value

    def close(self) -> None:
        """End the processes."""
        self._ended = "the run has ended"
        for process in list(self._processes.values()):
            process.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Crew, (self.entrants, self._here, self._caller)  # A copy starts its own processes.


def _in_turn(seats: dict[Any, Seat], key: Any, entrant: Entrant, function: Callable[..., Any], arguments: Any) -> Any:
    if key not in seats:
        seats[key] = Seat(entrant)
    with seats[key].turn():
        return function(seats[key], *arguments)


def pickled(entrant: Entrant) -> Entrant:
    """Wrap an entrant so that only a fresh process unpickles it: a Dask worker may hold its module's old code."""
    try:
        return entrant._replace(load=partial(_unpickled, entrant.name, cloudpickle.dumps(entrant.load)))
    except Exception as error:
        remedy = "run it with one job, or enter it as file.py:callable"
        raise ValueError(f"cannot send {entrant.name} to a worker: {error}; {remedy}") from error


def _unpickled(name: str, content: bytes) -> Loaded:
    try:
        load = pickle.loads(content)
    except Exception as error:
        raise ValueError(f"a worker cannot load {name}: {explain(error)}") from error
    return load()
