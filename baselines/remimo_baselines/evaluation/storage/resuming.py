"""Decide whether a journal belongs to today's allocators, by running them again on some of its problems.

An allocator's answers can change through its code, weights, globals or imports. Only the answers show all of these.
"""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, ProblemSet
from remimo_baselines.evaluation.running.entrants import Entrant
from remimo_baselines.evaluation.running.rows import Row, shares
from remimo_baselines.evaluation.running.scoring import Job
from remimo_baselines.evaluation.running.workers import Workers
from remimo_baselines.evaluation.storage.journal import Journal
from remimo_baselines.output.files import check_same_settings
from remimo_baselines.output.notes import note
from remimo_env.model.units import FloatArray

# These settings say who ran and how the channels were read. All others say what the problems are.
_NOT_OF_PROBLEMS = ("allocators", "batched", "monte_carlo_samples", "read_with", "remimo")
# One problem per default budget is run again, and more if an allocator's file or remimo itself has changed.
_PROBES, _PROBES_AFTER_A_CHANGE = 6, 48
# Shares that differ by less are the same: single precision rounds otherwise in another batch or on another processor.
_ROUNDING = 1e-5
# An allocator that differs gets this many tries on this many problems, to show how much it varies by itself.
_TRIES, _TRIED_PROBLEMS = 12, 3
# Under normal noise, chance takes a journalled score this many sample deviations away once in 30,000 resumes.
_DEVIATIONS = 7


def problem_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's settings that determine its problems."""
    return {name: value for name, value in settings.items() if name not in _NOT_OF_PROBLEMS}


def check_resumable(
    folder: Path, journal: Journal, settings: Mapping[str, Any], job: Job, problems: ProblemSet, workers: Workers
) -> None:
    """Refuse to carry on a journal under other settings, or with allocators that answer otherwise."""
    check_same_settings(folder, _binding(journal.settings), _binding(settings))
    edited = {name for name, origin in settings["allocators"].items() if journal.settings["allocators"][name] != origin}
    changed = edited or journal.settings["remimo"] != settings["remimo"]
    numbers = _probes(journal, _PROBES_AFTER_A_CHANGE if changed else _PROBES)

    def case(number: int) -> Case:
        return problems.case(number)._replace(mm_re=journal.problems[number][0].mm_re)

    rerun = workers.run(job._replace(monte_carlo_samples=0), ([case(number)] for number in numbers))
    now = sorted((row for scores in rerun for row in scores.rows[0]), key=lambda row: row.problem)
    then = [row for number in numbers for row in journal.problems[number]]
    for entrant in job.entrants:
        old, new = _of(entrant, then), _of(entrant, now)
        if _seeds(entrant.name, then) != _seeds(entrant.name, now):
            raise ValueError(f"cannot resume {folder}: {entrant.name} had another number of training seeds")
        gaps = np.abs(shares(old) - shares(new))
        if not (gaps > _ROUNDING).any():
            continue
        worst = np.argsort(-gaps)[:_TRIED_PROBLEMS]
        suspects = [case(numbers[index]) for index in worst]
        # Only the first format of the journal has no name. It described allocators in another way.
        known_edit = entrant.name in edited and journal.name is not None
        if known_edit or not _by_chance(shares(old)[worst], _try_repeatedly(entrant, suspects, workers)):
            raise ValueError(
                f"cannot resume {folder} under other allocators: on problem {numbers[worst[0]]}, the RE of "
                f"{entrant.name} was {old[worst[0]].re:.6g} and is now {new[worst[0]].re:.6g}. "
                "Choose another folder, or start again with --force"
            )
        note(f"{entrant.name} does not repeat its answers; its earlier scores lie within their spread, and are kept")


def _binding(settings: Mapping[str, Any]) -> dict[str, Any]:
    kept = {"allocators": sorted(settings["allocators"]), "monte_carlo_samples": settings["monte_carlo_samples"]}
    return problem_settings(settings) | kept


def _probes(journal: Journal, count: int) -> list[int]:
    """Choose finished problems from all budgets, and one that each entry failed on: it may have been mended."""
    by_budget = sorted(journal.problems, key=lambda number: (journal.problems[number][0].p_max_dbm, number))
    places = np.linspace(0, len(by_budget) - 1, min(count, len(by_budget))).round().astype(int)
    failed = {row.allocator: row.problem for row in journal.rows() if row.failure}
    return sorted({by_budget[place] for place in places} | set(failed.values()))


def _of(entrant: Entrant, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if (row.allocator, row.training_seed) == (entrant.name, entrant.training_seed)]


def _seeds(name: str, rows: Sequence[Row]) -> set[int]:
    return {row.training_seed for row in rows if row.allocator == name}


def _try_repeatedly(entrant: Entrant, cases: Sequence[Case], workers: Workers) -> FloatArray:
    """Return (tries, cases) shares, from one process and in changing order, so that any hidden state shows."""
    order = np.random.default_rng(0).permutation(_TRIES * len(cases))
    (scores,) = workers.run(Job(uuid.uuid4().hex, [entrant], 0), [[cases[index % len(cases)] for index in order]])
    return shares([row for (row,) in scores.rows])[np.argsort(order)].reshape(_TRIES, len(cases))


def _by_chance(journalled: FloatArray, tries: FloatArray) -> bool:
    """Tell whether journalled shares could be one more try of an allocator that does not repeat its answers."""
    spread = np.sqrt(tries.var(axis=0, ddof=1).sum())
    gaps = journalled - tries.mean(axis=0)
    return bool(max(abs(gaps.sum()), np.abs(gaps).max()) <= _DEVIATIONS * spread + _ROUNDING)
