"""Score a job's entries on a few cases."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, ProblemSet
from remimo_baselines.evaluation.running.entries import Entry, EntryKey, built_in_entry
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.playing import Played, is_solver, play, takes_batches, warm_up
from remimo_baselines.evaluation.running.rows import Row
from remimo_env.model.checks import MAX_PROBLEM_ENTRIES
from remimo_env.model.metrics import SERVED_RATE
from remimo_env.model.monte_carlo import score_on_fades
from remimo_env.model.units import FloatArray

# Enough to hide the cost of sending a chunk to a worker, and so few that a killed run loses little.
_DECISIONS_PER_CHUNK = 4


class Outcome(NamedTuple):
    """One entry's result on one problem. Its row still lacks the references."""

    row: Row
    traceback: str
    failed_batch: str
    power_w: FloatArray | None
    """If the chunk asks for it."""


class Allocations(NamedTuple):
    """The answers to one problem."""

    of_entries: dict[EntryKey, FloatArray | None]
    of_mm: FloatArray


class Chunk(NamedTuple):
    """The unit of work. To an allocator that takes batches, its cases are one batch."""

    cases: list[Case]
    known: dict[int, Sequence[Row]]
    """The rows that each problem to be completed has already. Any other case only fills the batch."""
    monte_carlo_samples: int
    attempt: int = 0
    """Part of the allocators' seed. A resumed run varies it, to find the entries that answer at random."""
    outcomes: Sequence[Outcome] = ()
    """Those of the entries that have played in the caller's process."""
    returns_allocations: bool = False


class Scores(NamedTuple):
    """The outcome of a chunk."""

    rows: list[list[Row]]
    """All rows of each problem."""
    tracebacks: dict[str, str]
    """The first of each entry that raised."""
    failed_batches: dict[str, str]
    """The first cause of each entry whose `allocate_batch` failed."""
    allocations: dict[int, Allocations]
    """By the problem's number, if the chunk asks for them."""


