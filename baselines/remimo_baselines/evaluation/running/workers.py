"""Where a run's chunks are scored: in this process, in several, or on a Dask cluster. No process outlives its run.

Workers score a callable only if its trial there agrees with the caller's. Otherwise the run goes on in this process.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.cluster import score_on_cluster
from remimo_baselines.evaluation.running.code_watch import CodeWatch
from remimo_baselines.evaluation.running.entries import Entry, EntryKey
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.scoring import Chunk, Scores, admit, score
from remimo_baselines.evaluation.running.sending import OnlyHereError, for_workers
from remimo_baselines.evaluation.running.trials import Trial
from remimo_baselines.output.notes import note
from remimo_env.model.checks import check_count

# One that runs, and one that is ready.
_CHUNKS_PER_JOB = 2


class Workers:
    """A number of jobs, or the cluster at the address of a Dask scheduler.

    Attributes:
        differing: What each entry got in two processes, if its trials there did not agree.
    """

    def __init__(self, entries: Sequence[Entry], jobs: int = 1, dask_address: str | None = None) -> None:
        self._job_count = check_count("jobs", jobs)
        if jobs > 1 and dask_address is not None:
            raise ValueError("give either jobs or a Dask address, not both")
        self.differing: dict[str, str] = {}
        self._here = jobs == 1 and dask_address is None
        self._address = dask_address
        self._entries = entries
        self._new_job = partial(Job, entries, here=True)
        self._jobs = [self._new_job()]
        self._first_trials: dict[EntryKey, Trial] = {}
        self._watch = CodeWatch()

    def admit(self, cases: Sequence[Case]) -> list[tuple[str, bool]]:
        """Load each entry, so that a mistake shows before any work. Return what `scoring.admit` does for each.

        If several processes will score the user's entries, these are the cases of their trials.
        """
        if not self._here:
            try:
                self._send(cases)
            except OnlyHereError as cause:
                self._stay_here(cause)
        admitted = self.ask_each(admit, cases[0])
        self._watch.check(self._jobs[0].code())
        return admitted

    def ask_each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return `function(loaded_entry, *arguments)` for each entry, from the first job."""
        job = self._jobs[0]
        return [job.call(entry, function, *arguments) for entry in job.entries]

    def run(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        """Yield the scores of each chunk as it finishes. Only the next few chunks exist at once."""
        unfinished: dict[int, Chunk] = {}

        def handed_out() -> Iterator[Chunk]:
            for chunk in chunks:
                unfinished[min(chunk.known)] = chunk
                yield chunk

        try:
            with closing(self._score(handed_out())) as finishing:
                for scores in finishing:
                    self._watch.check(scores.code)
                    for key, trial in scores.trials.items():
                        self._compare(key, trial)
                    del unfinished[min(rows[0].problem for rows in scores.rows)]
                    yield scores
        except OnlyHereError as cause:
            self._stay_here(cause)
            yield from self.run(chain(unfinished.values(), chunks))

    def close(self) -> None:
        """End all processes. Any later work starts afresh."""
        for job in self._jobs:
            job.close()
        self._jobs = [self._new_job() for _ in range(self._job_count)]

    def _send(self, cases: Sequence[Case]) -> None:
        """Make jobs for other processes, and compare the callables in the first of them with the caller's."""
        # All are pickled before any plays, because playing may change them.
        sent = [for_workers(entry) for entry in self._entries]
        self._new_job = partial(Job, sent, here=False, trial_cases=cases)
        self.close()
        own_job = Job(self._entries, here=True, trial_cases=cases)
        for entry, copy in zip(self._entries, sent, strict=True):
            if entry.is_callers:
                # The worker plays first, so that an allocator that crashes does not take the caller with it.
                trial = self._jobs[0].trial(copy)
                self._first_trials[entry.key] = own_job.trial(entry)
                self._compare(entry.key, trial)

    def _compare(self, key: EntryKey, trial: Trial) -> None:
        """Hold a worker's trial against the first. That of a callable is the caller's, and a worker must agree."""
        first = self._first_trials.setdefault(key, trial)
        if trial.agrees_with(first):
            return
        (entry,) = (each for each in self._entries if each.key == key)
        if entry.is_callers:
            self.differing[entry.name] = (
                f"{first} in the caller's process, which then scored it, but {trial} in a worker"
            )
            raise OnlyHereError(f"{entry.name} gets {first} in this process, but {trial} in a worker")
        self.differing.setdefault(entry.name, f"{first} in one process, but {trial} in another")

    def _stay_here(self, cause: OnlyHereError) -> None:
        note(f"{cause}, so the run uses this process alone. To get the jobs back, enter it as file.py:callable")
        self._here = True
        self._job_count = 1
        self._new_job = partial(Job, self._entries, here=True)
        self.close()

    def _score(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        if self._here:
            return (score(self._jobs[0], chunk) for chunk in chunks)
        if self._address is None:
            return self._score_in_processes(chunks)
        self.close()
        return score_on_cluster(self._jobs[0], chunks, self._address)

    def _score_in_processes(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        """Let one thread for each job hand it chunks, and wait for its processes."""
        idle_jobs = self._jobs[::-1]

        def score_by_an_idle_job(chunk: Chunk) -> Scores:
            job = idle_jobs.pop()
            try:
                return score(job, chunk)
            finally:
                idle_jobs.append(job)

        most_running = _CHUNKS_PER_JOB * len(self._jobs)
        running: set[Future[Scores]] = set()
        with ThreadPoolExecutor(len(self._jobs)) as threads:
            try:
                while True:
                    for chunk in islice(chunks, most_running - len(running)):
                        running.add(threads.submit(score_by_an_idle_job, chunk))
                    if not running:
                        return
                    done, running = wait(running, return_when=FIRST_COMPLETED)
                    for future in done:
                        yield future.result()
            except BaseException:
                self.close()  # Otherwise the threads would go on waiting for their processes.
                raise
