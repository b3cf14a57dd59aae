"""Run allocators on problems. This is the work that is sent to other processes."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from remimo_baselines.allocators.registry import Allocator
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.evaluation.entrants import Entrant
from remimo_baselines.evaluation.problem_sets import Case
from remimo_env import Metrics, Problem, evaluate, monte_carlo
from remimo_env.model.checks import real_array
from remimo_env.model.units import FloatArray

# A user counts as served from this rate on, in bit/s/Hz.
SERVED_RATE = 0.01
_MAX_CAUSE_LENGTH = 200


class Row(NamedTuple):
    """One allocator's result on one problem. After a failure, everything it achieved is zero."""

    problem: int
    drop: int
    p_max_dbm: float
    allocator: str
    re: float
    mm_re: float
    best_re: float
    se: float
    ee: float
    transmit_power_w: float
    users_served: int
    jain: float
    seconds: float
    monte_carlo_re: float | None
    monte_carlo_mm_re: float | None
    failure: str


class Job(NamedTuple):
    """What is the same for all problems of a run."""

    token: str
    entrants: Sequence[Entrant]
    monte_carlo_samples: int


class Decision(NamedTuple):
    """One timed and scored call of an allocator."""

    power_w: FloatArray
    metrics: Metrics[float]
    seconds: float
    failure: str


# Each process loads and warms up a run's allocators once.
_ready: dict[str, list[Allocator]] = {}


def score_cases(job: Job, cases: Sequence[Case]) -> list[list[Row]]:
    """Return each case's rows."""
    ready = _ready.get(job.token)
    allocators = ready or [entrant.load() for entrant in job.entrants]
    with _contained():
        if not ready:
            _warm_up(allocators, cases[0].problem)
            _ready.clear()
            _ready[job.token] = allocators
        # One allocator at a time, so that a quick one is not timed in a cache that a slow one has emptied.
        decisions = [[decide(allocator, case.problem) for case in cases] for allocator in allocators]
        return [_rows(job, allocators, case, each) for case, *each in zip(cases, *decisions, strict=True)]


@contextmanager
def _contained() -> Iterator[None]:
    """Give allocators one thread, and send what they print to standard error.

    Both settings are the whole process's, so Dask's threads must leave them alone. Its workers set the first anyway.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with redirect_stdout(sys.stderr), threadpool_limits(1):
        yield


def _warm_up(allocators: Sequence[Allocator], problem: Problem) -> None:
    for allocator in allocators:
        with suppress(Exception, SystemExit):  # The timed call will record it.
            allocator(problem)


def _rows(job: Job, allocators: Sequence[Allocator], case: Case, decisions: Sequence[Decision]) -> list[Row]:
    mm_re, best_re, sampled_mm = case.mm_re, case.best_re, None

    def sampled(power_w: FloatArray) -> float | None:
        samples = job.monte_carlo_samples
        return monte_carlo(case.problem, power_w, samples, case.number, "instantaneous").re if samples else None

    if mm_re is None or job.monte_carlo_samples:
        entered = [each.power_w for each, allocator in zip(decisions, allocators, strict=True) if _is_mm(allocator)]
        reference = entered[0] if entered else MM()(case.problem)
        mm_re, sampled_mm = mm_re or evaluate(case.problem, reference).re, sampled(reference)
    if best_re is None:
        best_re = max(mm_re, *(decision.metrics.re for decision in decisions))
    return [
        Row(
            *(case.number, case.drop, case.p_max_dbm, entrant.name),
            *(metrics.re, mm_re, best_re, metrics.se, metrics.ee, metrics.transmit_power_w),
            int(np.count_nonzero(metrics.rates >= SERVED_RATE)),
            _jain(metrics.rates),
            *(seconds, sampled(power_w), sampled_mm, failure),
        )
        for entrant, (power_w, metrics, seconds, failure) in zip(job.entrants, decisions, strict=True)
    ]


def _is_mm(allocator: Allocator) -> bool:
    return isinstance(allocator, MM) and allocator == MM()


def decide(allocator: Allocator, problem: Problem) -> Decision:
    """Call an allocator. If it fails, say why, and score no power at all."""
    started, seconds = time.perf_counter(), None
    try:
        answer = allocator(problem)
        seconds = time.perf_counter() - started
        power_w = real_array("power_w", answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer).copy()
        return Decision(power_w, evaluate(problem, power_w), seconds, "")
    except (Exception, SystemExit) as error:
        cause = f"raised {type(error).__name__}: {error}" if seconds is None else f"bad answer: {error}"
        seconds = seconds or time.perf_counter() - started
    nothing = np.zeros((problem.users, problem.beams))
    return Decision(nothing, evaluate(problem, nothing), seconds, " ".join(cause.split())[:_MAX_CAUSE_LENGTH])


def _jain(rates: FloatArray) -> float:
    """1 for equal rates, 1/K if one user has everything, and 0 if nobody has a rate."""
    return float(1 / (len(rates) * ((rates / rates.sum()) ** 2).sum())) if rates.any() else 0.0
