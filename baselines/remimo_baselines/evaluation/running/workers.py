"""Where a run's chunks are scored: in this process, in several, or on a Dask cluster. No process outlives its run."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice
from typing import Any

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.cluster import score_on_cluster
from remimo_baselines.evaluation.running.code_watch import CodeWatch
from remimo_baselines.evaluation.running.entries import Entry, EntryKey
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.scoring import Chunk, Scores, admit, score
from remimo_baselines.evaluation.running.sending import faithful_form, pickled_forms
from remimo_baselines.evaluation.running.trials import Trial, play_trial
from remimo_env.model.checks import check_count

# One that runs, and one that is ready.
_CHUNKS_PER_JOB = 2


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
        self._watch = CodeWatch()

    def admit(self, cases: Sequence[Case]) -> list[tuple[str, bool]]:
        """Load each entry, so that a mistake shows before any work. Return what `scoring.admit` does for each.

        If several processes will score a user's entry, each must first get the same result on these cases.
        """
        if not self._here:
            self._prepare_for_workers(cases)
        admitted = self.ask_each(admit, cases[0])
        self._watch.check(self._jobs[0].code())
        return admitted

    def ask_each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return `function(loaded_entry, *arguments)` for each entry, from the first job."""
        return [self._jobs[0].call(entry, function, *arguments) for entry in self._entries]

    def run(self, chunks: Iterator[Chunk]) -> Generator[Scores, None, None]:
        """Yield the scores of each chunk as it finishes. Only the next few chunks exist at once."""
        if self._address is not None:
            self.close()
            finishing = score_on_cluster(self._jobs[0], chunks, self._address)
        elif self._here:
            finishing = (score(self._jobs[0], chunk) for chunk in chunks)
        else:
            finishing = self._score_in_processes(chunks)
        with closing(finishing):
            try:
                for scores in finishing:
                    self._watch.check(scores.code)
                    yield scores
            except ValueError:
                self._watch.check([])  # An edited file is the likeliest cause of a worker's error, and the clearest.
                raise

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
