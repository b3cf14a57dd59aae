"""Score chunks on a Dask cluster."""

import threading
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from itertools import islice
from typing import Any
from weakref import WeakValueDictionary

import remimo_env
from remimo_baselines.evaluation.running.jobs import KEPT, Job
from remimo_baselines.evaluation.running.scoring import Chunk, Scores, score
from remimo_baselines.output.notes import note
from remimo_env.runtime.extras import needs_extra

_CONNECT_SECONDS = 10
# One that runs, and one that is ready.
_CHUNKS_PER_THREAD = 2
# How often a run looks for new workers.
_WATCH_SECONDS = 1.0
# The threads of a worker share its job, and take turns.
_turn = threading.Lock()
# On a worker, the one copy of each run's job that has loaded the entries. Dask sends and drops other copies at will.
_jobs: WeakValueDictionary[str, Job] = WeakValueDictionary()


def score_on_cluster(job: Job, chunks: Iterator[Chunk], address: str) -> Generator[Scores, None, None]:
    """Yield the scores of each chunk as it finishes. Each worker scores with its own copy of the job."""
    with needs_extra("dask"):
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield from _feed(_Cluster(client, address, job), chunks)
        except KilledWorker as error:
            raise ChildProcessError(f"a worker process died on the same problems several times; {KEPT}") from error
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError(f"lost the Dask scheduler at {address}; {KEPT}") from error


class _Cluster:
    """A cluster's workers come and go during a run."""

    def __init__(self, client: Any, address: str, job: Job) -> None:
        self.client = client
        self._address = address
        self._run_id = uuid.uuid4().hex
        self._job = job
        # Each worker holds its job as a task's result. It drops it, and so ends its processes, when this client leaves.
        self._held_jobs: dict[str, Any] = {}

    @cached_property
    def _sent_job(self) -> Any:
        """The job as a future. It is first needed once a worker's version has been checked."""
        return self.client.submit(partial(copy, self._job), pure=False)

    def submit(self, chunk: Chunk) -> Any:
        """Return the future of a chunk's scores."""
        return self.client.submit(partial(_score_in_turn, chunk, self._run_id), self._sent_job, pure=False)

    def wait_for_threads(self) -> int:
        """Wait until there is a worker, prepare any new ones, and count the threads of all."""
        threads = self.client.nthreads()
        if not threads:
            note(f"Waiting for workers: the Dask scheduler at {self._address} has none")
        while not threads:
            time.sleep(_WATCH_SECONDS)
            threads = self.client.nthreads()
        new_workers = list(threads.keys() - self._held_jobs.keys())
        if new_workers:
            self._check_versions(new_workers)
        for worker in new_workers:
            held = self.client.submit(_own_job, self._run_id, self._sent_job, workers=[worker], pure=False, priority=1)
            self._held_jobs[worker] = held
        return sum(threads.values())

    def _check_versions(self, workers: list[str]) -> None:
        def remimo_version() -> str:
            """A local function travels by value, so it runs under any remimo."""
            import remimo_env

            return remimo_env.__version__

        for worker, version in self.client.run(remimo_version, workers=workers, on_error="return").items():
            if isinstance(version, ImportError):
                raise ValueError(f"the Dask worker {worker} cannot import remimo: {version}")
            is_answer = isinstance(version, str)  # Any other error is from a worker that has just left.
            if is_answer and version != remimo_env.__version__:
                raise ValueError(
                    f"a worker has remimo {version}, but the run has {remimo_env.__version__}: "
                    "install one version everywhere"
                )


def _feed(cluster: _Cluster, chunks: Iterator[Chunk]) -> Iterator[Scores]:
    from distributed import wait

    running: set[Any] = set()
    while True:
        room = _CHUNKS_PER_THREAD * cluster.wait_for_threads() - len(running)
        for chunk in islice(chunks, max(room, 0)):
            running.add(cluster.submit(chunk))
        if not running:
            return
        with cluster.client.as_current(), suppress(TimeoutError):
            wait(list(running), _WATCH_SECONDS, "FIRST_COMPLETED")
        for future in [each for each in running if each.done()]:
            running.remove(future)
            yield future.result()


def _own_job(run_id: str, job: Job) -> Job:
    return _jobs.setdefault(run_id, job)


def _score_in_turn(chunk: Chunk, run_id: str, job: Job) -> Scores:
    with _turn:
        return score(_own_job(run_id, job), chunk)
