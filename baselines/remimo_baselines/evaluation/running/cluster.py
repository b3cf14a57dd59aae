"""Score chunks on a Dask cluster."""

import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice
from typing import Any

from remimo_baselines.evaluation.running.code_watch import check_version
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
            yield from _feed(_Cluster(client, address), job, chunks)
        except KilledWorker as error:
            raise ChildProcessError(f"a worker process died on the same problems several times; {KEPT}") from error
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError(f"lost the Dask scheduler at {address}; {KEPT}") from error


class _Cluster:
    """A cluster's workers come and go during a run."""

    def __init__(self, client: Any, address: str) -> None:
        self.client = client
        self._address = address
        self._checked_workers: set[str] = set()

    def wait_for_threads(self) -> int:
        """Wait until there is a worker, check any new ones, and count the threads of all."""
        threads = self.client.nthreads()
        if not threads:
            note(f"Waiting for workers: the Dask scheduler at {self._address} has none")
        while not threads:
            time.sleep(_WATCH_SECONDS)
            threads = self.client.nthreads()
        new_workers = list(threads.keys() - self._checked_workers)
        if new_workers:
            self._check_versions(new_workers)
            self._checked_workers.update(new_workers)
        return sum(threads.values())

    def _check_versions(self, workers: list[str]) -> None:
        def remimo_version() -> str:
            """A local function travels by value, so it runs under any remimo."""
            import remimo_env

            return remimo_env.__version__

        for worker, version in self.client.run(remimo_version, workers=workers, on_error="return").items():
            if isinstance(version, ImportError):
                raise ValueError(f"the Dask worker {worker} cannot import remimo: {version}")
            if isinstance(version, str):  # Any other error is from a worker that has just left.
                check_version(version)


def _feed(cluster: _Cluster, job: Job, chunks: Iterator[Chunk]) -> Iterator[Scores]:
    from distributed import wait

    client = cluster.client
    cluster.wait_for_threads()
    # A worker drops its copy of the job, and so ends the copy's processes, when this client leaves.
    job_copy = client.submit(partial(copy, job), pure=False)
    running: set[Any] = set()
    while True:
        room = _CHUNKS_PER_THREAD * cluster.wait_for_threads() - len(running)
        for chunk in islice(chunks, max(room, 0)):
            running.add(client.submit(partial(_score_in_turn, chunk), job_copy, pure=False))
        if not running:
            return
        with client.as_current(), suppress(TimeoutError):
            wait(list(running), _WATCH_SECONDS, "FIRST_COMPLETED")
        for future in [each for each in running if each.done()]:
            running.remove(future)
            yield future.result()


def _score_in_turn(chunk: Chunk, job: Job) -> Scores:
    with _turn:
        return score(job, chunk)
