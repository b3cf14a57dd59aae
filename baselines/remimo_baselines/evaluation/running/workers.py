"""Where a run's chunks are scored: in this process, in several, or on a Dask cluster. No process outlives its run.

No code is ever copied. An object of the calling program plays in this process, and the workers do all the rest.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.cluster import score_on_cluster
from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.scoring import Chunk, Scores, admit, play_entries, score
from remimo_baselines.output.notes import note
from remimo_env.model.checks import check_count

# One that runs, and one that is ready.
_CHUNKS_PER_JOB = 2


def note_who_stays_here(entries: Iterable[Entry]) -> None:
    """Say which entries cannot use the workers of a run."""
    names = dict.fromkeys(entry.name for entry in entries if entry.is_callers)
    if names:
        note(
            f"a callable is scored in this process alone, one problem at a time: {', '.join(names)}. "
            "To get the jobs back, enter it as file.py:callable"
        )


class Workers:
    """A number of jobs, or the cluster at the address of a Dask scheduler."""

    def __init__(self, entries: Sequence[Entry], jobs: int = 1, dask_address: str | None = None) -> None:
        self._job_count = check_count("jobs", jobs)
        if jobs > 1 and dask_address is not None:
            raise ValueError("give either jobs or a Dask address, not both")
        self._here = jobs == 1 and dask_address is None
        self._address = dask_address
        self._entries = list(entries)
        self._callers_job = Job([entry for entry in entries if entry.is_callers], here=True)
        self._jobs = self._new_jobs(self._job_count)

    def admit(self, case: Case) -> list[tuple[str, bool]]:
        """Load each entry, so that a mistake shows before any work. Return what `scoring.admit` does for each.

        Every process that loads an entry later must find the same file.
        """
        if self._job_count > 1 and any(entry.built_in for entry in self._entries):
            for job in self._jobs:
                job.start()
        admitted = self.ask_each(admit, case)
        origins = (origin for origin, _ in admitted)
        self._entries = [entry._replace(origin=origin) for entry, origin in zip(self._entries, origins, strict=True)]
        for job in self._jobs:
            job.entries = [entry for entry in self._entries if not entry.is_callers]
        return admitted

    def ask_each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return `function(loaded_entry, *arguments)` for each entry."""
        return [
            (self._callers_job if entry.is_callers else self._jobs[0]).call(entry, function, *arguments)
            for entry in self._entries
        ]

    def run(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        """Yield the scores of each chunk as it finishes. Only the next few chunks exist at once."""
        begun = (chunk._replace(outcomes=play_entries(self._callers_job, chunk)) for chunk in chunks)
        if self._here:
            return (score(self._jobs[0], chunk) for chunk in begun)
        if self._address is None:
            return self._score_in_processes(begun)
        self.close()
        return score_on_cluster(self._jobs[0], begun, self._address)

    def close(self) -> None:
        """End all processes. Any later work starts new ones."""
        for job in self._jobs:
            job.dismiss()
        for job in self._jobs:
            job.close()
        self._jobs = self._new_jobs(self._job_count)

    def _new_jobs(self, count: int) -> list[Job]:
        entries = [entry for entry in self._entries if not entry.is_callers]
        return [Job(entries, self._here) for _ in range(count)]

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
