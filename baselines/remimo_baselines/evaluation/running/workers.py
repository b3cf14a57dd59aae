"""Where a run's chunks are scored: in this process, in several, or on a Dask cluster. No process outlives its run."""

import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice
from typing import Any

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.entries import Entry, EntryKey
from remimo_baselines.evaluation.running.jobs import KEPT, Job
from remimo_baselines.evaluation.running.scoring import Chunk, Scores, admit, score
from remimo_baselines.evaluation.running.sending import faithful_form, pickled_forms
from remimo_baselines.evaluation.running.trials import Trial, play_trial
from remimo_baselines.output.notes import note
from remimo_env.model.checks import check_count
from remimo_env.runtime.extras import needs_extra

_CONNECT_SECONDS = 10
# One that runs, and one that is ready.
_CHUNKS_PER_THREAD = 2
# How often a run looks for new Dask workers.
_WATCH_SECONDS = 1.0
# The threads of a Dask worker share its job, and take turns.
_dask_turn = threading.Lock()


class Workers:
    """A number of jobs, or the cluster at the address of a Dask scheduler."""

    def __init__(self, entries: Sequence[Entry], jobs: int = 1, dask_address: str | None = None) -> None:
        jobs = check_count("jobs", jobs)
        if jobs > 1 and dask_address is not None:
            raise ValueError("give either jobs or a Dask address, not both")
        self._here = jobs == 1 and dask_address is None
        self._address = dask_address
        self._entries = list(entries)
        self._trials: dict[EntryKey, Trial] = {}
        self._jobs = self._new_jobs(jobs)

    def admit(self, cases: Sequence[Case]) -> list[tuple[str, bool]]:
        """Load each entry, so that a mistake shows before any work. Return what `scoring.admit` does for each.

        If several processes will score a user's entry, each must first get the same result on these cases.
        """
        if not self._here:
            self._prepare_for_workers(cases)
        return [self._jobs[0].call(entry, admit, cases[0]) for entry in self._entries]

    def run(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        """Yield the scores of each chunk as it finishes. Only the next few chunks exist at once."""
        if self._address is not None:
            self.close()
            yield from _on_dask(self._jobs[0], chunks, self._address)
        elif self._here:
            yield from (score(self._jobs[0], chunk) for chunk in chunks)
        else:
            yield from self._in_processes(chunks)

    def close(self) -> None:
        """End all processes. Any later work starts afresh."""
        for job in self._jobs:
            job.close()
        self._jobs = self._new_jobs(len(self._jobs))

    def _new_jobs(self, count: int) -> list[Job]:
        return [Job(self._entries, self._here, self._trials) for _ in range(count)]

    def _prepare_for_workers(self, cases: Sequence[Case]) -> None:
        """Replace each entry by a form that can be sent, and let the first job play the trials."""
        first_job = self._jobs[0]
        # All are pickled before any plays, because playing may change them.
        all_forms = [pickled_forms(entry) for entry in self._entries]
        for place, forms in enumerate(all_forms):
            entry = self._entries[place]
            form = forms[0]
            if entry.is_callers:
                form, self._trials[entry.key] = faithful_form(entry, forms, first_job, cases)
            elif entry.is_code:
                first_job.call(form, admit, cases[0])
                trial = first_job.call(form, play_trial, cases)
                if not trial.failed:  # It may need a GPU that only the cluster has.
                    self._trials[entry.key] = trial
            self._entries[place] = form
        self._jobs = [first_job, *self._new_jobs(len(self._jobs) - 1)]

    def _in_processes(self, chunks: Iterator[Chunk]) -> Iterator[Scores]:
        idle = self._jobs[::-1]

        def by_an_idle_job(chunk: Chunk) -> Scores:
            job = idle.pop()
            try:
                return score(job, chunk)
            finally:
                idle.append(job)

        room = _CHUNKS_PER_THREAD * len(idle)
        running: set[Future[Scores]] = set()
        with ThreadPoolExecutor(len(idle)) as threads:
            try:
                while running := running | {threads.submit(by_an_idle_job, each) for each in islice(chunks, room)}:
                    done, running = wait(running, return_when=FIRST_COMPLETED)
                    room = len(done)
                    yield from (future.result() for future in done)
            except BaseException:
                self.close()  # Or the threads would wait for their work.
                raise


def _on_dask(job: Job, chunks: Iterator[Chunk], address: str) -> Iterator[Scores]:
    with needs_extra("dask"):
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            # Each worker gets its own copy, and drops it with its processes when this client leaves.
            copies = client.submit(partial(copy, job), pure=False)
            yield from _feed_dask(client, copies, chunks, address)
        except KilledWorker as error:
            raise ChildProcessError(f"a worker process died on the same problems several times; {KEPT}") from error
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError(f"lost the Dask scheduler at {address}; {KEPT}") from error


def _feed_dask(client: Any, job: Any, chunks: Iterator[Chunk], address: str) -> Iterator[Scores]:
    from distributed import wait

    running: set[Any] = set()
    while True:
        room = _CHUNKS_PER_THREAD * _dask_threads(client, address) - len(running)
        running |= {
            client.submit(partial(_score_in_turn, each), job, pure=False) for each in islice(chunks, max(room, 0))
        }
        if not running:
            return
        with client.as_current(), suppress(TimeoutError):
            wait(list(running), _WATCH_SECONDS, "FIRST_COMPLETED")
        for future in [each for each in running if each.done()]:
            running.remove(future)
            yield future.result()


def _score_in_turn(chunk: Chunk, job: Job) -> Scores:
    with _dask_turn:
        return score(job, chunk)


def _dask_threads(client: Any, address: str) -> int:
    """Count a cluster's threads, which come and go during a run, and wait until it has one."""
    if not client.nthreads():
        note(f"Waiting for workers: the Dask scheduler at {address} has none")
    while not (threads := sum(client.nthreads().values())):
        time.sleep(_WATCH_SECONDS)
    return threads
