"""Where the work runs: in this process, in joblib's workers, or on a Dask cluster."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.scoring import Job, Scores, score_cases
from remimo_baselines.output.notes import note
from remimo_env.model.checks import check_count
from remimo_env.runtime.extras import needs_extra

_CONNECT_SECONDS = 10
_CHUNKS_PER_DASK_THREAD = 2
# How often a worker looks for its parent, and a run for its Dask workers.
_WATCH_SECONDS = 1.0
_KEPT = "with --out, what was finished is kept, and --resume carries on"


@dataclass(frozen=True)
class Workers:
    """A number of processes, or the address of a Dask scheduler."""

    jobs: int = 1
    dask_address: str | None = None

    def __post_init__(self) -> None:
        if check_count("jobs", self.jobs) > 1 and self.dask_address is not None:
            raise ValueError("give either jobs or a Dask address, not both")

    def run(self, job: Job, chunks: Iterable[list[Case]]) -> Iterator[Scores]:
        """Yield the scores of each chunk of cases as it finishes. Only the next few chunks exist at once."""
        if self.dask_address is not None:
            return _on_dask(job, iter(chunks), self.dask_address)
        if self.jobs > 1:
            return _in_processes(job, chunks, int(self.jobs))
        return (score_cases(job, cases) for cases in chunks)


def _in_processes(job: Job, chunks: Iterable[list[Case]], jobs: int) -> Iterator[Scores]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", initializer=_end_with_parent, initargs=(os.getpid(),)):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from parallel(delayed(score_cases)(job, cases) for cases in chunks)
    except BrokenExecutor as error:
        raise ChildProcessError(f"a worker process died, perhaps out of memory; {_KEPT}") from error


def _end_with_parent(parent_id: int) -> None:
    """A parent that is killed cannot stop its workers, so each of them watches it."""

    def watch() -> None:
        if sys.platform == "win32" and (parent := multiprocessing.parent_process()):
            parent.join()  # Windows gives an orphan no new parent.
        else:
            while os.getppid() == parent_id:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_dask(job: Job, chunks: Iterator[list[Case]], address: str) -> Iterator[Scores]:
    with needs_extra("dask"):
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield from _feed_dask(client, job, chunks, address)
        except KilledWorker as error:
            raise ChildProcessError(f"a worker process died on the same problems several times; {_KEPT}") from error
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError(f"lost the Dask scheduler at {address}; {_KEPT}") from error


def _feed_dask(client: Any, job: Job, chunks: Iterator[list[Case]], address: str) -> Iterator[Scores]:
    from distributed import wait

    running: set[Any] = set()
    while True:
        room = _CHUNKS_PER_DASK_THREAD * _dask_threads(client, address) - len(running)
        running |= {client.submit(score_cases, job, cases, pure=False) for cases in islice(chunks, max(room, 0))}
        if not running:
            return
        with client.as_current(), suppress(TimeoutError):
            wait(list(running), _WATCH_SECONDS, "FIRST_COMPLETED")
        for future in [each for each in running if each.done()]:
            running.remove(future)
            yield future.result()


def _dask_threads(client: Any, address: str) -> int:
    """Count a cluster's threads, which come and go during a run, and wait until it has one."""
    if not client.nthreads():
        note(f"Waiting for workers: the Dask scheduler at {address} has none")
    while not (threads := sum(client.nthreads().values())):
        time.sleep(_WATCH_SECONDS)
    return threads