def chunks(
    problems: ProblemSet, batch_size: int | None, known: Mapping[int, Sequence[Row]], samples: int
) -> Iterator[Chunk]:
    """Yield the chunks that hold the problems in `known`. A set is always cut at the same places.

    A batch has several drops at one budget and pilot: two measurements of one drop would give its Ω away.
    """
    first = problems.case(0)
    size = batch_size or _DECISIONS_PER_CHUNK // first.start().steps
    size = max(1, min(size, MAX_PROBLEM_ENTRIES // first.problem.omega.size))
    stride = 1
    if batch_size:
        stride = len(list(takewhile(lambda case: case.drop == first.drop, problems)))
    for block_start in range(0, problems.count, size * stride):
        block_end = min(block_start + size * stride, problems.count)
        for start in range(block_start, block_start + stride):
            numbers = range(start, block_end, stride)
            wanted = {number: known[number] for number in numbers if number in known}
            if wanted:
                # A batch is always whole, since an answer may depend on the other problems in it.
                posed = numbers if batch_size else wanted
                yield Chunk([problems.case(number)._replace(own_samples=None) for number in posed], wanted, samples)


def admit(loaded: LoadedEntry, case: Case) -> tuple[str, bool]:
    """Let an allocator refuse this kind of problem. Return its origin, and whether it takes batches."""
    cause = loaded.refusal(case.problem)
    if cause is not None:
        raise ValueError(f"{loaded.name}: {cause}")
    return loaded.origin, takes_batches(loaded.allocator)


def score(job: Job, chunk: Chunk) -> Scores:
    """Complete the rows of a chunk's problems."""
    outcomes = [*chunk.outcomes, *play_entries(job, chunk)]
    cases = [case for case in chunk.cases if case.number in chunk.known]
    needs_mm = chunk.monte_carlo_samples or chunk.returns_allocations
    without_mm = [case.number for case in cases if case.mm_re is None or needs_mm]
    of_mm = _outcomes_of_reference("mm", without_mm, job, chunk, outcomes)
    without_best = [case.number for case in cases if case.best_re is None]
    of_best = _outcomes_of_reference("best", without_best, job, chunk._replace(monte_carlo_samples=0), outcomes)
    all_rows = []
    allocations = {}
    for case in cases:
        own = [each for each in outcomes if each.row.problem == case.number]
        mm = of_mm.get(case.number)
        best = of_best.get(case.number)
        rows = [*chunk.known[case.number], *(each.row for each in own)]
        all_rows.append(_with_references(case, rows, mm.row if mm else None, best.row if best else None))
        if mm and mm.power_w is not None:
            of_entries = {(each.row.allocator, each.row.training_seed): each.power_w for each in own}
            allocations[case.number] = Allocations(of_entries, mm.power_w)
    tracebacks: dict[str, str] = {}
    failed_batches: dict[str, str] = {}
    for outcome in outcomes:
        if outcome.traceback:
            tracebacks.setdefault(outcome.row.allocator, outcome.traceback)
        if outcome.failed_batch:
            failed_batches.setdefault(outcome.row.allocator, outcome.failed_batch)
    return Scores(all_rows, tracebacks, failed_batches, allocations)


def play_entries(job: Job, chunk: Chunk) -> list[Outcome]:
    """Play each of a job's entries on the problems that lack its row."""
    outcomes = []
    # One allocator at a time, so that a quick one is not timed in a cache that a slow one has emptied.
    for entry in job.entries:
        numbers = [number for number, rows in chunk.known.items() if not _has_row_of(entry, rows)]
        if not numbers:
            continue
        if entry.key not in job.warmed_up:
            # In a turn of its own, so that the next one limits whatever libraries it has started.
            job.call(entry, _warm_up, _without_rows(chunk), numbers)
            job.warmed_up.add(entry.key)
        outcomes += job.call(entry, _play_problems, _without_rows(chunk), numbers, False)
    return outcomes


def _outcomes_of_reference(
    solver: str, numbers: Sequence[int], job: Job, chunk: Chunk, outcomes: Sequence[Outcome]
) -> dict[int, Outcome]:
    """Return the outcomes of a built-in solver with the true Ω, at least for the problems with these numbers."""
    keys = {entry.key for entry in job.entries if entry.built_in == solver}
    # Where nothing is measured, the solver as an entry has seen the true Ω, and need not run again.
    found = {
        each.row.problem: each
        for each in outcomes
        if (each.row.allocator, each.row.training_seed) in keys and each.row.pilot_dbm is None
    }
    missing = [number for number in numbers if number not in found]
    if missing:
        reference = built_in_entry(f"the reference, {solver}", solver)
        for outcome in job.call(reference, _play_problems, _without_rows(chunk), missing, True):
            found[outcome.row.problem] = outcome
    return found


def _with_references(case: Case, rows: Sequence[Row], mm_row: Row | None, best_row: Row | None) -> list[Row]:
    """Return all rows of one problem, each with the RE of `mm`, the best known and any bound. Those of a suite stay."""
    mm_re = case.mm_re
    if mm_re is None:
        assert mm_row is not None
        mm_re = mm_row.re
        if mm_re <= 0:
            cause = mm_row.failure or "it scores zero"
            raise ValueError(f"mm gives no reference to take a share of on problem {case.number}: {cause}")
    best_re = case.best_re
    if best_re is None:
        assert best_row is not None
        best_re = max(mm_re, best_row.re, *(row.re for row in rows))
    sampled_mm_re = mm_row.monte_carlo_re if mm_row else None
    return [
        row._replace(mm_re=mm_re, best_re=best_re, upper_re=case.upper_re, monte_carlo_mm_re=sampled_mm_re)
        for row in rows
    ]


def _without_rows(chunk: Chunk) -> Chunk:
    """Return what an entry's process needs of a chunk."""
    return chunk._replace(known={}, outcomes=())


def _has_row_of(entry: Entry, rows: Iterable[Row]) -> bool:
    return any((row.allocator, row.training_seed) == (entry.name, entry.training_seed) for row in rows)


def _batches(loaded: LoadedEntry, chunk: Chunk, numbers: Sequence[int]) -> list[list[Case]]:
    if takes_batches(loaded.allocator):
        return [chunk.cases]
    return [[case] for case in chunk.cases if case.number in numbers]


def _warm_up(loaded: LoadedEntry, chunk: Chunk, numbers: Sequence[int]) -> None:
    """A first call may compile, or load a network, so it does not count."""
    warm_up(loaded.allocator, _batches(loaded, chunk, numbers)[0])
    loaded.find_networks()


def _play_problems(loaded: LoadedEntry, chunk: Chunk, numbers: Sequence[int], sees_truth: bool) -> list[Outcome]:
    """Play those of the chunk's cases that have these numbers. It runs in the entry's process."""
    outcomes = []
    for batch in _batches(loaded, chunk, numbers):
        with loaded.seeded(batch[0].number, chunk.attempt):
            plays = play(loaded.allocator, batch, sees_truth=sees_truth)
        for case, played in zip(batch, plays, strict=True):
            if case.number in numbers:
                outcomes.append(_outcome(loaded, case, played, chunk))
    return outcomes


def _outcome(loaded: LoadedEntry, case: Case, played: Played, chunk: Chunk) -> Outcome:
    failure = played.failure or played.batch_failure
    return Outcome(
        _row(loaded, case, played, chunk.monte_carlo_samples),
        traceback=failure.traceback if failure else "",
        failed_batch=played.batch_failure.cause if played.batch_failure else "",
        power_w=played.last_power_w if chunk.returns_allocations else None,
    )


def _row(loaded: LoadedEntry, case: Case, played: Played, samples: int) -> Row:
    metrics = played.metrics
    row = Row(
        problem=case.number,
        drop=case.drop,
        p_max_dbm=case.p_max_dbm,
        allocator=loaded.name,
        re=metrics.re,
        mm_re=np.nan,
        best_re=np.nan,
        se=metrics.se,
        ee=metrics.ee,
        transmit_power_w=metrics.transmit_power_w,
        users_served=int(np.count_nonzero(metrics.rates >= SERVED_RATE)),
        jain=_jain(metrics.rates),
        seconds=played.seconds,
        monte_carlo_re=_sampled_re(case, played, samples) if samples else None,
        monte_carlo_mm_re=None,
        failure=played.failure.cause if played.failure else "",
        pilot_dbm=case.pilot_dbm,
        training_seed=loaded.training_seed,
        unconverged=played.unconverged if is_solver(loaded.allocator) else None,
        rates=tuple(metrics.rates.tolist()),
    )
    if played.steps is None:
        return row
    return row._replace(steps=played.steps, failed_steps=played.failed_steps, worst_rate=float(metrics.rates.min()))


def _sampled_re(case: Case, played: Played, samples: int) -> float:
    return score_on_fades(played.last_problem, played.last_power_w, case.fades(samples, case.number)).re


def _jain(rates: FloatArray) -> float:
    """1 for equal rates, 1/K if one user has everything, and 0 if nobody has a rate."""
    return float(1 / (len(rates) * ((rates / rates.sum()) ** 2).sum())) if rates.any() else 0.0
