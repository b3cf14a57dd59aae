"""Where the work runs: in this process, in joblib's workers, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from remimo_baselines.evaluation.problem_sets import Case
from remimo_baselines.evaluation.scoring import Job, Row, score_cases
from remimo_env.runtime.extras import needs_extra

# Long enough to hide the cost of sending a task, and short enough that a killed run loses little.
_CASES_PER_TASK = 4
_CONNECT_SECONDS = 10
_TASKS_PER_DASK_THREAD = 2


def run(
    job: Job, case: Callable[[int], Case], numbers: Sequence[int], jobs: int, dask_address: str | None
) -> Iterator[list[list[Row]]]:
    """Yield the rows of a few problems at a time, as they finish. Only the next few problems exist at once."""
    starts = range(0, len(numbers), _CASES_PER_TASK)
    tasks = ([case(number) for number in numbers[start : start + _CASES_PER_TASK]] for start in starts)
    if dask_address is not None:
        yield from _on_dask(job, tasks, dask_address)
    elif jobs == 1:
        yield from (score_cases(job, cases) for cases in tasks)
    else:
        from joblib import Parallel, delayed

        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from parallel(delayed(score_cases)(job, cases) for cases in tasks)


def _on_dask(job: Job, tasks: Iterator[list[Case]], address: str) -> Iterator[list[list[Row]]]:
    with needs_extra("dask"):
        from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        running = as_completed(loop=client.loop)
        while True:
            # Asked again each time, because a cluster may grow while the run goes on.
            room = _TASKS_PER_DASK_THREAD * max(sum(client.nthreads().values()), 1) - running.count()
            running.update(
                [client.submit(score_cases, job, cases, pure=False) for cases in islice(tasks, max(room, 0))]
            )
            if running.is_empty():
                return
            yield next(running).result()
