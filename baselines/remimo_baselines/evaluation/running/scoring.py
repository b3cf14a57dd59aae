"""Score a job's entries on a few cases."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.evaluation.problems.cases import Case, ProblemSet
from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.playing import Played, play, takes_batches
from remimo_baselines.evaluation.running.rows import SERVED_RATE, Row
from remimo_baselines.evaluation.running.turns import LoadedEntry
from remimo_baselines.evaluation.running.user_code import explain
from remimo_env.model.checks import MAX_PROBLEM_ENTRIES
from remimo_env.model.monte_carlo import sampled_metrics
from remimo_env.model.units import FloatArray

# Enough to hide the cost of sending a chunk to a worker, and so few that a killed run loses little.
_DECISIONS_PER_CHUNK = 4
_REFERENCE = Entry("the reference, mm", lambda: (MM(), "mm"), is_reference=True)


class Chunk(NamedTuple):
    """The unit of work. To an allocator that takes batches, its cases are one batch."""

    cases: list[Case]
    known: dict[int, Sequence[Row]]
    """The rows that each problem to be completed has already. Any other case only fills the batch."""
    monte_carlo_samples: int
    attempt: int = 0
    """Another one gives the allocators other random numbers."""


class Scores(NamedTuple):
    """All rows of each of a few problems, and the first traceback of each entry that raised."""

    rows: list[list[Row]]
    tracebacks: dict[str, str]


def chunks(
    problems: ProblemSet, batch_size: int | None, known: Mapping[int, Sequence[Row]], samples: int
) -> Iterator[Chunk]:
    """Yield the chunks that hold the problems in `known`. A set is always cut at the same places.

    A batch has several drops at one budget and pilot: two measurements of one drop would give its Ω away.
    """
    first = problems.case(0)
    size = batch_size or _DECISIONS_PER_CHUNK // first.start().steps
    size = max(1, min(size, MAX_PROBLEM_ENTRIES // first.problem.omega.size))
    stride = sum(1 for _ in takewhile(lambda case: case.drop == first.drop, problems)) if batch_size else 1
    for block in range(0, problems.count, size * stride):
        for start in range(block, block + stride):
            numbers = range(start, min(block + size * stride, problems.count), stride)
            if wanted := {number: known[number] for number in numbers if number in known}:
                yield Chunk([problems.case(n) for n in (numbers if batch_size else wanted)], wanted, samples)


def admit(loaded: LoadedEntry, case: Case) -> tuple[str, bool]:
    """Let an allocator refuse this kind of problem. Return its origin, and whether it takes batches."""
    try:
        if hasattr(loaded.allocator, "check_problem"):
            loaded.allocator.check_problem(deepcopy(case.problem))
    except Exception as error:
        raise ValueError(f"{loaded.name}: {error if isinstance(error, ValueError) else explain(error)}") from error
    return loaded.origin, takes_batches(loaded.allocator)


def score(job: Job, chunk: Chunk) -> Scores:
    """Complete the rows of a chunk's problems."""
    rows = {number: list(known) for number, known in chunk.known.items()}
    tracebacks: dict[str, str] = {}
    of_mm: dict[int, Row] = {}
    exact = {case.number for case in chunk.cases if case.pilot_dbm is None}
    bare = chunk._replace(known={})
    # One allocator at a time, so that a quick one is not timed in a cache that a slow one has emptied.
    for entry in job.entries:
        if missing := [number for number, known in rows.items() if not _has(known, entry)]:
            for row, traceback in job.call(entry, _rows, bare, missing, False):
                rows[row.problem].append(row)
                if traceback:
                    tracebacks.setdefault(entry.name, traceback)
                if entry.is_reference and row.problem in exact:
                    of_mm[row.problem] = row
    cases = [case for case in chunk.cases if case.number in rows]
    stored = {case.number: case.mm_re for case in cases} | {n: each[0].mm_re for n, each in chunk.known.items() if each}
    if missing := [n for n in rows if n not in of_mm and (stored[n] is None or chunk.monte_carlo_samples)]:
        of_mm |= {row.problem: row for row, _ in job.call(_REFERENCE, _rows, bare, missing, True)}
    for case in cases:
        reference = of_mm.get(case.number)
        mm_re = stored[case.number] or of_mm[case.number].re
        if reference and mm_re <= 0:
            cause = reference.failure or "it scores zero"
            raise ValueError(f"mm gives no reference to take a share of on problem {case.number}: {cause}")
        sampled = reference.monte_carlo_re if reference else None
        best_re = case.best_re or max(mm_re, *(row.re for row in rows[case.number]))
        rows[case.number] = [
            row._replace(mm_re=mm_re, best_re=best_re, monte_carlo_mm_re=sampled) for row in rows[case.number]
        ]
    return Scores(list(rows.values()), tracebacks)


def _has(rows: Iterable[Row], entry: Entry) -> bool:
    return any((row.allocator, row.training_seed) == (entry.name, entry.training_seed) for row in rows)


def _rows(loaded: LoadedEntry, chunk: Chunk, numbers: Sequence[int], sees_truth: bool) -> list[tuple[Row, str]]:
    """Return the rows of these problems, still without references, each with any traceback."""
    alone = [[case] for case in chunk.cases if case.number in numbers]
    batches, found = [chunk.cases] if takes_batches(loaded.allocator) else alone, []
    if not loaded.warmed_up and not sees_truth:
        play(loaded.allocator, batches[0])
        loaded.warmed_up = True
    for batch in batches:
        with loaded.seeded(batch[0].number, chunk.attempt):
            plays = play(loaded.allocator, batch, sees_truth=sees_truth)
        for case, played in zip(batch, plays, strict=True):
            if case.number in numbers:
                row = _row(loaded, case, played, chunk.monte_carlo_samples)
                found.append((row, played.failure.traceback if played.failure else ""))
    return found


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
    )
    if played.steps is None:
        return row
    return row._replace(steps=played.steps, failed_steps=played.failed_steps, worst_rate=float(metrics.rates.min()))


def _sampled_re(case: Case, played: Played, samples: int) -> float:
    paths = case.links.matrices if case.links else None
    return sampled_metrics(played.last_problem, played.last_power_w, samples, case.number, "instantaneous", paths).re


def _jain(rates: FloatArray) -> float:
    """1 for equal rates, 1/K if one user has everything, and 0 if nobody has a rate."""
    return float(1 / (len(rates) * ((rates / rates.sum()) ** 2).sum())) if rates.any() else 0.0
