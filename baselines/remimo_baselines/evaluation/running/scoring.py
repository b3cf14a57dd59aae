"""Score a run's allocators on a few cases. This is the work that is sent to other processes."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from remimo_baselines.allocators.registry import Allocator
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.running.entrants import Entrant
from remimo_baselines.evaluation.running.playing import Play, play, takes_batches
from remimo_baselines.evaluation.running.rows import SERVED_RATE, Row
from remimo_env import monte_carlo
from remimo_env.model.units import FloatArray
from remimo_env.runtime.threads import one_thread


class Job(NamedTuple):
    """What is the same for all cases of a run."""

    token: str
    entrants: Sequence[Entrant]
    monte_carlo_samples: int


class Scores(NamedTuple):
    """The rows of each of a few cases, and the first traceback of each entry that raised."""

    rows: list[list[Row]]
    tracebacks: dict[str, str]


# Each process loads and warms up a run's allocators once.
_ready: dict[str, list[tuple[Entrant, Allocator]]] = {}
# A Dask worker may have several threads. They take turns, since they share the imports, the allocators'
# memories and the limits on threads, and would slow each other's clocks.
_turn = threading.RLock()


def score_cases(job: Job, cases: Sequence[Case]) -> Scores:
    """Play every allocator on every case."""
    with _turn:
        loaded = _ready.get(job.token) or _warm_up(job, cases)
        with _contained():
            # One allocator at a time, so that a quick one is not timed in a cache that a slow one has emptied.
            played = [_play(entrant, allocator, cases) for entrant, allocator in loaded]
            allocators = [allocator for _, allocator in loaded]
            rows = [_rows(job, allocators, case, plays) for case, *plays in zip(cases, *played, strict=True)]
    tracebacks: dict[str, str] = {}
    for entrant, plays in zip(job.entrants, played, strict=True):
        for each in plays:
            if each.failure and each.failure.traceback:
                tracebacks.setdefault(entrant.name, each.failure.traceback)
    return Scores(rows, tracebacks)


def _warm_up(job: Job, cases: Sequence[Case]) -> list[tuple[Entrant, Allocator]]:
    loaded = [(entrant, entrant.ready()) for entrant in job.entrants]
    with _contained():
        for entrant, allocator in loaded:
            _play(entrant, allocator, cases if takes_batches(allocator) else cases[:1])
    _ready.clear()
    _ready[job.token] = loaded
    return loaded


def _play(entrant: Entrant, allocator: Allocator, cases: Sequence[Case]) -> list[Play]:
    with entrant.imports():
        return play(allocator, cases)


@contextmanager
def _contained() -> Iterator[None]:
    """Give allocators one thread in every library that is loaded, and send what they print to standard error."""
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(one_thread())
        if threading.current_thread() is threading.main_thread():  # Another thread would take the main one's output.
            stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _rows(job: Job, allocators: Sequence[Allocator], case: Case, plays: Sequence[Play]) -> list[Row]:
    def sampled(played: Play) -> float | None:
        if not (samples := job.monte_carlo_samples):
            return None
        return monte_carlo(played.last_problem, played.last_power_w, samples, case.number, "instantaneous").re

    mm_re, sampled_mm = case.mm_re, None
    if mm_re is None or job.monte_carlo_samples:
        reference = _reference(allocators, case, plays)
        mm_re, sampled_mm = mm_re or reference.metrics.re, sampled(reference)
    best_re = case.best_re or max(mm_re, *(played.metrics.re for played in plays))
    rows = []
    for entrant, played in zip(job.entrants, plays, strict=True):
        metrics = played.metrics
        row = Row(
            problem=case.number,
            drop=case.drop,
            p_max_dbm=case.p_max_dbm,
            allocator=entrant.name,
            re=metrics.re,
            mm_re=mm_re,
            best_re=best_re,
            se=metrics.se,
            ee=metrics.ee,
            transmit_power_w=metrics.transmit_power_w,
            users_served=int(np.count_nonzero(metrics.rates >= SERVED_RATE)),
            jain=_jain(metrics.rates),
            seconds=played.seconds,
            monte_carlo_re=sampled(played),
            monte_carlo_mm_re=sampled_mm,
            failure=played.failure.cause if played.failure else "",
            pilot_dbm=case.pilot_dbm,
            training_seed=entrant.training_seed,
        )
        if not isinstance(played.episode, OneStep):
            worst_rate = float(metrics.rates.min())
            row = row._replace(steps=played.episode.steps, failed_steps=played.failed_steps, worst_rate=worst_rate)
        rows.append(row)
    return rows


def _reference(allocators: Sequence[Allocator], case: Case, plays: Sequence[Play]) -> Play:
    """Return how `mm` does with the true Ω. If that is what the entries saw, one of them may have shown it."""
    entered = [each for each, allocator in zip(plays, allocators, strict=True) if _is_mm(allocator)]
    (reference,) = entered[:1] if entered and case.pilot_dbm is None else play(MM(), [case], sees_truth=True)
    if reference.metrics.re <= 0:
        cause = reference.failure.cause if reference.failure else "it scores zero"
        raise ValueError(f"mm gives no reference to take a share of on problem {case.number}: {cause}")
    return reference


def _is_mm(allocator: Allocator) -> bool:
    return isinstance(allocator, MM) and allocator == MM()


def _jain(rates: FloatArray) -> float:
    """1 for equal rates, 1/K if one user has everything, and 0 if nobody has a rate."""
    return float(1 / (len(rates) * ((rates / rates.sum()) ** 2).sum())) if rates.any() else 0.0
